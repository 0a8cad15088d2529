"""Messages for a network that may damage or forge them: a msgpack document, then its keyed hash."""

import hashlib
import hmac
from typing import TypeVar

from protocols import wire

T = TypeVar("T")

_TAG_BYTES = 16


def sealed(value: object, key: bytes) -> bytes:
    """`key` has at most 64 bytes."""
    document = wire.encode(value)
    return document + _tag(document, key)


def opened(data: bytes, key: bytes, expected: type[T]) -> T:
    """The inverse of `sealed`. Raises `wire.Malformed`; and parses nothing if the hash is wrong."""
    document, tag = data[:-_TAG_BYTES], data[-_TAG_BYTES:]
    if not hmac.compare_digest(tag, _tag(document, key)):
        raise wire.Malformed("it is damaged, or was sealed with another key")
    return wire.decode(document, expected)


def _tag(document: bytes, key: bytes) -> bytes:
    return hashlib.blake2b(document, key=key, digest_size=_TAG_BYTES).digest()
