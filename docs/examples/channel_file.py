"""Make the file of the scenario `own-channel-file`, in the working folder."""

import numpy as np
from scipy.io import savemat

rng = np.random.default_rng(1)
draws, paths = 400, 8


def multipath(rows, columns):
    """Eight paths from random directions between two linear arrays, as (M, N, draws)."""
    gains = np.exp(2j * np.pi * rng.random((paths, draws))) / np.sqrt(paths)
    arrive, leave = np.pi * np.sin(rng.uniform(-np.pi, np.pi, (2, paths, draws)))
    row, column = np.arange(rows)[:, None, None, None], np.arange(columns)[:, None, None]
    return (gains * np.exp(1j * (row * arrive + column * leave))).sum(axis=2).astype(np.complex64)


savemat("own-channel-file.mat", {"H1": multipath(2, 6), "H2": multipath(2, 6)})
