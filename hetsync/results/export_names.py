"""The names that quantities get as variables in a file, and as columns in a table."""

import re
from collections.abc import Iterable

_FIELD = "fields."
_LONGEST_FIELD, _LONGEST_VARIABLE = 40, 56
"""They leave room for a prefix or a number within MATLAB's 63 characters."""

_OWN_NAMES = re.compile(
    r"(xi|S|u|deviations?)(_\d+)*|ticks?|agents?|labels?|recorded_ticks|B|mean_xi|error|"
    r"dynamics_error|drift|floor|input_floor|rounding_noise|notes|summary"
)
"""The variables and columns of every export, which a field must not hide."""

_NAMES_OF_PLANTS = re.compile(
    r"output_deviation(_\d+)*|orders|input_counts|offset|v_floor|state_(error|floor|rounding_noise)"
)
"""Those that plants add, beside their quantities. Without plants a field may have them."""

_KEYWORDS = re.compile(
    r"break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise|"
    r"parfor|persistent|return|spmd|switch|try|until|while|(end_)?unwind_protect|"
    r"unwind_protect_cleanup|end_try_catch|end(arguments|classdef|enumeration|events|for|function|"
    r"if|methods|parfor|properties|spmd|switch|while)"
)
"""What MATLAB or Octave does not allow as a variable's name."""


def export_names(quantities: Iterable[str]) -> dict[str, str]:
    """Each quantity's name in tables and files: a MATLAB name that no other has or hides.

    A protocol's field, "fields.NAME", is called NAME if that is free, and otherwise field_NAME.
    Other quantities keep their names.
    """
    quantities = list(quantities)
    names = {quantity: quantity for quantity in quantities}
    taken = {quantity for quantity in quantities if not quantity.startswith(_FIELD)}
    reserved = [_OWN_NAMES, _NAMES_OF_PLANTS] if "y" in taken else [_OWN_NAMES]

    def is_free(name: str) -> bool:
        return _stem(name) not in taken and not any(own.fullmatch(name) for own in reserved)

    for quantity in quantities:
        if quantity.startswith(_FIELD):
            name = _word(quantity.removeprefix(_FIELD))[:_LONGEST_FIELD]
            while not (_is_valid(name) and is_free(name)):
                name = f"field_{name}"
            names[quantity] = name
            taken.add(_stem(name))
    return names


def valid_names(names: Iterable[str]) -> dict[str, str]:
    """A MATLAB name of its own for each. One that is such a name already is kept.

    Other characters become _, a name that cannot start so gets x_ in front, and one that is taken
    gets _2, _3 and so on.
    """
    names = list(names)
    valid = {name: name for name in names if name == _variable_name(name)}
    for name in names:
        if name not in valid:
            stem = _variable_name(name)
            candidate, number = stem, 1
            while candidate in valid.values():
                number += 1
                candidate = f"{stem}_{number}"
            valid[name] = candidate
    return valid


def _variable_name(text: str) -> str:
    word = _word(text)
    return (word if _is_valid(word) else f"x_{word}")[:_LONGEST_VARIABLE]


def _word(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)


def _is_valid(word: str) -> bool:
    return word[:1].isalpha() and not _KEYWORDS.fullmatch(word)


def _stem(name: str) -> str:
    """A name without the indices that a column's name ends in."""
    return re.sub(r"(_\d+)+$", "", name)
