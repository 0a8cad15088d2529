import random
import socket
from contextlib import ExitStack, closing

import pytest

from agents.transports import unix
from agents.transports.unix import UnixTransport


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path must be short.
    monkeypatch.setattr(unix, "RECEIVE_TIMEOUT", 0.001)
    with closing(UnixTransport("a")) as first, closing(UnixTransport("b")) as second:
        first.connect({1: "b", 2: "nobody"})
        second.connect({0: "a"})
        yield first, second


def test_both_ends_can_send_more_than_a_socket_holds_before_either_reads(pair):
    rng = random.Random(0)
    messages = [rng.randbytes(rng.choice([0, 1, 100, 65_530, 700_000])) for _ in range(40)]
    for message in messages:
        pair[0].send(1, message)
        pair[1].send(0, message)
    received = [], []
    for _ in range(2000):
        for end, inbox in zip(pair, received, strict=True):
            if min(map(len, received)) < 40 and (message := end.receive()) is not None:
                inbox.append(message)
    assert received == (messages, messages)


def test_what_is_sent_to_a_peer_that_refuses_connections_arrives_once_it_listens(pair):
    first, _ = pair
    with socket.socket(socket.AF_UNIX) as peer:
        peer.bind("nobody")  # Until it listens it refuses, as a full queue does on macOS.
        first.send(2, b"one")
        assert first.receive() is None
        first.send(2, b"two")
        peer.listen()
        peer.settimeout(5)
        first.receive()
        with peer.accept()[0] as connection:
            assert connection.recv(100) == b"\3\0\0\0\0\0\0\0one\3\0\0\0\0\0\0\0two"


def test_more_senders_than_a_listeners_queue_holds_are_all_heard(pair, monkeypatch):
    monkeypatch.setattr(socket, "SOMAXCONN", 1)
    with ExitStack() as stack:
        hub, *senders = (stack.enter_context(closing(UnixTransport(str(k)))) for k in range(9))
        for sender in senders:
            sender.connect({0: hub.endpoint})
            sender.send(0, sender.endpoint.encode())
        heard = [end.receive() for _ in range(20) for end in (hub, *senders)]
    assert sorted(filter(None, heard)) == [b"%d" % k for k in range(1, 9)]


def test_a_peer_that_is_gone_stops_nothing(pair):
    first, second = pair
    first.send(2, b"to nobody")
    first.send(1, bytes(10**6))
    second.send(0, b"last words")
    second.send(0, bytes(10**6))
    second.close()
    first.send(1, b"too late")
    assert [message for _ in range(20) if (message := first.receive())] == [b"last words"]
