"""Write an output folder."""

import contextlib
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from linksim.errors import InputError
from linksim.montecarlo.database import FILE_NAME, file_failure
from linksim.report import export
from linksim.report.page import page
from linksim.report.run import Run
from linksim.report.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_NAME = "report.html"


def refuse_storeless_tables(folder: Path) -> None:
    """Without a store, nothing could make such files again."""
    names = set(os.listdir(folder)) if os.access(folder, os.R_OK) and folder.is_dir() else set()  # noqa: PTH208
    if FILE_NAME not in names and (found := sorted(names & {"users.csv", "streams.csv", "region.csv", PAGE_NAME})):
        raise InputError(f"{folder} holds {found[0]} but no {FILE_NAME} to resume from. Choose another --out.")


def write_tables(run: Run, folder: Path) -> None:
    for name, table in run.tables.items():
        write(folder / f"{name}.csv", export.csv(table))
    write(folder / "summary.txt", (summary(run) + "\n").encode(errors="replace"))
    write(folder / "scenario-as-run.toml", export.toml(run.scenario).encode(errors="replace"))
    write(folder / "tables.mat", export.mat(run))


def write_plots(runs: Sequence[Run], folder: Path) -> None:
    """Each plot as PNG and PDF, and the page."""
    from linksim.report import plots

    pictures = {name: write_figure(figure, folder / name) for name, figure in plots.figures(runs).items()}
    write(folder / PAGE_NAME, page(runs, pictures).encode(errors="replace"))


def write_figure(figure: "Figure", stem: Path) -> bytes:
    """Write it as PNG and PDF. Returns the PNG."""
    from linksim.report import style

    picture = style.png(figure)
    write(stem.with_name(f"{stem.name}.png"), picture)
    figure.set_layout_engine("none")  # the layout is done, and is half of the drawing time
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    write(stem.with_name(f"{stem.name}.pdf"), buffer.getvalue())
    return picture


def write(path: Path, data: bytes) -> None:
    """All or nothing: neither a kill nor a full disk leaves half a table under its name."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise file_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
