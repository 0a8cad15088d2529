"""Runs one saved agent over UDP, as on a robot:  python robot.py 0.agent START

START is the Unix time at which tick 0 begins. It is the same for all, so their clocks must agree.
"""

import socket
import sys
import time
from contextlib import suppress

import hetsync

ADDRESSES = [("127.0.0.1", 24600 + k) for k in range(4)]  # By position. On robots, each one's own.
PERIOD, TICKS = 0.02, 100


def main(path: str, start: float) -> None:
    agent = hetsync.Agent.load(path)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
        radio.bind(ADDRESSES[agent.position])
        radio.setblocking(False)
        time.sleep(max(0, start - time.time()))
        for rounds_done in range(1, TICKS * agent.rounds + 1):
            if message := agent.message():  # With a sensor: agent.message(xi=measured)
                for listener in agent.listeners:
                    with suppress(OSError):  # With no route or no room, the message is lost.
                        radio.sendto(message, ADDRESSES[listener])
            time.sleep(max(0, start + rounds_done * PERIOD / agent.rounds - time.time()))
            with suppress(BlockingIOError, ConnectionError):
                for _ in range(1000):  # What has come, but a flood must not hold up the step.
                    agent.receive(radio.recv(65_507))
            agent.step()  # After a tick's last round, its result has the input u for the motors.
    print(f"agent {agent.label} at tick {agent.tick}: xi = {agent.xi}")


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
