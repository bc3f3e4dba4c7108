"""The folder for Numba's cache.

Numba looks only at a kernel's own file, so it would run old code after an edit of what the kernel calls. The folder is
therefore named by one digest of all files that are compiled into kernels.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import shutil
import time
from importlib import metadata
from pathlib import Path

from linksim.numerics.cache_files import cache_folder

PACKAGE = Path(__file__).parents[1]
_IMPORTED_AT = time.time()
_HOLDS_KERNELS = re.compile(rb"\n@\w*(kernel|inline|intrinsic)\b")
# Files without a kernel whose constants, tuples or options are compiled in. A test names any that is missing.
_ALSO_COMPILED_IN = (
    "link/receiver/replicas.py",
    "link/transmitter.py",
    "numerics/arrays.py",
    "numerics/jit.py",
    "phy/codec.py",
    "phy/ldpc/graph.py",
    "power/objective.py",
    "power/solvers/power_groups.py",
    "schemes/optimise/beam_problem.py",
)
_KEPT_FOLDERS = 4  # since several installs may share the cache
_LEAST_FREE_BYTES = 100e6  # Numba raises an error if it cannot save a kernel


@functools.cache
def source_files() -> list[Path]:
    holding = {file for file in PACKAGE.rglob("*.py") if _HOLDS_KERNELS.search(file.read_bytes())}
    return sorted(holding | {PACKAGE / name for name in _ALSO_COMPILED_IN})


@functools.cache
def _digest() -> str:
    versions = " ".join(map(metadata.version, ("numba", "llvmlite", "numpy"))).encode()
    return hashlib.sha256(b"\0".join([versions, *map(Path.read_bytes, source_files())])).hexdigest()[:16]


@functools.cache
def is_as_imported(module: str) -> bool:
    """Whether no source file has been edited between the import of linksim and that of `module`."""
    return not any(_IMPORTED_AT < file.stat().st_mtime <= time.time() for file in source_files())


def kernel_folder(numba_cache_dir: str) -> Path | None:
    """Under Numba's cache folder if one is set, else beside the source, or in linksim's if the install is read-only.

    None if it cannot be written.
    """
    usual = PACKAGE / "__pycache__" if os.access(PACKAGE, os.W_OK) else cache_folder()
    return _prepared(Path(numba_cache_dir or usual).absolute() / "linksim-kernels" / _digest())


@functools.cache
def _prepared(folder: Path) -> Path | None:
    try:
        if any(map(_is_cut_short, folder.glob("*/*.nb[ci]"))):  # as by a power cut; Numba would fail on every run
            shutil.rmtree(folder)
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)  # marks it as in use
        with contextlib.suppress(OSError):
            for unused in sorted(folder.parent.glob("[0-9a-f]" * 16), key=os.path.getmtime)[:-_KEPT_FOLDERS]:
                shutil.rmtree(unused)
        return folder if shutil.disk_usage(folder).free > _LEAST_FREE_BYTES else None
    except OSError:
        return None


def _is_cut_short(file: Path) -> bool:
    return not file.read_bytes().endswith(pickle.STOP)
