"""report.html of a sweep or a comparison: one file, with no script, that needs no network."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from protocols.html import table

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
  body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
         max-width: 1040px; margin: 2rem auto; padding: 0 1rem; }
  h1 { font-size: 1.6rem; overflow-wrap: anywhere; }
  figure { display: inline-block; vertical-align: top; width: min(100%, 490px);
           margin: 0 1rem 1.5rem 0; }
  img { width: 100%; }
  div { overflow-x: auto; }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
  th, td { padding: .2rem 1.2rem .2rem 0; vertical-align: top; border-bottom: 1px solid #e6e6e6; }
  figcaption, p { color: #555; font-size: .9rem; }
</style>
"""


def study_page(
    title: str,
    heading: Sequence[str],
    rows: Sequence[Sequence[str]],
    notes: Sequence[str],
    figures: Iterable[tuple[bytes, str]],
) -> str:
    """The figures, each an SVG with its caption, above the table and its notes."""
    parts = [_HEAD, f"<title>{escape(title)}</title>", f"<h1>{escape(title)}</h1>"]
    for svg, caption in figures:
        image = base64.b64encode(svg).decode()
        parts.append(
            f'<figure><img alt="{escape(caption)}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    parts += [f"<div>{table(rows, heading=heading)}</div>", *(f"<p>{escape(n)}</p>" for n in notes)]
    return "\n".join([*parts, "</html>\n"])
