"""How every Numba kernel is compiled: kept on disk, free of the GIL, and dividing by zero as NumPy does."""

import functools
from typing import Any

from numba import njit

kernel: Any = functools.partial(njit, cache=True, nogil=True, error_model="numpy")
