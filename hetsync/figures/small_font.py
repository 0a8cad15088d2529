"""A font cut down to the characters of some figures, so that their PDFs are quick to write.

To embed a TrueType font, Matplotlib reads all of its tables again for every PDF. That takes longer
than drawing the figure.
"""

import string
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fontTools import subset
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

_ALWAYS = f"{string.digits}.e+−-lp"
"""Numbers are set only when they are drawn, and Matplotlib measures a line's height on "lp"."""
_UNUSED_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "FFTM"]
"""Ligatures and the like, which are most of the cost. The table of kerning pairs stays."""


@contextmanager
def small_font(figures: Sequence[Figure]) -> Iterator[None]:
    """Set the figures' texts in such a font. They cannot be drawn again afterwards.

    Nothing changes unless the font is Matplotlib's default, and has all the characters.
    """
    texts = [text for figure in figures for text in figure.findobj(Text)]
    characters = "".join([_ALWAYS, *(text.get_text() for text in texts)]).replace("\n", "")
    source = Path(findfont(FontProperties()))
    has_all = set(map(ord, characters)) <= get_font(source).get_charmap().keys()
    if source.name != "DejaVuSans.ttf" or not has_all:
        yield
        return
    # Glyphs keep their numbers, so that figures of different runs agree in one document.
    options = subset.Options(retain_gids=True, legacy_kern=True, drop_tables=_UNUSED_TABLES)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with subset.load_font(source, options, dontLoadGlyphNames=True) as font:
            subsetter = subset.Subsetter(options)
            subsetter.populate(text=characters)
            subsetter.subset(font)
            font.save(path := Path(folder, source.name))
        for text in texts:
            text.get_fontproperties().set_file(path)
        yield
