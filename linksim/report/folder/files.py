"""Write an output folder."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from linksim.errors import InputError
from linksim.montecarlo.database import FILE_NAME
from linksim.montecarlo.workers import Processes
from linksim.numerics.set_up import setting_up
from linksim.report.export import matfile, table_formats
from linksim.report.export.page import page
from linksim.report.folder import ownership, plot_digest, shared_drawing
from linksim.report.folder.ownership import Listing
from linksim.report.run import Run
from linksim.report.summary import summary
from linksim.scenario.keys.usage import Command
from linksim.studies import superseded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from linksim.report.figures.style import Plot

PAGE_NAME = "report.html"
# What can be named before a run. A file of the user's under any other name is left in place when the run ends.
_USUAL_TABLES = {
    "run": "users streams propagation residual failed_streams failed_frames cost",
    "region": "region weighted",
}
_USUAL_PLOTS = {"run": "bler stages goodput propagation causes residual", "region": "region"}


def refuse_files_in_the_way(folder: Path, command: Command) -> None:
    """Refuse a folder's first run if the user's files have its outputs' names. A later run writes beside them."""
    names = set(os.listdir(folder)) if os.access(folder, os.R_OK) and folder.is_dir() else set()  # noqa: PTH208
    if not names or FILE_NAME in names or superseded.subfolders(folder):
        return
    if found := sorted(names & {"users.csv", "streams.csv", "region.csv", PAGE_NAME}):  # nothing could make them again
        raise InputError(f"{folder} holds {found[0]} but no {FILE_NAME} to resume from. Choose another --out.")
    wanted = {"summary.txt", "scenario-as-run.toml", "tables.mat"}
    wanted |= {f"{name}.csv" for name in _USUAL_TABLES[command].split()}
    wanted |= {f"{name}.{suffix}" for name in _USUAL_PLOTS[command].split() for suffix in ("png", "pdf")}
    taken = [name for name in sorted(names & wanted) if not ownership.is_vacant(folder / name)]
    if found := [name for name in taken if not _is_linksims_mat(folder / name)]:
        raise InputError(
            f"{folder} holds {', '.join(found)}, which the run would write too. "
            f"Move {'them' if len(found) > 1 else 'it'} away, or choose another --out."
        )


def write_tables(run: Run, folder: Path) -> None:
    contents = {f"{name}.csv": table_formats.csv(table) for name, table in run.tables.items()}
    contents["summary.txt"] = (summary(run) + "\n").encode(errors="replace")
    contents["scenario-as-run.toml"] = table_formats.toml(run.scenario).encode(errors="replace")
    contents["tables.mat"] = table_formats.mat(run)
    listing = Listing(folder, "tables")
    if _is_linksims_mat(folder / "tables.mat"):  # as after `to_mat`
        listing.adopt("tables.mat")
    listing.write(contents)


def write_plots(runs: Sequence[Run], folder: Path, *, pool: Processes | None = None, keep: bool = False) -> list[str]:
    """Each plot in all its forms, and the page. Returns remarks on what could not be drawn.

    The processes of `pool` share the drawing. With `keep`, nothing is drawn if the folder's files are up to date.
    """
    if keep and (earlier := Listing(folder, "plots")).owned and earlier.is_made_from(plot_digest.of(runs)):
        return []
    with setting_up("Drawing the plots"):
        drawn = shared_drawing.all_pages(runs, pool)
    contents = {name: data for figure in drawn for name, data in figure.contents.items()}
    contents[PAGE_NAME] = page(runs, [figure.picture for figure in drawn]).encode(errors="replace")
    remarks = list(dict.fromkeys(remark for figure in drawn for remark in figure.remarks))
    repeatable = not remarks and not any(figure.sought_fonts for figure in drawn)
    Listing(folder, "plots").write(contents, recipe=plot_digest.of(runs) if repeatable else None)
    return remarks


def write_chosen(figure: "Plot", stem: Path) -> tuple[list[Path], list[str]]:
    """Write one figure in all its forms, with its caption. Returns the files, and notes on the user's files."""
    from linksim.report.folder import rendering

    contents = rendering.forms(figure, stem.name)
    contents |= {f"{stem.name}-caption.txt": f"{figure.caption}\n".encode(errors="replace")}
    places = Listing(stem.parent, "figures").write(contents, remove_others=False)
    return list(places.values()), _notes(places)


def left_in_place(folder: Path) -> list[str]:
    """Notes on the user's files that have the name of a table or a plot."""
    names = [*Listing(folder, "tables").owned, *Listing(folder, "plots").owned]
    return _notes({ownership.usual_name(name): folder / name for name in names})


def write_figure(figure: "Figure", stem: Path) -> list[str]:
    """Write a replay's figure as PNG and PDF. Returns notes on the user's files of those names."""
    from linksim.report.folder import rendering

    contents = rendering.pictures(figure, stem.name)
    return _notes(Listing(stem.parent, "replays").write(contents, remove_others=False))


def write_mat(run: Run, path: Path) -> list[str]:
    """Write one .mat file, which its header's digest marks as linksim's. Returns notes as `write_figure` does."""
    if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where it may not look
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'tables.mat'}.")
    data = table_formats.mat(run)
    place = ownership.free_place(path, data, _is_linksims_mat)
    ownership.write(place, data)
    return _notes({path.name: place})


def _is_linksims_mat(path: Path) -> bool:
    try:
        data = path.read_bytes() if path.is_file() else b""
    except OSError:
        return False
    return matfile.is_unedited(data)


def _notes(places: Mapping[str, Path]) -> list[str]:
    return [
        f"{place.with_name(name)} is your own or has been edited, so it is left as it is. "
        f"The new one is {place.name}. To get the usual name back, move yours away."
        for name, place in places.items()
        if place.name != name
    ]
