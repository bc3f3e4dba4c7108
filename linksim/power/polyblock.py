"""Algorithm 1: polyblock outer approximation of the downlink's upper-bound problem, on one draw.

A vertex y caps the paper's auxiliary variables g: the sum of the primed powers and, for each row whose near stream
leaks into others, the three factors of its power penalty. The budget is psi(g) = g0 + sum g1 g2 g3 <= 1. Vertices that
are improper or cannot beat the best value found are pruned. The line search differs from the paper's: it runs from the
least g that could still beat that value to g at the vertex's solution, so that no child contains that solution.
"""

import numpy as np
from numba import njit

from linksim.arrays import Ints, Real
from linksim.power.interior import concave_bound, log_sum

_TINY = 1e-7  # what an interior point leaves of a zero


@njit(cache=True, nogil=True, error_model="numpy")
def _psi(low: Real, high: Real, along: float) -> float:
    """psi at a point of the ray from `low` to `high`."""
    total = low[0] + along * (high[0] - low[0])
    for first in range(1, len(low), 3):
        product = 1.0
        for i in range(first, first + 3):
            product *= low[i] + along * (high[i] - low[i])
        total += product
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def _examine(
    factors: Real, slopes: Real, limits: Real, far: Ints, vertex: Real, to_beat: float, cut: Real, primed: Real
) -> tuple[float, float]:
    """Solve a vertex's problem. Fills its `cut`, and `primed` with feasible powers; returns its bound and their value.

    The cut is zero if no feasible point under the vertex exceeds `to_beat`.
    """
    streams, rows, size = len(primed), len(far), len(vertex)
    least, room, ones, offsets = np.zeros(streams), np.zeros(len(limits)), np.ones(len(factors)), np.ones(len(factors))
    for i in range(size):
        cut[i] = 0.0
    for row in range(rows):
        least[far[row]] = (1.0 / vertex[3 + 3 * row] - 1.0) / (slopes[far[row], far[row]] + 1e-300)
    for c in range(len(limits)):
        room[c] = vertex[c + max(c - 1, 0) // 2]
        for s in range(streams):
            room[c] -= limits[c, s] * least[s]
        if room[c] <= 1e-13:  # g3 <= y asks for more power than the other caps allow
            return -np.inf, -np.inf
    log_sum(factors, ones, slopes, least, offsets)
    bound, above, prices = concave_bound(factors, offsets, slopes, limits, room)
    for s in range(streams):
        primed[s] = least[s] + above[s]

    # A point that leaves a cap unused pays its price for that, and has only `spare` to pay with.
    spare, low, high = max(bound - to_beat, 0.0), np.zeros(size), np.zeros(size)
    for c in range(len(limits)):
        i = c + max(c - 1, 0) // 2
        for s in range(streams):
            high[i] += limits[c, s] * primed[s]
        high[i] = high[i] if high[i] > _TINY else 0.0
        low[i] = min(high[i], max(0.0, vertex[i] - spare / prices[c]))
    for row in range(rows):
        s, i = far[row], 3 + 3 * row
        most = min(1.0, least[s] + spare / (prices[len(limits) + s] + 1e-300))
        high[i] = 1.0 / (1.0 + slopes[s, s] * primed[s])
        low[i] = min(high[i], 1.0 / (1.0 + slopes[s, s] * most))
    if spare > 0.0 and _psi(low, high, 0.0) <= 1.0:
        under, over = 0.0, 1.0
        for _ in range(40):
            middle = 0.5 * (under + over)
            under, over = (under, middle) if _psi(low, high, middle) > 1.0 else (middle, over)
        for i in range(size):
            cut[i] = low[i] + over * (high[i] - low[i])

    # Scaling the powers by 1 / psi scales each term of psi by that or less.
    scale = 1.0 / max(1.0, _psi(low, high, 1.0))
    for s in range(streams):
        primed[s] *= scale
    return bound, log_sum(factors, ones, slopes, primed, offsets)


@njit(cache=True, nogil=True, error_model="numpy")
def _is_proper(vertex: Real, others: Real) -> bool:
    for other in range(len(others)):
        i = 0
        while i < len(vertex) and others[other, i] >= vertex[i]:
            i += 1
        if i == len(vertex):
            return False
    return True


@njit(cache=True, nogil=True, error_model="numpy")
def polyblock(
    factors: Real, slopes: Real, limits: Real, far: Ints, best: float, tolerance: float, max_cuts: int
) -> tuple[Real, float]:
    """The best feasible primed powers (stream,), zero if none beats `best`, and a bound on the optimum. All in nats.

    The objective is sum factors log(1 + slopes . primed). `limits` (1 + 2 rows, stream) holds the linear g0, and g1 and
    g2 of each leaking row, whose far streams are `far`; g3 = 1 / (1 + gain * primed[far]).
    """
    streams, size = slopes.shape[1], 1 + 3 * len(far)
    most = max_cuts * size + 1
    vertices, cuts, bounds = np.empty((most, size)), np.empty((most, size)), np.empty(most)
    found, primed, parent = np.zeros(streams), np.zeros(streams), np.ones(size)
    for row in range(len(far)):
        parent[2 + 3 * row] = limits[2 + 2 * row].max()
    parent_cut, live, pruned = parent.copy(), 0, -np.inf

    for cut in range(max_cuts + 1):
        for changed in range(size if cut else 1):
            for i in range(size):
                vertices[live, i] = parent_cut[i] if i == changed else parent[i]
            if parent_cut[changed] == 0.0 or not _is_proper(vertices[live], vertices[:live]):
                continue
            to_beat = best + tolerance
            bounds[live], reached = _examine(factors, slopes, limits, far, vertices[live], to_beat, cuts[live], primed)
            if reached > best:
                best, found, primed = reached, primed, found
            if cuts[live, 0] > 0.0:
                live += 1
            else:
                pruned = max(pruned, min(bounds[live], to_beat))
        if live == 0:
            return found, max(pruned, best)
        top = np.argmax(bounds[:live])
        if bounds[top] <= best + tolerance or cut == max_cuts:
            return found, max(bounds[top], pruned, best)
        live -= 1
        bounds[top] = bounds[live]
        for i in range(size):
            parent[i], parent_cut[i] = vertices[top, i], cuts[top, i]
            vertices[top, i], cuts[top, i] = vertices[live, i], cuts[live, i]
    return found, np.inf
