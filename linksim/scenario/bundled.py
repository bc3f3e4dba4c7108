"""The scenarios that come with the package."""

import os
from pathlib import Path

from linksim.errors import InputError
from linksim.scenario.fields import nearest, printable
from linksim.scenario.paths import find_file, is_folder, nearest_file


def _files() -> dict[str, Path]:
    # A wheel has the folder inside the package, a checkout beside it.
    package = Path(__file__).resolve().parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {file.stem: file for file in sorted(folder.glob("*.toml"), key=lambda file: file.stem)}


def _bundled(name: str) -> Path | None:
    return _files().get(name.strip().lower().removesuffix(".toml"))


def examples() -> dict[str, str]:
    """Each bundled scenario's name, with its first comment line."""
    comments = {
        name: [line for line in file.read_text(encoding="utf-8").splitlines() if line.startswith("#")]
        for name, file in _files().items()
    }
    return {name: lines[0].lstrip("# ") if lines else "" for name, lines in comments.items()}


def example_text(name: str) -> str:
    if (file := _bundled(name)) is None:
        raise InputError(
            f"No bundled scenario is called {printable(name)}.{nearest(name, _files())} `linksim examples` lists them."
        )
    return file.read_text(encoding="utf-8")


def locate(path: str | os.PathLike[str]) -> Path:
    """The file that `path` names; a file of one's own goes before a bundled scenario."""
    typed = os.fspath(path)
    if file := find_file(typed) or find_file(typed + ".toml") or _bundled(typed):
        return file
    if is_folder(typed):
        raise InputError(f"{printable(typed)} is a folder. Name a scenario file, or one from `linksim examples`.")
    raise InputError(
        printable(f"{typed}: no such file, and no bundled scenario of that name.{nearest_file(typed, others=_files())}")
        + " `linksim examples` lists the bundled ones."
    )
