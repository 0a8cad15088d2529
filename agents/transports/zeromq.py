"""The fast transport: each actor pulls from one ZeroMQ socket, and pushes to each peer's.

On one host the sockets are files in a private directory. Between hosts they are TCP under CURVE,
ZeroMQ's encryption, with one key pair made for the run. A client without that key is refused.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import zmq

from agents.transports import open_files
from agents.transports.base import RECEIVE_TIMEOUT, Transport


@dataclass(frozen=True)
class RunKey:
    """The CURVE key pair that all actors of one run share."""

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
        # By default a context allows 1,023 sockets, and the monitor needs one for each block.
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT))
        # The protocol bounds what is in flight, so no queue needs a limit that would block.
        for option in (zmq.LINGER, zmq.SNDHWM, zmq.RCVHWM):
            self._context.setsockopt(option, 0)
        self._context.setsockopt(zmq.IPV6, address.startswith("tcp://["))
        self._pull = self._context.socket(zmq.PULL)
        self._pull.rcvtimeo = int(1000 * RECEIVE_TIMEOUT)
        self._push: dict[int, zmq.Socket[bytes]] = {}
        self._authenticator = None
        if key is not None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(
                self._context, log=logging.getLogger(__name__)
            )
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=key)
            self._pull.curve_secretkey, self._pull.curve_server = key.secret, True
        self._pull.bind(address)
        self.endpoint = self._pull.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, routes: Mapping[int, Any]) -> None:
        open_files.allow_peers(len(routes))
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
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy()
