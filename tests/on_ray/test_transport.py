from contextlib import closing

import pytest
import zmq

from agents.transports.zeromq import RunKey, ZmqTransport


@pytest.mark.parametrize("disguise", ["no key", "own key and the run's public key"])
def test_a_stranger_is_refused_and_a_peer_is_not(disguise):
    key = RunKey.generate()
    with (
        closing(ZmqTransport("tcp://127.0.0.1:*", key)) as agent,
        closing(ZmqTransport("tcp://127.0.0.1:*", key)) as peer,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as stranger,
    ):
        stranger.linger = 0
        if disguise != "no key":
            stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
            stranger.curve_serverkey = key.public
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as dismissal:
            stranger.connect(agent.endpoint)
            stranger.send(b"stranger")
            assert dismissal.poll(10_000)
            stranger.disable_monitor()
        peer.connect({0: agent.endpoint})
        peer.send(0, b"peer")
        assert [data for _ in range(10) if (data := agent.receive())] == [b"peer"]
