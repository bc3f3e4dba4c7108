"""Memory for the kernels: aligned, padded, and reused, since page faults on new memory cost more than the kernels."""

import functools
import math
import threading

import numpy as np
from numpy.typing import DTypeLike

from linksim.numerics.arrays import Array
from linksim.numerics.simd.memory import aligned

_local = threading.local()


def padded(length: int, lanes: int = 16) -> int:
    """A row length that leaves room for a whole vector starting at any of the `length` entries."""
    return (length + 2 * lanes - 2) // lanes * lanes


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    return aligned(shape, dtype, np.zeros)


@functools.lru_cache(maxsize=16)
def all_ones(shape: tuple[int, ...], dtype: type) -> Array:
    """Shared, so never write to it. It is not marked read-only, since that would compile each kernel again."""
    return np.ones(shape, dtype)


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """An array with stale contents, valid until this thread asks for `name` again. A name keeps its dtype."""
    kept, shaped = _local.__dict__.get(name, (None, None))
    if shaped is None or shaped.shape != shape:
        size = math.prod(shape)
        kept = zeros((size,), dtype) if kept is None or kept.size < size else kept
        _local.__dict__[name] = kept, (shaped := kept[:size].reshape(shape))
    return shaped
