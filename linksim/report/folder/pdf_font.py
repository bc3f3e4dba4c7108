"""Matplotlib's usual font without its layout tables, for a folder's PDFs.

A PDF places each glyph itself, so no reader looks at those tables. Yet Matplotlib cuts them down for every file, which
takes half of a PDF's time.
"""

import contextlib
import functools
import io
from pathlib import Path

import matplotlib
from fontTools.ttLib import TTFont
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.text import Text

from linksim.numerics.cache_files import cache_folder, write_whole

_USUAL = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf").resolve()
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH")


def use_in(figure: Figure) -> None:
    """Set it for the texts that have the usual font alone. Without a cache, nothing changes."""
    path = cache_folder().absolute() / f"{_USUAL.stem}-{matplotlib.__version__}.ttf"
    if not _holds_font(path):
        write_whole(path, _font())
    for text in figure.findobj(Text) if _holds_font(path) else ():
        font = text.get_fontproperties()
        if len(font.get_family()) == 1 and Path(findfont(font)) == _USUAL:
            (font := font.copy()).set_file(path)  # the original is a key in Matplotlib's cache
            text.set_fontproperties(font)


def _holds_font(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.read_bytes() == _font()
    return False


@functools.cache
def _font() -> bytes:
    with TTFont(_USUAL, recalcBBoxes=False, recalcTimestamp=False) as font:
        for table in _LAYOUT_TABLES:
            del font[table]
        font.save(content := io.BytesIO(), reorderTables=None)
    return content.getvalue()
