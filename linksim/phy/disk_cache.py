"""Arrays that are slow to make and never change: kept on disk where that is possible."""

import contextlib
import os
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from linksim.arrays import Array


def cache_folder() -> Path:
    """$LINKSIM_CACHE, else `linksim` in the user's cache folder."""
    if chosen := os.environ.get("LINKSIM_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "linksim"  # noqa: PTH111


def is_cached(name: str) -> bool:
    return os.access(cache_folder() / f"{name}.npz", os.R_OK)


def cached(name: str, make: Callable[[], dict[str, Array]], remake: bool = False) -> dict[str, Array]:
    """The arrays stored under `name`. A missing or damaged entry is made again; a read-only disk only costs time."""
    path = cache_folder() / f"{name}.npz"
    if not remake:
        with (
            contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            path.open("rb") as file,
            np.load(file) as stored,
        ):
            return dict(stored)
    arrays = make()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            np.savez(draft, allow_pickle=False, **arrays)
            draft.replace(path)
    return arrays
