"""The fast transport: each actor pulls from one ZeroMQ socket, and pushes to each peer's.

On one host the sockets are files in a private directory. Between hosts they are TCP under CURVE,
with one key pair made for the run: a client that cannot prove it holds that key is not let in.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import zmq

from agents.transports.base import PATIENCE, Transport


@dataclass(frozen=True)
class RunKey:
    public: bytes
    secret: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(*zmq.curve_keypair())

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client's public key is this one. ZeroMQ's authenticator names the method."""
        return key == self.public


class ZmqTransport(Transport):
    """Listens at `address`: ``ipc://PATH``, or ``tcp://HOST:*`` with a `key`."""

    def __init__(self, address: str, key: RunKey | None) -> None:
        self._context, self._key = zmq.Context(), key
        # The protocol bounds what is in flight, so no queue needs a limit that would block.
        for option in (zmq.LINGER, zmq.SNDHWM, zmq.RCVHWM):
            self._context.setsockopt(option, 0)
        self._context.setsockopt(zmq.IPV6, address.startswith("tcp://["))
        self._pull = self._context.socket(zmq.PULL)
        self._pull.rcvtimeo = int(1000 * PATIENCE)
        self._push: dict[int, zmq.Socket[bytes]] = {}
        self._gate = None
        if key is not None:
            from zmq.auth.thread import ThreadAuthenticator

            self._gate = ThreadAuthenticator(self._context, log=logging.getLogger(__name__))
            self._gate.start()
            self._gate.configure_curve_callback(credentials_provider=key)
            self._pull.curve_secretkey, self._pull.curve_server = key.secret, True
        self._pull.bind(address)
        self.endpoint = self._pull.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, routes: Mapping[int, Any]) -> None:
        for address, endpoint in routes.items():
            push = self._push[address] = self._context.socket(zmq.PUSH)
            if self._key is not None:
                push.curve_serverkey = push.curve_publickey = self._key.public
                push.curve_secretkey = self._key.secret
            push.connect(endpoint)

    def send(self, address: int, data: bytes) -> None:
        self._push[address].send(data, 0, len(data) < zmq.COPY_THRESHOLD)

    def receive(self) -> bytes | None:
        try:
            return self._pull.recv()
        except zmq.Again:
            return None

    def close(self) -> None:
        if self._gate is not None:
            self._gate.stop()
        self._context.destroy()
