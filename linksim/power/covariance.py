"""Transmit covariances that maximise the weighted sum rate of a two-user MIMO multiple-access channel.

User a has the larger weight and is decoded last. With Q_k = V_k V_k^H, V = diag(V_a, V_b) and the Gram matrix S of both
channels, the Cholesky factor L of I + V^H S V holds both rates on its diagonal. L-BFGS climbs in V, which needs no
eigenvalues. The problem is concave in Q, so its gradient G certifies the result: the optimum lies at most
max eig(G) - tr(G Q) above it, per budget.
"""

import numpy as np

from linksim.arrays import Complex, Mask, Real
from linksim.jit import kernel

TOLERANCE_BPCU = 1e-3
_MEMORY = 6
_MAX_STEPS = 3000
_FAST = {"contract", "reassoc", "nsz", "arcp"}


@kernel(fastmath=_FAST)
def _cholesky(matrix: Complex, size: int) -> bool:
    """In place, on the lower triangle. False if the matrix is not positive definite."""
    for j in range(size):
        pivot = matrix[j, j].real
        for k in range(j):
            pivot -= matrix[j, k].real ** 2 + matrix[j, k].imag ** 2
        if not pivot > 0.0:
            return False
        matrix[j, j] = np.sqrt(pivot)
        scale = 1.0 / matrix[j, j].real
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k].conjugate()
            matrix[i, j] = complex(entry.real * scale, entry.imag * scale)
    return True


@kernel(fastmath=_FAST)
def _dot(left: Real, right: Real, start: int, end: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(end)):
        total += left[i] * right[i]
    return total


@kernel(fastmath=_FAST)
def _evaluate(gram: Complex, split: int, weights: Real, shared: bool, x: Real, slope: Real, work: Complex) -> float:
    """The weighted sum rate in nats at `x`, the entries of V_a and V_b before scaling to the budget, and its `slope`.

    `work` is left with V^T, L and T = S V L^-H.
    """
    size, middle = len(gram), 2 * split * split
    norm_a, norm_b = _dot(x, x, 0, middle), _dot(x, x, middle, len(x))
    scale_a = 1.0 / np.sqrt(norm_a + norm_b if shared else norm_a)
    scale_b = scale_a if shared else 1.0 / np.sqrt(norm_b)
    at = 0
    for j in range(size):
        start, end, scale = (0, split, scale_a) if j < split else (split, size, scale_b)
        for i in range(start, end):
            work[0, j, i] = complex(x[at] * scale, x[at + 1] * scale)
            at += 2
        for i in range(size):
            entry = 0j
            for k in range(start, end):
                entry += gram[i, k] * work[0, j, k]
            work[2, i, j] = entry
        for i in range(j + 1):
            entry = complex(1.0 if i == j else 0.0)
            for k in range(start, end):
                entry += work[0, j, k].conjugate() * work[2, k, i]
            work[1, j, i] = entry
    if not _cholesky(work[1], size):
        return -np.inf

    total = 0.0
    for j in range(size):
        total += 2.0 * weights[j] * np.log(work[1, j, j].real)
        scale = 1.0 / work[1, j, j].real
        for i in range(size):
            entry = work[2, i, j]
            for k in range(j):
                entry -= work[2, i, k] * work[1, j, k].conjugate()
            work[2, i, j] = complex(entry.real * scale, entry.imag * scale)
    # The gradient in V is the diagonal blocks of 2 T diag(weights) L^-1.
    for j in range(size - 1, -1, -1):
        start, end = (0, split) if j < split else (split, size)
        at = 2 * j * split if j < split else middle + 2 * (j - split) * (size - split)
        scale = 1.0 / work[1, j, j].real
        for i in range(end):
            entry = complex(work[2, i, j].real * weights[j], work[2, i, j].imag * weights[j])
            for k in range(j + 1, size):
                entry -= work[3, i, k] * work[1, k, j]
            work[3, i, j] = complex(entry.real * scale, entry.imag * scale)
        for i in range(start, end):
            slope[at], slope[at + 1] = 2.0 * work[3, i, j].real, 2.0 * work[3, i, j].imag
            at += 2
    along_a, along_b = _dot(x, slope, 0, middle), _dot(x, slope, middle, len(x))
    if shared:
        along_a = along_b = along_a + along_b
    for i in range(len(x)):
        scale, along = (scale_a, along_a) if i < middle else (scale_b, along_b)
        slope[i] = scale * (slope[i] - along * scale * scale * x[i])
    return total


@kernel(fastmath=_FAST)
def _certified(gram: Complex, split: int, weights: Real, shared: bool, work: Complex) -> bool:
    """Whether the point that was evaluated last is within the tolerance of the optimum."""
    size = len(gram)
    price_a = price_b = 0.0
    for j in range(size):
        for i in range(split) if j < split else range(split, size):
            part = (work[0, j, i].conjugate() * work[3, i, j]).real
            price_a, price_b = price_a + part * (shared or j < split), price_b + part * (shared or j >= split)
    slack = TOLERANCE_BPCU * np.log(2.0) * (1.0 if shared else 0.5)
    for start, end, price in ((0, split, price_a), (split, size, price_b)):
        for i in range(start, end):
            for j in range(start, i + 1):
                entry = (price + slack) * (i == j) - weights[start] * gram[i, j]
                for k in range(size):
                    entry += weights[max(k, start)] * work[2, i, k] * work[2, j, k].conjugate()
                work[4, i - start, j - start] = entry
        if not _cholesky(work[4], end - start):
            return False
    return True


@kernel(fastmath=_FAST)
def best_factors(grams: Complex, split: int, weights: Real, shared: bool, starts: Real) -> tuple[Complex, Real, Mask]:
    """V (draw, antenna, antenna), the rates of a and b in bpcu (draw, 2), and what is not certified (draw,).

    `grams` is (draw, antenna, antenna) with user a's `split` antennas first, and `weights` (antenna,) their owners'.
    `shared` is one budget for both. `starts` (draw, antenna) is the diagonal of the first V.
    """
    draws, size, _ = grams.shape
    factors, rates, unconverged = np.zeros_like(grams), np.zeros((draws, 2)), np.ones(draws, np.bool_)
    count = 2 * (split**2 + (size - split) ** 2)
    x, slope, trial, new_slope = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    step, moves, changes = np.zeros(count), np.zeros((_MEMORY, count)), np.zeros((_MEMORY, count))
    curvatures, parts, work = np.zeros(_MEMORY), np.zeros(_MEMORY), np.zeros((5, size, size), np.complex128)
    for draw in range(draws):
        gram = grams[draw]
        x[:] = 0.0
        for j in range(size):
            x[2 * j * (split + 1) if j < split else 2 * (split**2 + (j - split) * (size - split + 1))] = starts[draw, j]
        reached = _evaluate(gram, split, weights, shared, x, slope, work)
        stored, scale = 0, 0.1 / size
        for _ in range(_MAX_STEPS):
            for i in range(count):
                step[i] = slope[i]
            for age in range(min(stored, _MEMORY)):
                slot = (stored - 1 - age) % _MEMORY
                parts[slot] = part = _dot(moves[slot], step, 0, count) / curvatures[slot]
                for i in range(count):
                    step[i] -= part * changes[slot, i]
            for i in range(count):
                step[i] *= scale
            for age in range(min(stored, _MEMORY) - 1, -1, -1):
                slot = (stored - 1 - age) % _MEMORY
                part = parts[slot] - _dot(changes[slot], step, 0, count) / curvatures[slot]
                for i in range(count):
                    step[i] += part * moves[slot, i]
            promise = _dot(slope, step, 0, count)
            if promise < 1e-6 and _certified(gram, split, weights, shared, work):
                unconverged[draw] = False
                break

            length = min(1.0, 1.0 / np.sqrt(_dot(step, step, 0, count) + 1e-300))
            for _ in range(40):
                for i in range(count):
                    trial[i] = x[i] + length * step[i]
                tried = _evaluate(gram, split, weights, shared, trial, new_slope, work)
                if tried >= reached + 1e-4 * length * promise:
                    break
                length *= 0.4
            else:
                _evaluate(gram, split, weights, shared, x, slope, work)
                unconverged[draw] = not _certified(gram, split, weights, shared, work)
                break
            curvature = length * (promise - _dot(new_slope, step, 0, count))
            if curvature > 0.0:
                slot = stored % _MEMORY
                for i in range(count):
                    moves[slot, i], changes[slot, i] = length * step[i], slope[i] - new_slope[i]
                curvatures[slot], stored = curvature, stored + 1
                scale = curvature / _dot(changes[slot], changes[slot], 0, count)
            else:
                stored, scale = 0, 4.0 * scale
            x, trial, slope, new_slope, reached = trial, x, new_slope, slope, tried
        for j in range(size):
            rates[draw, int(j >= split)] += 2.0 * np.log2(work[1, j, j].real)
            for i in range(size):
                factors[draw, i, j] = work[0, j, i]
    return factors, rates, unconverged
