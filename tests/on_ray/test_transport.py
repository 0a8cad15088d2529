import subprocess
import sys
from contextlib import closing

import pytest
import zmq

from agents.transports import open_files
from agents.transports.zeromq import RunKey, ZmqTransport
from coordinator.runtime.ray.scratch import scratch_directory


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


MANY_PEERS = """
import resource, sys
from agents.transports.zeromq import ZmqTransport

resource.setrlimit(resource.RLIMIT_NOFILE, (1024, int(sys.argv[2])))
monitor = ZmqTransport(f"ipc://{sys.argv[1]}/monitor", None)
monitor.connect(dict.fromkeys(range(1100), monitor.endpoint))
for peer in range(1100):
    monitor.send(peer, b"%d" % peer)
heard = set()
while len(heard) < 1100:
    heard |= {monitor.receive()} - {None}
"""


@pytest.mark.parametrize(("hard_limit", "refused"), [(4096, False), (2048, True)])
def test_1100_peers_are_reached_or_refused_at_the_start(hard_limit, refused):
    if open_files.hard_limit() < hard_limit:
        pytest.skip("this machine allows too few open files")
    with scratch_directory() as folder:
        line = [sys.executable, "-c", MANY_PEERS, folder, str(hard_limit)]
        done = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "ulimit -Hn" in done.stderr) == (refused, refused), done.stderr
