"""Write an output folder."""

import contextlib
import hashlib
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
    _write_in_place_of_earlier(folder, "tables", {f"{name}.csv": export.csv(each) for name, each in run.tables.items()})
    write(folder / "summary.txt", (summary(run) + "\n").encode(errors="replace"))
    write(folder / "scenario-as-run.toml", export.toml(run.scenario).encode(errors="replace"))
    write(folder / "tables.mat", export.mat(run))


def write_plots(runs: Sequence[Run], folder: Path) -> None:
    """Each plot as PNG and PDF, and the page."""
    from linksim.report import plots

    drawn = {stem: _rendered(figure) for stem, figure in plots.figures(runs).items()}
    contents = {f"{stem}.{suffix}": data for stem, forms in drawn.items() for suffix, data in forms.items()}
    _write_in_place_of_earlier(folder, "plots", contents)
    pictures = {stem: forms["png"] for stem, forms in drawn.items()}
    write(folder / PAGE_NAME, page(runs, pictures).encode(errors="replace"))


def write_figure(figure: "Figure", stem: Path) -> None:
    """Write it as PNG and PDF."""
    for suffix, data in _rendered(figure).items():
        write(stem.with_name(f"{stem.name}.{suffix}"), data)


def _rendered(figure: "Figure") -> dict[str, bytes]:
    from linksim.report import style

    picture = style.png(figure)
    figure.set_layout_engine("none")  # the layout is done, and is half of the drawing time
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return {"png": picture, "pdf": buffer.getvalue()}


def _write_in_place_of_earlier(folder: Path, kind: str, contents: dict[str, bytes]) -> None:
    """Also removes files of this `kind` that only the last writing made, unless they have been edited since."""

    def entry(name: str, data: bytes) -> bytes:
        return f"{hashlib.sha256(data).hexdigest()}  {name}".encode()

    listing = folder / f".{kind}.sha256"
    with contextlib.suppress(OSError, ValueError):
        for line in listing.read_bytes().splitlines():
            path = folder / Path(line.decode().partition("  ")[2]).name
            if path.name not in contents and path.is_file() and line == entry(path.name, path.read_bytes()):
                path.unlink()
    for name, data in contents.items():
        write(folder / name, data)
    write(listing, b"".join(entry(name, data) + b"\n" for name, data in contents.items()))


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
