"""File names as people type them.

Unlike pathlib, os.path answers False for a name that the system refuses, such as a very long one.
"""

# ruff: noqa: PTH110, PTH111, PTH112
import os
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from linksim.scenario.fields import nearest


def find_file(typed: str, folder: Path = Path()) -> Path | None:
    """What `typed` names from `folder`: as it stands, with Windows separators, or with accents in macOS's form."""
    portable = typed.strip().replace("\\", "/").replace("\u00a0", " ")
    for spelling in (typed, portable, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))):
        path = folder / (os.path.expanduser(spelling) if "\0" not in spelling else spelling)
        if os.path.exists(path) and not is_folder(path):
            return path
    return None


def is_folder(path: str | Path) -> bool:
    return os.path.isdir(path)


def nearest_file(typed: str, folder: Path = Path(), others: Iterable[str] = ()) -> str:
    """A sentence with the closest name among the files beside `typed`, and `others`; or nothing."""
    path = Path(typed.replace("\\", "/"))
    inside = path.parent if is_folder(folder / path.parent) else Path()
    beside = [str(inside / each.name) for each in (folder / inside).glob("*.*")]
    return nearest(str(inside / path.name), [*beside, *others])
