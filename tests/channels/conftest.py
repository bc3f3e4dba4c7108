import h5py
import numpy as np
import pytest
import scipy.io

from linksim.scenario import expand, from_dict


@pytest.fixture
def point():
    """The one point of a downlink scenario with these sections."""
    return lambda **sections: expand(from_dict({"direction": "downlink"} | sections), "run")[0]


@pytest.fixture
def draw(point):
    """One unit of `frames` frames of such a scenario."""

    def draw_unit(frames, unit=0, **sections):
        made = point(**sections)
        return made.channel.unit(1, unit, frames)(made.snr)

    return draw_unit


def _save_v73(file, arrays):
    """As MATLAB does: a 512-byte header, axes reversed, complex numbers as pairs."""
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, array in arrays.items():
            stored, part = array.T, array.real.dtype
            if np.iscomplexobj(array):
                stored = np.ascontiguousarray(stored).view([("real", part), ("imag", part)])
            root.create_dataset(name, data=stored, compression="gzip")
            root[name].attrs["MATLAB_class"] = np.bytes_("single" if part == np.float32 else "double")
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture
def save(tmp_path):
    """Write arrays in a format, and return the [channel] section that reads them."""

    def write(form, **arrays):
        file = tmp_path / {"npz": "h.npz", "classic": "h.mat", "v6": "h6.mat", "v7.3": "h73.mat"}[form]
        if form == "npz":
            np.savez(file, **arrays)
        elif form == "v7.3":
            _save_v73(file, arrays)
        else:
            scipy.io.savemat(file, arrays, do_compression=form == "classic")
        return {"model": "file", "path": str(file)}

    return write


@pytest.fixture
def gaussian():
    """Unit complex Gaussian arrays from a fixed seed."""
    rng = np.random.default_rng(5)
    return lambda *shape: (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
