"""Numba twins of the functions in `basis`.

Gram-Schmidt works on many draws at once, one in each lane of the innermost loop, with real and imaginary parts apart.
Every lane does the same exact arithmetic, and a step is skipped only where it would change no lane. So a draw's result
does not depend on its neighbours, to the bit.
"""

import numba
import numpy as np

from linksim.arrays import Complex, Real
from linksim.jit import kernel

# One signature for any strides: views cost neither a copy nor another compilation.
_VECTORS = numba.types.Array(numba.complex128, 3, "A", readonly=True)
_LANES = numba.float64[:, :, ::1]
_REPEAT_BELOW = 1e-3  # a projection that leaves less of the squared norm has lost digits, and is done again


@kernel
def _lanes(entries: int) -> int:
    """Enough for vector code, and few enough for the cache."""
    return 64 if entries < 1000 else 16


@kernel((_LANES, _LANES, numba.int64, numba.float64[::1], numba.int64, numba.int64))
def _gram_schmidt(re: Real, im: Real, given: int, floor: Real, most: int, lanes: int) -> None:
    """In place on (vector, entry, lane), from vector `given` on.

    A vector becomes zero if its squared norm falls to `floor` (lane,), or if its lane already has `most` vectors.
    """
    count, size, width = re.shape
    dot_re, dot_im, rank = np.empty(width), np.empty(width), np.zeros(width)
    before, left, active = np.empty(width), np.empty(width), np.empty(width)
    used, full = np.empty(count), 0
    for j in range(count):
        if full == lanes and j >= given:
            for a in range(size):
                for d in range(lanes):
                    re[j, a, d] = im[j, a, d] = 0.0
            continue
        for d in range(lanes):
            active[d] = 1.0
        for round_ in range(3):  # measure; project and measure; the same again in the lanes that need it
            for k in range(j if round_ else 0):
                if used[k]:
                    for d in range(lanes):
                        dot_re[d] = dot_im[d] = 0.0
                    for a in range(size):
                        for d in range(lanes):
                            dot_re[d] += re[k, a, d] * re[j, a, d] + im[k, a, d] * im[j, a, d]
                            dot_im[d] += re[k, a, d] * im[j, a, d] - im[k, a, d] * re[j, a, d]
                    for a in range(size):
                        for d in range(lanes):
                            x, y = re[k, a, d] * active[d], im[k, a, d] * active[d]
                            re[j, a, d] -= dot_re[d] * x - dot_im[d] * y
                            im[j, a, d] -= dot_re[d] * y + dot_im[d] * x
            for d in range(lanes):
                before[d], left[d] = left[d] if round_ else np.inf, 0.0
            for a in range(size):
                for d in range(lanes):
                    left[d] += re[j, a, d] * re[j, a, d] + im[j, a, d] * im[j, a, d]
            waiting = 0
            for d in range(lanes):
                again = (left[d] > floor[d]) & (left[d] < _REPEAT_BELOW * before[d])
                active[d] = again
                waiting += again
            if not waiting or j < given:
                break
        kept = full = 0
        for d in range(lanes):
            keep = left[d] > 0.0 if j < given else (left[d] > floor[d]) & (rank[d] < most)
            left[d] = 1.0 / np.sqrt(left[d]) if keep else 0.0
            rank[d] += keep
            kept += keep
            full += rank[d] >= most
        used[j] = kept
        for a in range(size if j >= given else 0):
            for d in range(lanes):
                re[j, a, d] *= left[d]
                im[j, a, d] *= left[d]


@kernel((_VECTORS, _VECTORS, numba.float64))
def orthonormalise(vectors: Complex, against: Complex, tolerance: float) -> Complex:
    draws, count, size = vectors.shape
    given = against.shape[1]
    result = np.empty((draws, count, size), np.complex128)
    width = _lanes((given + count) * size)
    re, im, floor = np.empty((given + count, size, width)), np.empty((given + count, size, width)), np.empty(width)
    for start in range(0, draws, width):
        lanes = min(width, draws - start)
        for d in range(lanes):
            draw, longest = np.uint64(start + d), 0.0
            for j in range(given):
                for a in range(size):
                    re[j, a, d], im[j, a, d] = against[draw, j, a].real, against[draw, j, a].imag
            for j in range(count):
                total, row = 0.0, np.uint64(given + j)
                for a in range(size):
                    entry = vectors[draw, j, a]
                    re[row, a, d], im[row, a, d] = entry.real, entry.imag
                    total += entry.real**2 + entry.imag**2
                longest = max(longest, total)
            floor[d] = tolerance * tolerance * longest
        _gram_schmidt(re, im, given, floor, size, lanes)
        for d in range(lanes):
            for j in range(count):
                draw, row = np.uint64(start + d), np.uint64(given + j)
                for a in range(size):
                    result[draw, j, a] = complex(re[row, a, d], im[row, a, d])
    return result


@kernel((_VECTORS, numba.int64, numba.float64))
def canonical_basis(spanning: Complex, slots: int, tolerance: float) -> Complex:
    draws, count, size = spanning.shape
    result = np.zeros((draws, slots, size), np.complex128)
    width = _lanes(count * size)
    # Vector a is the projection of unit vector a, in the coordinates of `spanning`.
    re, im, floor = np.empty((size, count, width)), np.empty((size, count, width)), np.empty(width)
    for start in range(0, draws, width):
        lanes = min(width, draws - start)
        for d in range(lanes):
            draw, floor[d] = np.uint64(start + d), tolerance * tolerance
            for j in range(count):
                for a in range(size):
                    re[a, j, d], im[a, j, d] = spanning[draw, j, a].real, -spanning[draw, j, a].imag
        _gram_schmidt(re, im, 0, floor, slots, lanes)
        for d in range(lanes):
            draw, found = np.uint64(start + d), 0
            for unit in range(size):
                if found == slots:
                    break
                kept = False
                for j in range(count):
                    if re[unit, j, d] != 0.0 or im[unit, j, d] != 0.0:
                        kept, coordinate = True, complex(re[unit, j, d], im[unit, j, d])
                        for a in range(size):
                            result[draw, np.uint64(found), a] += coordinate * spanning[draw, j, a]
                found += kept
    return result


@kernel((_VECTORS,))
def squared_norms(vectors: Complex) -> Real:
    result = np.empty(vectors.shape[:2])
    for draw in range(vectors.shape[0]):
        for j in range(vectors.shape[1]):
            total = 0.0
            for a in range(vectors.shape[2]):
                total += vectors[draw, j, a].real ** 2 + vectors[draw, j, a].imag ** 2
            result[draw, j] = total
    return result
