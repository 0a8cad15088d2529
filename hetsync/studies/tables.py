"""A table of texts, for the terminal or for LaTeX."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a line break, these two would be read as its arguments.
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_POWER = re.compile(r"(< |-)?([0-9.]+)e([-+][0-9]+)")


class Table(NamedTuple):
    """`notes` go below it. A row that is shorter than the heading ends in a cell that spans it."""

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        lines = [[" ".join(cell.split()) for cell in row] for row in (self.heading, *self.rows)]
        widths = [
            max((len(line[k]) for line in lines if k < len(line) - 1), default=0)
            for k in range(len(self.heading))
        ]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join([*text, "", *notes, ""] if notes else [*text, ""])

    def as_latex(self) -> str:
        """A `tabular` that needs no package. The first column is text, and the rest numbers."""
        columns = len(self.heading)

        def line(row: Sequence[str]) -> str:
            cells = [_escaped(row[0]), *map(_number, row[1:])]
            if len(row) < columns:
                cells[-1] = rf"\multicolumn{{{columns - len(row) + 1}}}{{l}}{{{cells[-1]}}}"
            return " & ".join(cells) + r" \\"

        begin = rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}"
        body = [r"\hline", line(self.heading), r"\hline", *map(line, self.rows), r"\hline"]
        notes = [f"% {' '.join(note.split())}" for note in self.notes]
        return "\n".join([*notes, begin, *body, r"\end{tabular}", ""])


def _number(text: str) -> str:
    if match := _POWER.fullmatch(text):
        factor = "" if match[2] == "1" else rf"{match[2]} \times "
        return f"${match[1] or ''}{factor}10^{{{int(match[3])}}}$"
    return _escaped(text)


def _escaped(text: str) -> str:
    def sign(character: str) -> str:
        if character not in _GREEK:
            return _ESCAPES.get(character, character)
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if character.islower() else name.title()}$"

    return "".join(map(sign, " ".join(text.split())))
