"""The protocols of a comparison, each with its options and its label."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from hetsync.scenario import parse_value
from hetsync.studies.values import values_of
from hetsync.usercode.protocol_code import ProtocolCode
from protocols.declarations import checked_options, options_of
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.registry import name_of

Named = type[Protocol] | str
Spec = Named | tuple[Named, Mapping[str, object]]
"""A protocol, alone or with options. A text may end in them: ``law.py:Law(gain = 0.5)``."""

_WITH_OPTIONS = re.compile(r"((?:.*?:)??[\w.]+)\s*\((.*)\)\s*", re.DOTALL)
_OPTION = re.compile(r"""\s*(\w+)\s*=((?:"[^"]*"|'[^']*'|\[[^=]*\]|[^,=])+)(?:,|$)""")
_SETTINGS = ("on_missing", "max_age")
"""Keys of the ``[protocol]`` table, which can be given like options."""


class Candidate(NamedTuple):
    """`changes` are the dotted keys that give the scenario its options."""

    label: str
    code: ProtocolCode
    changes: dict[str, Any]


def candidates(
    protocols: Iterable[Spec] | Mapping[str, Spec], load: Callable[[int, Named], ProtocolCode]
) -> list[Candidate]:
    """`load` gives the code of the k-th protocol. The keys of a mapping are the labels."""
    if isinstance(protocols, str) or not isinstance(protocols, Iterable):
        raise BadInput('protocols must be a list, such as ["hu_liang", "elected"].')
    is_labelled = isinstance(protocols, Mapping)
    specs = protocols.items() if isinstance(protocols, Mapping) else enumerate(protocols)
    found = []
    for k, (label, spec) in enumerate(specs):
        named, given = _split(spec)
        code = load(k, named)
        given = dict(zip(given, values_of("options", given.values()), strict=True))
        own = options_of(code.cls)
        settings = {key: v for key, v in given.items() if key in _SETTINGS and key not in own}
        options = checked_options(code.cls, {k: given[k] for k in given if k not in settings})
        changes = {f"protocol.{key}": value for key, value in settings.items()}
        changes |= {f"protocol.options.{key}": value for key, value in options.items()}
        if not is_labelled:
            listed = ", ".join(f"{key} = {value}" for key, value in given.items())
            label = f"{name_of(code.cls)} ({listed})" if given else name_of(code.cls)
        found.append(Candidate(str(label), code, changes))
    return found


def numbered_apart(labels: Sequence[str]) -> list[str]:
    """A label that repeats an earlier one is followed by its place."""
    return [f"{text} #{k + 1}" if text in labels[:k] else text for k, text in enumerate(labels)]


def _split(spec: Spec) -> tuple[Named, dict[str, Any]]:
    if isinstance(spec, tuple | list):
        if len(spec) != 2 or not isinstance(spec[1], Mapping):
            raise BadInput(f'protocol {spec}: give its options as (protocol, {{"gain": 0.5}}).')
        return spec[0], dict(spec[1])
    if not (isinstance(spec, str) and (match := _WITH_OPTIONS.fullmatch(spec))):
        return spec, {}
    if _OPTION.sub("", match[2]).strip():
        raise BadInput(f"protocol {spec}: write its options as {match[1]}(gain=0.5, order=2).")
    return match[1], {key: parse_value(value) for key, value in _OPTION.findall(match[2])}
