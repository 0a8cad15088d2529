"""report.html of a sweep or a comparison: one file, with no script, that needs no network."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from hetsync.figures.style import save
from hetsync.runs.folder.files import replace_file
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


def write_page(
    folder: Path,
    title: str,
    heading: Sequence[str],
    rows: Sequence[Sequence[str]],
    notes: Sequence[str],
    figures: Mapping[str, tuple[Figure, str]],
) -> Path:
    """Save each figure under figures/, and show them with their captions above the table."""
    parts = [_HEAD, f"<title>{escape(title)}</title>", f"<h1>{escape(title)}</h1>"]
    for name, (figure, caption) in figures.items():
        image = base64.b64encode(save(figure, folder / "figures" / name)).decode()
        parts.append(
            f'<figure><img alt="{escape(caption)}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    parts += [f"<div>{table(rows, heading=heading)}</div>", *(f"<p>{escape(n)}</p>" for n in notes)]
    page = folder / "report.html"
    replace_file(page, "\n".join([*parts, "</html>\n"]).encode(errors="replace"))
    return page
