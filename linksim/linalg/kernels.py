"""Numba twins of the functions in `basis`. Each draw is worked alone, so its neighbours cannot change it."""

import numba
import numpy as np

from linksim.arrays import Complex

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# One signature for any strides: views cost neither a copy nor another compilation.
_VECTORS = numba.types.Array(numba.complex128, 3, "A", readonly=True)
_REPEAT_BELOW = 0.05  # a projection that leaves less of the squared norm has lost digits, and is done again


@numba.njit(inline="always", **_OPTIONS)
def _admit(basis: Complex, rank: int, size: int, floor: float, overlaps: Complex) -> bool:
    """Orthonormalise basis[rank, :size] against the vectors before it, unless its squared norm falls to `floor`."""
    left = 0.0
    for a in range(size):
        left += basis[rank, a].real ** 2 + basis[rank, a].imag ** 2
    while rank and left > floor:
        for j in range(rank):
            overlap = 0j
            for a in range(size):
                overlap += basis[j, a].conjugate() * basis[rank, a]
            overlaps[j] = overlap
        before, left = left, 0.0
        for a in range(size):
            entry = basis[rank, a]
            for j in range(rank):
                entry -= overlaps[j] * basis[j, a]
            basis[rank, a] = entry
            left += entry.real**2 + entry.imag**2
        if not left < _REPEAT_BELOW * before:
            break
    scale = 1.0 / np.sqrt(left)
    for a in range(size):
        basis[rank, a] = complex(basis[rank, a].real * scale, basis[rank, a].imag * scale)
    return left > floor


@numba.njit(inline="always", **_OPTIONS)
def _pack(vectors: Complex, draw: int, into: Complex) -> int:
    """Copy one draw's non-zero vectors, and count them."""
    count = 0
    for j in range(vectors.shape[1]):
        total = 0.0
        for a in range(vectors.shape[2]):
            entry = vectors[draw, j, a]
            into[count, a] = entry
            total += entry.real**2 + entry.imag**2
        count += total > 0.0
    return count


@numba.njit((_VECTORS, _VECTORS, numba.float64), **_OPTIONS)
def orthonormalise(vectors: Complex, against: Complex, tolerance: float) -> Complex:
    draws, count, size = vectors.shape
    result = np.zeros((draws, count, size), np.complex128)
    basis = np.empty((against.shape[1] + count, size), np.complex128)
    overlaps = np.empty(size, np.complex128)
    for draw in range(draws):
        rank, longest = _pack(against, draw, basis), 0.0
        for j in range(count):
            total = 0.0
            for a in range(size):
                total += vectors[draw, j, a].real ** 2 + vectors[draw, j, a].imag ** 2
            longest = max(longest, total)
        for j in range(count):
            if rank >= size:
                break
            for a in range(size):
                basis[rank, a] = vectors[draw, j, a]
            if _admit(basis, rank, size, tolerance**2 * longest, overlaps):
                for a in range(size):
                    result[draw, j, a] = basis[rank, a]
                rank += 1
    return result


@numba.njit((_VECTORS, numba.int64, numba.float64), **_OPTIONS)
def canonical_basis(spanning: Complex, slots: int, tolerance: float) -> Complex:
    draws, count, size = spanning.shape
    result = np.zeros((draws, slots, size), np.complex128)
    span = np.empty((count, size), np.complex128)
    coordinates = np.empty((count, count), np.complex128)
    overlaps = np.empty(count, np.complex128)
    for draw in range(draws):
        rank, found = _pack(spanning, draw, span), 0
        for unit in range(size):
            if found >= min(rank, slots):
                break
            for j in range(rank):
                coordinates[found, j] = span[j, unit].conjugate()
            if _admit(coordinates, found, rank, tolerance**2, overlaps):
                for a in range(size):
                    entry = 0j
                    for j in range(rank):
                        entry += coordinates[found, j] * span[j, a]
                    result[draw, found, a] = entry
                found += 1
    return result
