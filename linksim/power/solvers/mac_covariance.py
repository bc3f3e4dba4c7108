"""Transmit covariances that maximise the weighted sum rate of a MIMO multiple-access channel.

Users are listed by falling weight, and the first is decoded last. With Q_k = V_k V_k^H, the received covariance is
C_k = C_(k-1) + H_k^H Q_k H_k from the first k, with C_0 = I, and the objective is sum (w_k - w_(k+1)) log det C_k.
L-BFGS ascends in V, which needs no eigenvalues. The problem is concave in Q, so its gradient G certifies the result:
the optimum lies at most max eig(G) - tr(G Q) above it, per budget.

Only triangular roots of the C_k are ever formed. From about 120 dB on, C_k itself loses its I in rounding.
"""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, subkernel

TOLERANCE_BPCU = 1e-3
_MEMORY = 6
_MAX_STEPS = 3000
_FAST = {"contract", "reassoc", "nsz", "arcp"}
# The matrices in `work`: V^T, the root R of C, G, and scratch.
# The rows of `per_user`: the rate in nats, the scale of V_k to its budget, and the multiplier tr(G Q).
_FACTOR, _ROOT, _GRADIENT, _SPARE = range(4)
_NATS, _SCALE, _MULTIPLIER = range(3)


class Users(NamedTuple):
    edges: Ints  # (user + 1,) where each user's antennas begin
    weights: Real  # (user,) positive, and never rising
    shared: bool  # one budget for all


@subkernel
def _antennas(edges: Ints, user: int) -> tuple[np.uint64, np.uint64]:
    """The start and end of a user's antennas. They are unsigned, which saves a test on each index."""
    return np.uint64(edges[user]), np.uint64(edges[user + 1])


@subkernel(fastmath=_FAST)
def _scaled(entry: complex, scale: float) -> complex:
    """entry * scale in two multiplications. Numba would make `scale` complex first."""
    return complex(entry.real * scale, entry.imag * scale)


@subkernel(fastmath=_FAST)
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
            matrix[i, j] = _scaled(entry, scale)
    return True


@subkernel(fastmath=_FAST)
def _dot(left: Real, right: Real, start: int, end: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(end)):
        total += left[i] * right[i]
    return total


@subkernel(fastmath=_FAST)
def _add_user(links: Complex, start: int, end: int, work: Complex) -> float:
    """Update the root R of C with one user's streams, by Householder reflections. Returns the user's rate in nats."""
    antennas, nats = links.shape[1], 0.0
    for n in range(antennas):
        for j in range(start, end):
            entry = 0j
            for k in range(start, end):
                entry += work[_FACTOR, j, k].conjugate() * links[k, n]
            work[_SPARE, n, j] = entry
    for n in range(antennas):
        old, added = work[_ROOT, n, n].real, 0.0
        for j in range(start, end):
            added += work[_SPARE, n, j].real ** 2 + work[_SPARE, n, j].imag ** 2
        new = np.sqrt(old * old + added)
        work[_ROOT, n, n], nats = new, nats + 2.0 * np.log(new / old)
        over_new, over_sum = 1.0 / new, 1.0 / (old + new)
        for m in range(np.uint64(n + 1), np.uint64(antennas)):
            before = work[_ROOT, n, m]
            entry = _scaled(before, old)
            for j in range(start, end):
                entry += work[_SPARE, n, j].conjugate() * work[_SPARE, m, j]
            work[_ROOT, n, m] = after = _scaled(entry, over_new)
            part = _scaled(before + after, over_sum)
            for j in range(start, end):
                work[_SPARE, m, j] -= part * work[_SPARE, n, j]
    return nats


@subkernel(fastmath=_FAST)
def _add_gradient(links: Complex, start: int, end: int, weight: float, work: Complex) -> None:
    """Add weight * H (R^H R)^-1 H^H to one user's block of G."""
    antennas = links.shape[1]
    for n in range(antennas):
        scale = 1.0 / work[_ROOT, n, n].real
        for i in range(start, end):
            entry = links[i, n]
            for k in range(n):
                entry -= work[_SPARE, i, k] * work[_ROOT, k, n]
            work[_SPARE, i, n] = _scaled(entry, scale)
    for i in range(start, end):
        for j in range(start, np.uint64(i + 1)):
            entry = 0j
            for n in range(antennas):
                entry += work[_SPARE, i, n] * work[_SPARE, j, n].conjugate()
            work[_GRADIENT, i, j] += _scaled(entry, weight)
            work[_GRADIENT, j, i] = work[_GRADIENT, i, j].conjugate()


@subkernel(fastmath=_FAST)
def _by_budget(sums: Real, shared: bool) -> None:
    """In place, from each user's own sum to that of its budget."""
    total = 0.0
    for user in range(len(sums)):
        total += sums[user]
    for user in range(len(sums) if shared else 0):
        sums[user] = total


@subkernel(fastmath=_FAST)
def _evaluate(links: Complex, users: Users, x: Real, slope: Real, work: Complex, per_user: Real) -> float:
    """The weighted sum rate in nats at `x`, the V_k before scaling to budget. Its gradient goes to `slope`."""
    edges, weights, shared = users
    at = 0
    for user in range(len(weights)):
        entries = 2 * (edges[user + 1] - edges[user]) ** 2
        per_user[_SCALE, user] = _dot(x, x, at, at + entries)
        at += entries
    _by_budget(per_user[_SCALE], shared)
    for n in range(links.shape[1]):
        for m in range(n, links.shape[1]):
            work[_ROOT, n, m] = 1.0 if m == n else 0.0

    at, reached = 0, 0.0
    for user in range(len(weights)):
        start, end = _antennas(edges, user)
        per_user[_SCALE, user] = scale = 1.0 / np.sqrt(per_user[_SCALE, user])
        for j in range(start, end):
            for i in range(start, end):
                work[_FACTOR, j, i], work[_GRADIENT, j, i] = complex(x[at] * scale, x[at + 1] * scale), 0.0
                at += 2
        per_user[_NATS, user] = _add_user(links, start, end, work)
        reached += weights[user] * per_user[_NATS, user]
        weight_step = weights[user] - (weights[user + 1] if user + 1 < len(weights) else 0.0)
        for earlier in range(user + 1 if weight_step > 0.0 else 0):
            start, end = _antennas(edges, earlier)
            _add_gradient(links, start, end, weight_step, work)

    at = 0
    for user in range(len(weights)):  # the gradient in V is 2 G V
        (start, end), first = _antennas(edges, user), at
        for j in range(start, end):
            for i in range(start, end):
                entry = 0j
                for k in range(start, end):
                    entry += work[_GRADIENT, i, k] * work[_FACTOR, j, k]
                slope[at], slope[at + 1] = 2.0 * entry.real, 2.0 * entry.imag
                at += 2
        per_user[_MULTIPLIER, user] = 0.5 * per_user[_SCALE, user] * _dot(x, slope, first, at)  # tr(G Q)
    _by_budget(per_user[_MULTIPLIER], shared)
    at = 0
    for user in range(len(weights)):
        scale, multiplier = per_user[_SCALE, user], per_user[_MULTIPLIER, user]
        for _ in range(2 * (edges[user + 1] - edges[user]) ** 2):
            slope[at] = scale * (slope[at] - 2.0 * multiplier * scale * x[at])
            at += 1
    return reached


@subkernel(fastmath=_FAST)
def _certified(users: Users, work: Complex, per_user: Real) -> bool:
    """Whether the point that was evaluated last is within the tolerance of the optimum."""
    edges, weights, shared = users
    slack = TOLERANCE_BPCU * np.log(2.0) / (1 if shared else len(weights))
    for user in range(len(weights)):
        start, end = _antennas(edges, user)
        for i in range(start, end):
            for j in range(start, i + 1):
                work[_SPARE, i - start, j - start] = (per_user[_MULTIPLIER, user] + slack) * (i == j) - work[
                    _GRADIENT, i, j
                ]
        if not _cholesky(work[_SPARE], end - start):
            return False
    return True


def best_factors(channels: Complex, users: Users, starts: Real) -> tuple[Complex, Real, Mask]:
    """The V_k stacked (draw, antenna, column), the rates in bpcu (draw, user), and the uncertified draws (draw,).

    `channels` (draw, antenna, receive antenna) stacks the H_k, and has no more columns than rows. The first V_k is
    starts[k] I.
    """
    (draws, size, _), antennas = channels.shape, np.diff(users.edges)
    count = 2 * (antennas**2).sum()
    factors = np.zeros((draws, size, antennas.max()), complex)
    found = factors, np.zeros((draws, len(starts))), np.ones(draws, bool)
    memory = *np.zeros((2, _MEMORY, count)), *np.zeros((2, _MEMORY))
    scratch = np.zeros((5, count)), np.zeros((4, size, size), complex), np.zeros((3, len(starts)))
    _ascend(channels, users, starts, memory, scratch, found)
    return found


@kernel(fastmath=_FAST, **NO_ALLOCATION)
def _ascend(
    channels: Complex,
    users: Users,
    starts: Real,
    memory: tuple[Real, Real, Real, Real],
    scratch: tuple[Real, Complex, Real],
    found: tuple[Complex, Real, Mask],
) -> None:
    (moves, changes, curvatures, parts), (vectors, work, per_user) = memory, scratch
    (factors, rates, unconverged), (draws, size, _), edges, count = found, channels.shape, users.edges, vectors.shape[1]
    x, slope, trial, new_slope, step = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for draw in range(draws):
        links = channels[draw]
        at = 0
        for user in range(len(starts)):
            antennas = edges[user + 1] - edges[user]
            for i in range(2 * antennas**2):
                x[at + i] = 0.0 if i % (2 * antennas + 2) else starts[user]
            at += 2 * antennas**2
        reached = _evaluate(links, users, x, slope, work, per_user)
        stored, scale, rounding = 0, 0.1 / size, 0.0  # `rounding` is the rate's, which the line search forgives
        for i in range(size):
            for n in range(links.shape[1]):
                rounding = max(rounding, 1e-15 * abs(links[i, n].real), 1e-15 * abs(links[i, n].imag))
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
            predicted_gain = _dot(slope, step, 0, count)
            if predicted_gain < 1e-6 and _certified(users, work, per_user):
                unconverged[draw] = False
                break

            length = min(1.0, 1.0 / np.sqrt(_dot(step, step, 0, count) + 1e-300))
            for _ in range(40):
                for i in range(count):
                    trial[i] = x[i] + length * step[i]
                tried = _evaluate(links, users, trial, new_slope, work, per_user)
                if tried >= reached + 1e-4 * length * predicted_gain - rounding:
                    break
                length *= 0.4
            else:
                _evaluate(links, users, x, slope, work, per_user)
                unconverged[draw] = not _certified(users, work, per_user)
                break
            curvature = length * (predicted_gain - _dot(new_slope, step, 0, count))
            if curvature > 0.0:
                slot = stored % _MEMORY
                for i in range(count):
                    moves[slot, i], changes[slot, i] = length * step[i], slope[i] - new_slope[i]
                curvatures[slot], stored = curvature, stored + 1
                scale = curvature / _dot(changes[slot], changes[slot], 0, count)
            else:
                stored, scale = 0, 4.0 * scale
            x, trial, slope, new_slope, reached = trial, x, new_slope, slope, tried
        for user in range(len(starts)):
            rates[draw, user] = per_user[_NATS, user] / np.log(2.0)
            for j in range(edges[user], edges[user + 1]):
                for i in range(edges[user], edges[user + 1]):
                    factors[draw, i, j - edges[user]] = work[_FACTOR, j, i]
