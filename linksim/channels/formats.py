"""Numeric arrays out of .npz files and MATLAB's two .mat formats. Nothing is unpickled."""

import math
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError

MAX_ENTRIES = 25_000_000  # of one array: 400 MB in double precision

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_TRIAL = "import sys; from linksim.channels.formats import _parse, Path; _parse(Path(sys.argv[1]), sys.argv[2:])"


class Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str
    read: Callable[[], Array] | None  # None unless it is an array of numbers


Contents: TypeAlias = dict[str, Variable]


class Arrays(NamedTuple):
    arrays: tuple[Array, ...]
    from_matlab: bool
    listing: str  # what the file holds, for messages


def read_arrays(file: Path, names: tuple[str, ...]) -> Arrays:
    """The variables `names`, with their axes as the program that wrote them had them."""
    try:
        if _opener(file) is not _npz:
            # On some damaged files SciPy's reader and HDF5 end the whole process, so a spare one goes first.
            trial = subprocess.run([sys.executable, "-c", _TRIAL, file, *names], capture_output=True, check=False)
            if trial.returncode not in (0, 1):
                raise InputError("is damaged: it crashes the .mat reader. Save it again.")
        return _parse(file, names)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    except Exception as error:  # on damaged data, the three parsers raise errors of every kind
        raise InputError(
            f"is damaged or cut short ({type(error).__name__}: {str(error)[:100]!r}). Save it again."
        ) from None


def _parse(file: Path, names: Sequence[str]) -> Arrays:
    opener = _opener(file)
    with warnings.catch_warnings(action="ignore"), opener(file) as contents:
        listing = _listing(contents)
        return Arrays(tuple(_read(contents, name, listing) for name in names), opener is not _npz, listing)


def _opener(file: Path) -> Callable[[Path], AbstractContextManager[Contents]]:
    """By content, not by name."""
    with file.open("rb") as stream:
        start = stream.read(512 + len(_HDF5))
    if start.startswith(b"PK"):
        return _npz
    if start[512:] == _HDF5 or (start.startswith(_HDF5) and file.suffix.lower() == ".mat"):
        return _mat_hdf5
    if start[126:128] in (b"IM", b"MI") or (b"\0" in start[:4] and file.suffix.lower() == ".mat"):
        return _mat_classic
    found = "is a .npy file, which holds one array" if start.startswith(b"\x93NUMPY") else "is no .npz or .mat file"
    raise InputError(f"{found}. Write it with numpy.savez(file, H1=H1, H2=H2), or save(file, 'H1', 'H2', '-v7').")


def _listing(contents: Contents) -> str:
    entries = [f"{name[:40]!r} {each.shape} {each.kind[:40]}" for name, each in list(contents.items())[:12]]
    return f"The file holds {', '.join(entries) or 'nothing'}{', ...' * (len(contents) > len(entries))}."


def _read(contents: Contents, name: str, listing: str) -> Array:
    if name not in contents:
        raise InputError(f"has no variable {name!r}. {listing} Name the two arrays in channel.variables.")
    shape, _, read = contents[name]
    if read is None or not math.prod(shape):
        raise InputError(f"{name} is not a full array of numbers. {listing} Save each channel as a plain array.")
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(f"{name} has more than {MAX_ENTRIES:,} entries. {listing} Save fewer draws.")
    return read()


@contextmanager
def _npz(file: Path) -> Iterator[Contents]:
    def describe(member: str) -> Variable:
        def read() -> Array:
            with archive.open(member) as stream:
                return np.lib.format.read_array(stream, allow_pickle=False)

        with archive.open(member) as stream:
            old = np.lib.format.read_magic(stream) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                stream
            )
        return Variable(shape, dtype.name, read if dtype.kind in "iufc" else None)

    with zipfile.ZipFile(file) as archive:
        yield {name.removesuffix(".npy"): describe(name) for name in archive.namelist() if name.endswith(".npy")}


@contextmanager
def _mat_classic(file: Path) -> Iterator[Contents]:
    from scipy.io import loadmat, whosmat

    def reader(name: str) -> Callable[[], Array]:
        return lambda: loadmat(stream, variable_names=[name])[name]

    with file.open("rb") as stream:
        yield {
            name: Variable(shape, kind, reader(name) if kind in _MATLAB_NUMBERS else None)
            for name, shape, kind in whosmat(stream)
        }


@contextmanager
def _mat_hdf5(file: Path) -> Iterator[Contents]:
    """MATLAB's v7.3: axes reversed, and complex numbers as pairs."""
    import h5py

    def describe(item: Any) -> Variable:
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode("ascii", "replace") if isinstance(kind, bytes) else str(kind)
        if not isinstance(item, h5py.Dataset):
            return Variable((), "sparse" if "MATLAB_sparse" in item.attrs else "struct", None)
        if item.attrs.get("MATLAB_empty", 0):
            return Variable((0,), kind, None)
        paired = set(item.dtype.names or ()) == {"real", "imag"}
        numeric = kind in _MATLAB_NUMBERS and (item.dtype["real"] if paired else item.dtype).kind in "iufc"

        def read() -> Array:
            stored = np.asarray(item[()])
            return (stored["real"] + 1j * stored["imag"] if paired else stored).T

        return Variable(item.shape[::-1], kind, read if numeric and not (item.external or item.is_virtual) else None)

    with h5py.File(file, "r", locking=False) as root:
        # Only what is stored in this very file counts; names with # are MATLAB's own.
        own = [name for name in root if isinstance(root.get(name, getlink=True), h5py.HardLink) and name[0] != "#"]
        yield {name: describe(root[name]) for name in own}
