"""Render figures to the bytes of their files: PNG, PDF, CSV and pgfplots.

The command's drawing processes import this module, so it must not import Numba or SciPy, which would slow a short run.
"""

import contextlib
import io
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from linksim.report.export import table_formats
from linksim.report.export.page import Picture, RenderedPage
from linksim.report.figures import plots, style
from linksim.report.folder import pdf_font
from linksim.report.run import Run


def pages(runs: Sequence[Run], name: str) -> list[RenderedPage]:
    """The pages that a folder gets of this figure."""
    with style.without_latex():
        return [_drawn(stem, figure) for stem, figure in plots.pages(runs, name)]


def _drawn(stem: str, figure: style.Plot) -> RenderedPage:
    contents = forms(figure, stem, quick_font=True)
    picture = Picture(stem, plots.heading(stem), figure.wording, contents[f"{stem}.png"])
    return RenderedPage(contents, picture, figure.remarks, figure.sought_fonts)


def forms(figure: style.Plot, stem: str, quick_font: bool = False) -> dict[str, bytes]:
    found = pictures(figure, stem, quick_font)
    if (data := figure.data) is not None and (document := figure.pgfplots):
        found |= {f"{stem}-data.csv": table_formats.csv(data), f"{stem}.tex": document.encode(errors="replace")}
    return found


def pictures(figure: Figure, stem: str, quick_font: bool = False) -> dict[str, bytes]:
    """The figure as PNG and PDF, by file name. Its layout is fixed from then on."""
    FigureCanvasAgg(figure)  # one canvas for the layout and the PNG, so that text is measured once
    _fix_layout(figure)
    png, pdf = style.png(figure), io.BytesIO()
    if quick_font:  # only for a figure that nobody keeps
        with style.look():  # which decides how many ticks there are
            pdf_font.use_in(figure)
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {f"{stem}.png": png, f"{stem}.pdf": pdf.getvalue()}


def _fix_layout(figure: Figure) -> None:
    """Lay the figure out once. With any layout engine, even "none", Matplotlib draws it twice for each file."""
    if engine := figure.get_layout_engine():
        dpi = figure.dpi
        for axes in figure.axes:
            _skip_needless_layout(axes)
        with style.look(figure.options.narrow) if isinstance(figure, style.Plot) else contextlib.nullcontext():
            figure.set_dpi(style.PNG_DPI)  # text is measured in whole pixels
            engine.execute(figure)
            figure.set_dpi(dpi)
    with style.settings({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def _skip_needless_layout(axes: Axes) -> None:
    """Keep empty labels and bare spines out of the layout, since each makes Matplotlib place all ticks again."""
    for axis, far_side in ((axes.xaxis, "top"), (axes.yaxis, "right")):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
        if not axis.get_tick_params().get(far_side, True):
            axes.spines[far_side].set_in_layout(False)
