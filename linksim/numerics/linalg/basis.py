"""Gram-Schmidt, and the canonical basis of a subspace."""

from collections.abc import Sequence

import numpy as np

from linksim.numerics.arrays import Complex, Mask, Real
from linksim.numerics.linalg.numpy_fallback import use_kernels
from linksim.numerics.simd.memory import aligned

# A vector is dependent if less than this part of the longest one is left of it: -120 dB, above single-precision noise.
RANK_TOLERANCE = 1e-6
_SMALL_PRODUCT = 2048  # multiplications. Beyond that, a call to BLAS for each draw pays


def squared_norms(vectors: Complex) -> Real:
    """The squared norms along the last axis."""
    if use_kernels() and vectors.ndim == 3 and vectors.dtype == complex:
        from linksim.numerics.linalg import kernels

        kernels.squared_norms(vectors, out := np.empty(vectors.shape[:2]))
        return out
    return np.einsum("...a->...", vectors.real**2 + vectors.imag**2)


def products(left: Complex, right: Complex, conjugate: bool = False, scales: Real | None = None) -> Complex:
    """`left` (draw, row, k), or its `conjugate`, times `right` (draw, k, column), each column by one of `scales`."""
    return stacked_products([(left, right)], conjugate, scales)


def stacked_products(
    factors: Sequence[tuple[Complex, Complex]], conjugate: bool = False, scales: Real | None = None
) -> Complex:
    """The `products` of several pairs, one below the other."""
    draws, columns = max(len(factor) for factor in factors[0]), factors[0][1].shape[2]
    out, first = aligned((draws, sum(left.shape[1] for left, _ in factors), columns), complex), 0
    scales = np.ones(columns) if scales is None else scales
    for left, right in factors:
        (_, rows, inner), same_kind = (
            left.shape,
            left.dtype == right.dtype == complex and len(left) == len(right) == draws,
        )
        if use_kernels() and same_kind and rows * inner * columns <= _SMALL_PRODUCT:
            from linksim.numerics.linalg import kernels

            doubled = np.zeros(2 * columns + 16)
            doubled[: 2 * columns] = np.repeat(scales, 2)
            kernels.products(left, -1.0 if conjugate else 1.0, _as_pairs(right), doubled, out.view(float), first)
        else:
            np.multiply((left.conj() if conjugate else left) @ right, scales, out=out[:, first : first + rows])
        first += rows
    return out


def _as_pairs(matrices: Complex) -> Real:
    """A real view, with re and im side by side. A padded copy is made if a load of four entries could overrun it."""
    if matrices.shape[2] % 4 or not (matrices.flags.c_contiguous and matrices.flags.writeable):
        given, matrices = matrices, np.empty(matrices.size + 4, complex)[:-4].reshape(matrices.shape)
        matrices[:] = given
    return matrices.view(float)


def normalised(vectors: Complex) -> Complex:
    """Unit norm along the last axis. Zero stays zero."""
    norms = np.sqrt(squared_norms(vectors))[..., None]
    return vectors * (1.0 / np.where(norms > 0, norms, 1.0))


def above_rounding(products: Complex, matrix: Complex) -> Mask:
    """(draw, vector, 1) which `products` of unit vectors with `matrix` (draw, row, column) are not zero by design."""
    scale = squared_norms(matrix.reshape(len(matrix), 1, -1))
    return (squared_norms(products) > RANK_TOLERANCE**2 * scale)[..., None]


def orthonormalise(vectors: Complex, against: Complex | None = None, picks: Sequence[int] | None = None) -> Complex:
    """Gram-Schmidt in order, within what the orthonormal vectors `against` leave free. All of them, or the `picks`."""
    indices = np.arange(vectors.shape[1])
    picked = indices if picks is None else indices[list(picks)]
    against = vectors[:, :0] if against is None else against
    if use_kernels() and vectors.size:
        from linksim.numerics.linalg import kernels

        count, out = (
            against.shape[1] + vectors.shape[1],
            np.empty((len(vectors), len(picked), vectors.shape[2]), complex),
        )
        work = aligned((count, vectors.shape[2], 2, kernels.LANES), float)
        kernels.orthonormalise(vectors, against, picked, RANK_TOLERANCE, work, np.empty(count), out)
        return out
    floor = RANK_TOLERANCE**2 * squared_norms(vectors).max(axis=1, initial=0.0)
    return _plain_gram_schmidt(vectors, against, floor).take(picked, axis=1)


def canonical_basis(spanning: Complex, slots: int) -> Complex:
    """(draw, slots, entry) the basis that depends on the span of the orthonormal vectors `spanning` alone.

    The unit vectors are projected onto the span and orthonormalised in order. Slots beyond the rank stay zero.
    """
    if use_kernels():
        from linksim.numerics.linalg import kernels

        draws, count, size = spanning.shape
        span, work = np.empty((count + 1, size, 2, kernels.LANES)), np.empty((size, count, 2, kernels.LANES))
        out = np.zeros((draws, slots, size), complex)
        if spanning.size and slots:
            kernels.canonical_basis(spanning, RANK_TOLERANCE, span, work, np.empty(size + kernels.LANES), out)
        return out
    projections = spanning.conj().mT
    coordinates = _plain_gram_schmidt(projections, projections[:, :0], RANK_TOLERANCE**2)
    order = np.argsort(squared_norms(coordinates) == 0, axis=1, kind="stable")[:, :slots]
    return np.take_along_axis(coordinates, order[..., None], axis=1) @ spanning


def _plain_gram_schmidt(vectors: Complex, against: Complex, floor: Real | float) -> Complex:
    """A vector becomes zero if its squared norm falls to `floor` (draw,)."""
    basis = np.concatenate([against, np.zeros_like(vectors)], axis=1)
    for index in range(against.shape[1], basis.shape[1]):
        earlier, rest = basis[:, :index], vectors[:, index - against.shape[1], None]
        for _ in range(2):  # the second pass removes what rounding left
            rest = rest - (rest.conj() @ earlier.mT).conj() @ earlier
        independent = squared_norms(rest[:, 0]) > floor
        basis[:, index] = normalised(rest[:, 0]) * independent[:, None]
    return basis[:, against.shape[1] :]


def dual_basis(vectors: Complex) -> Complex:
    """Unit vectors within the span, each orthogonal to all of `vectors` but its own: zero forcing."""
    units = normalised(vectors)
    independent = squared_norms(orthonormalise(units))[..., None] > 0
    return normalised(np.linalg.pinv(units * independent, rcond=RANK_TOLERANCE**2).conj().mT * independent)


def unit_frobenius(matrix: Complex) -> Complex:
    """Each draw's matrix (draw, row, column) with a total squared norm of 1. Zero stays zero."""
    return normalised(matrix.reshape(len(matrix), -1)).reshape(matrix.shape)


def singular_directions(matrix: Complex) -> Complex:
    """(draw, min(rows, columns), column) the right singular vectors, strongest first."""
    _, values, right = np.linalg.svd(matrix, full_matrices=False)
    return right.conj() * (values > RANK_TOLERANCE * values[:, :1])[..., None]
