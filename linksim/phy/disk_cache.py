"""Arrays that are slow to make and never change: kept on disk where that is possible."""

import functools
import io
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from linksim.numerics.arrays import Array
from linksim.numerics.cache_files import cache_folder, read_checked, write_checked

_CLOCK_TICK_SECONDS = 2.0  # of the coarsest file system: a younger file can change and keep its time stamp


def _path(name: str) -> Path:
    # Not .npz: version 0.1 keeps unchecked entries under that suffix, and may share the folder.
    return cache_folder() / f"{name}.arrays"


def is_cached(name: str) -> bool:
    """Whether the entry is there and intact."""
    path = _path(name)
    try:
        status = path.stat()
    except OSError:
        return False
    if time.time() - status.st_ctime < _CLOCK_TICK_SECONDS:
        return read_checked(path) is not None
    return _is_intact(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=1024)
def _is_intact(path: Path, stamp: tuple[int, ...]) -> bool:
    """Every point of a sweep asks for the same entries, so a file is read once for each `stamp`."""
    return read_checked(path) is not None


def cached(name: str, make: Callable[[], dict[str, Array]], remake: bool = False) -> dict[str, Array]:
    """The arrays stored under `name`. A missing or damaged entry is made again; a read-only disk only costs time."""
    if not remake and (content := read_checked(_path(name))) is not None:
        with np.load(io.BytesIO(content)) as stored:
            return dict(stored)
    _write(_path(name), arrays := make())
    return arrays


def storing(name: str, make: Callable[[], dict[str, Array]]) -> Callable[[], None]:
    """A call that makes the entry in another process, for this one's cache."""
    return functools.partial(_store, _path(name).absolute(), make)


def _store(path: Path, make: Callable[[], dict[str, Array]]) -> None:
    if read_checked(path) is None:
        _write(path, make())


def _write(path: Path, arrays: dict[str, Array]) -> None:
    np.savez(packed := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    write_checked(path, packed.getvalue())
