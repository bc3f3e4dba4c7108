"""Numba kernels for the functions of the same names in `basis`."""

import numba
import numpy as np

from linksim.numerics.arrays import Complex, Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.linalg.vector_gram_schmidt import LANES, entry_of, gram_schmidt, put, squared_norm, to_lanes
from linksim.numerics.simd.functions import add_product, times_j
from linksim.numerics.simd.vector import (
    NO_ALLOCATION,
    Vec,
    filled,
    inline,
    keep_rolled,
    load,
    load16,
    load_like,
    maximum,
    prefetch,
    store,
)

# One signature for any strides: views cost neither a copy nor another compilation.
_INPUT = numba.types.Array(numba.complex128, 3, "A", readonly=True)
_VALUES, _ROWS, _PAIRS = numba.float64[::1], numba.float64[:, ::1], numba.float64[:, :, ::1]
_WORK, _OUTPUT = numba.float64[:, :, :, ::1], numba.complex128[:, :, ::1]


@kernel(
    (_INPUT, _INPUT, numba.intp[::1], numba.float64, _WORK, _VALUES, _OUTPUT),
    **NO_ALLOCATION,
)
def orthonormalise(
    vectors: Complex, against: Complex, picks: Ints, tolerance: float, work: Real, used: Real, out: Complex
) -> None:
    (draws, count, size), given = vectors.shape, against.shape[1]
    for start in range(0, draws, LANES):
        to_lanes(against, start, work, 0)
        to_lanes(vectors, start, work, given)
        longest = filled(load16(work, (0, 0, 0, 0)), 0.0)
        for j in range(given, given + count):
            longest = maximum(longest, squared_norm(work, j))
        gram_schmidt(work, given, longest * (tolerance * tolerance), size, used)
        for lane in range(min(LANES, draws - start)):
            for j in range(len(picks)):
                draw, row = np.uintp(start + lane), np.uintp(given + picks[j])
                prefetch(out, (start + lane + LANES, j, 0))
                for a in range(size):
                    keep_rolled()
                    out[draw, j, a] = complex(work[row, a, 0, lane], work[row, a, 1, lane])


@kernel((_INPUT, numba.float64, _WORK, _WORK, _VALUES, _OUTPUT), **NO_ALLOCATION)
def canonical_basis(spanning: Complex, tolerance: float, span: Real, work: Real, used: Real, out: Complex) -> None:
    """`span` has room for one more vector, `used` for LANES more numbers, and `out` starts as zeros."""
    draws, count, size = spanning.shape
    found = used[size:]
    for start in range(0, draws, LANES):
        to_lanes(spanning, start, span, 0)
        # Vector a is the projection of unit vector a, in the coordinates of `spanning`.
        for j in range(count):
            for a in range(size):
                keep_rolled()
                re, im = entry_of(span, j, a)
                put(work, a, j, re, 0.0 - im)
        zero = filled(load16(span, (0, 0, 0, 0)), 0.0)
        gram_schmidt(work, 0, zero + tolerance * tolerance, out.shape[1], used)
        store(found, 0, zero)
        for unit in range(size):
            if not used[unit]:
                continue
            for a in range(size):
                keep_rolled()
                re = im = zero
                for j in range(count):
                    keep_rolled()
                    (c, d), (x, y) = entry_of(work, unit, j), entry_of(span, j, a)
                    re, im = add_product(re, im, c, d, x, y)
                put(span, count, a, re, im)
            store(work, (unit, 0, 0, 0), squared_norm(work, unit))
            for lane in range(min(LANES, draws - start)):
                if work[unit, 0, 0, lane] > 0.0:
                    draw, slot = np.uintp(start + lane), np.uintp(found[lane])
                    for a in range(size):
                        keep_rolled()
                        out[draw, slot, a] = complex(span[count, a, 0, lane], span[count, a, 1, lane])
                    found[lane] += 1.0


@kernel((_INPUT, _ROWS), **NO_ALLOCATION)
def squared_norms(vectors: Complex, out: Real) -> None:
    for draw in range(vectors.shape[0]):
        for j in range(vectors.shape[1]):
            total = 0.0
            for a in range(vectors.shape[2]):
                keep_rolled()
                total += vectors[draw, j, a].real ** 2 + vectors[draw, j, a].imag ** 2
            out[draw, j] = total


@inline
def _product_part(left: Complex, sign: float, right: Real, scales: Vec, at: int) -> Vec:
    """Of the row `left` (k,) times `right`, as many lanes as `scales` has."""
    by_real = by_imag = filled(scales, 0.0)
    for k in range(len(left)):
        keep_rolled()
        pairs = load_like(scales, right, (k, at))
        by_real, by_imag = by_real + left[k].real * pairs, by_imag + left[k].imag * pairs
    return (by_real + sign * times_j(by_imag)) * scales


@kernel((_INPUT, numba.float64, _PAIRS, _VALUES, _PAIRS, numba.int64), **NO_ALLOCATION)
def products(left: Complex, sign: float, right: Real, scales: Real, out: Real, first: int) -> None:
    """Write the products to out[:, first:]. `sign` -1 conjugates `left`.

    `right` and `out` have pairs of re and im, and `scales` a number for each of them. A last load may reach past
    the end of `right`, and `scales` is padded by two vectors.
    """
    (draws, count, _), width = left.shape, out.shape[2]
    for draw in range(draws):
        for at in range(0, right.shape[1] * width, 8):
            keep_rolled()
            prefetch(right, (draw + 8, 0, at))
        for row in range(count):
            prefetch(left, (draw + 8, row, 0))
            for at in range(0, width - 15, 16):
                prefetch(out, (draw + 4, first + row, at))
                prefetch(out, (draw + 4, first + row, at + 8))
                part = _product_part(left[draw, row], sign, right[draw], load16(scales, at), at)
                store(out, (draw, first + row, at), part)
            for at in range(width - width % 16, width, 8):
                part = _product_part(left[draw, row], sign, right[draw], load(scales, at), at)
                if at + 8 <= width:
                    store(out, (draw, first + row, at), part)
                    continue
                store(scales, len(scales) - 8, part)
                for lane in range(width - at):
                    keep_rolled()
                    out[draw, np.uintp(first + row), np.uintp(at + lane)] = scales[len(scales) - 8 + lane]
