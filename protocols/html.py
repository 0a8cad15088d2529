"""HTML tables, for notebooks and the report. Every cell is escaped, so users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape


def table(rows: Iterable[Sequence[object]], caption: str = "", heading: Sequence[str] = ()) -> str:
    """A table in which the first cell of each row labels it. `heading` names the columns."""

    def cells(tag: str, values: Sequence[object]) -> str:
        return "".join(f'<{tag} style="text-align: left">{escape(str(v))}</{tag}>' for v in values)

    lines = [cells("th", heading)] if heading else []
    lines += [cells("th", row[:1]) + cells("td", row[1:]) for row in rows]
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    # The classes keep Jupyter from typesetting a label with dollar signs as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{title}{body}</table>'
