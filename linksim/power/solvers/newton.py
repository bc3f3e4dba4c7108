"""A local maximum of the weighted sum rate over the powers, by Newton's method with an active set, on one draw.

A stream's rate is log(1 + p / n), where n = floor + slope . p is the largest noise-to-gain ratio among its stages. The
kinks of that maximum are handled by the method of multipliers. `powers` has an entry for each stream, and then one for
what each budget leaves unused.
"""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import subkernel

_TOLERANCE_NATS = 1e-7
_MAX_STEPS = 200
_MAX_ROUNDS = 60
_KINK_WIDTH = 0.05  # of the smoothing, relative to n


class Problem(NamedTuple):
    """One draw. An entry is a stream's power, or the slack of a budget."""

    edges: Ints  # (stream + 1,) where each stream's stages begin; unsigned, which saves a test on each index
    floors: Real  # (stage,) noise over gain
    slopes: Real  # (stage + stream, entry) interference over gain; then scratch for each stream's mix of stages
    weights: Real  # (stream,)
    budget: Ints  # (entry,)
    usable: Mask  # (entry,)
    cap: float  # nats that a stream carries at most, or inf
    sharpness: float  # per nat, of the bend towards the cap


class Scratch(NamedTuple):
    vectors: Real  # (13, stage or entry)
    matrix: Real  # (entry, entry)
    indices: Ints  # (4, entry)


# Rows of Scratch.vectors and of Scratch.indices. _MIX holds the multipliers of each stream's stages, _CENTRE their
# values in the last round, and _WIDTH the smoothing. A _FREE entry moves, and its _BASIC entry balances the budget.
_CENTRE, _MIX, _WIDTH, _NOISE, _GRADIENT, _STEP, _TRIAL, _ALONG, _MEAN, _REDUCED, _OWN, _WEIGHT, _RISE = range(13)
_FREE, _BASIC, _LARGEST, _SLOPE = range(4)


def make_scratch(stages: int, size: int) -> Scratch:
    return Scratch(np.zeros((13, max(stages, size))), np.zeros((size, size)), np.zeros((4, size), np.int64))


@kernel(inline="always")
def _stage_noise(floors: Real, slopes: Real, powers: Real, streams: int, stage: int) -> float:
    noise = floors[stage]
    for t in range(streams):
        noise += slopes[stage, t] * powers[t]
    return noise


@kernel(inline="always")
def worst_noise(edges: Ints, floors: Real, slopes: Real, powers: Real, s: int) -> float:
    """The largest noise-to-gain ratio n among the stages of stream `s`."""
    worst = 0.0
    for stage in range(edges[s], edges[s + 1]):
        worst = max(worst, _stage_noise(floors, slopes, powers, len(edges) - 1, stage))
    return worst


@subkernel
def _rate(sinr: float, cap: float, sharpness: float) -> float:
    """log(1 + sinr), or a smooth minimum of that and the cap."""
    rate = np.log(1.0 + sinr)
    if cap == np.inf:
        return rate
    return rate - (np.logaddexp(0.0, sharpness * (rate - cap)) - np.log1p(np.exp(-sharpness * cap))) / sharpness


@subkernel
def value(problem: Problem, powers: Real) -> float:
    """The weighted sum rate in nats."""
    edges, floors, slopes, weights, _, _, cap, sharpness = problem
    total = 0.0
    for s in range(len(weights)):
        if powers[s] > 0.0:
            total += weights[s] * _rate(powers[s] / worst_noise(edges, floors, slopes, powers, s), cap, sharpness)
    return total


@kernel(inline="always")
def _mixed(v: Real, start: int, end: int, width: float) -> float:
    """Replace the stages' n in v[_MIX] by their multipliers, and return the smoothed maximum of n.

    That is max of mix . n - width / 4 |mix - centre|^2 over the simplex, which Michelot's projection finds.
    """
    top, hardest, second = -np.inf, start, -np.inf
    for k in range(start, end):
        pull = v[_MIX, k] + 0.5 * width * v[_CENTRE, k]
        if pull > top:
            hardest = k
        top, second = max(top, pull), max(second, min(top, pull))
    top, settled = v[_MIX, hardest], v[_CENTRE, hardest] == 1.0 and second <= top - 0.5 * width
    if settled:  # far from a kink, as most streams are
        for k in range(start, end):
            v[_MIX, k] = v[_CENTRE, k]
        return top
    for k in range(start, end):
        v[_MIX, k] = v[_CENTRE, k] + 2.0 * (v[_MIX, k] - top) / width
    level, before = -np.inf, 0
    for _ in range(start, end):
        total, count = 0.0, 0
        for k in range(start, end):
            if v[_MIX, k] > level:
                total, count = total + v[_MIX, k], count + 1
        if count == before:
            break
        level, before = (total - 1.0) / count, count
    loss = 0.0
    for k in range(start, end):
        mix = max(0.0, v[_MIX, k] - level)
        loss += 0.25 * (mix - v[_CENTRE, k]) ** 2 - 0.5 * mix * (v[_MIX, k] - v[_CENTRE, k])
        v[_MIX, k] = mix
    return top - width * loss


@subkernel
def _smoothed(problem: Problem, powers: Real, v: Real) -> float:
    """`value` with the kinks smoothed. It leaves each stream's n, and the mix of its stages, in `v`."""
    edges, floors, slopes, weights, _, _, cap, sharpness = problem
    total = 0.0
    for s in range(len(weights)):
        start, end = edges[s], edges[s + 1]
        if end - start == 1:
            noise = _stage_noise(floors, slopes, powers, len(weights), start)
        else:
            for stage in range(start, end):
                v[_MIX, stage] = _stage_noise(floors, slopes, powers, len(weights), stage)
            noise = _mixed(v, start, end, v[_WIDTH, s])
        v[_NOISE, s] = noise
        if powers[s] > 0.0:
            if noise <= 0.0:
                return -np.inf
            total += weights[s] * _rate(powers[s] / noise, cap, sharpness)
    return total


@kernel(inline="always")
def _slope_row(edges: Ints, slopes: Real, v: Real, s: int) -> int:
    """The row of `slopes` that holds the gradient of a stream's n: one stage's own, or else their mix."""
    row, count = edges[s], 0
    for stage in range(edges[s], edges[s + 1]):
        if v[_MIX, stage] > 0.0:
            row, count = stage, count + 1
    if count > 1:
        row = edges[-1] + np.uint64(s)
        for t in range(len(edges) - 1):
            slopes[row, t] = 0.0
            for stage in range(edges[s], edges[s + 1]):
                slopes[row, t] += v[_MIX, stage] * slopes[stage, t]
    return row


@kernel(inline="always")
def _add_kink(slopes: Real, start: int, end: int, kink: float, free: int, v: Real, matrix: Real, indices: Ints) -> None:
    """Add the curvature across a kink to `matrix`: the scatter of its stages' slopes, by Welford's update."""
    count = 0
    for stage in range(start, end):
        if v[_MIX, stage] > 0.0:
            count += 1
            for i in range(free):
                slope = slopes[stage, indices[_FREE, i]] - slopes[stage, indices[_BASIC, i]]
                mean = v[_MEAN, i] if count > 1 else slope
                v[_RISE, i], v[_MEAN, i] = slope - mean, mean + (slope - mean) / count
                across = 2.0 * kink * (count - 1) / count * (slope - mean)
                for j in range(i + 1 if across else 0):
                    matrix[i, j] += across * v[_RISE, j]


@subkernel
def _newton_step(problem: Problem, powers: Real, scratch: Scratch) -> float:
    """Put the Newton step into scratch.vectors[_STEP], and return its first-order gain."""
    edges, _, slopes, weights, budget, usable, cap, sharpness = problem
    v, matrix, indices = scratch
    streams, size = len(weights), len(powers)
    for t in range(size):
        v[_GRADIENT, t] = v[_STEP, t] = 0.0
    for s in range(streams):
        if usable[s]:
            v[_WEIGHT, s] = weights[s]
            if cap < np.inf:
                v[_WEIGHT, s] /= 1.0 + np.exp(sharpness * (np.log(1.0 + powers[s] / v[_NOISE, s]) - cap))
            own = v[_WEIGHT, s] / (v[_NOISE, s] + powers[s])
            v[_GRADIENT, s] += own
            indices[_SLOPE, s] = _slope_row(edges, slopes, v, s)
            loss_per_noise, row = own * powers[s] / v[_NOISE, s], np.uint64(indices[_SLOPE, s])
            for t in range(streams):
                v[_GRADIENT, t] -= loss_per_noise * slopes[row, t]

    # The largest entry of each budget is eliminated: it changes by minus the sum of the others' changes.
    for t in range(streams, size):
        indices[_LARGEST, budget[t]] = t
    for s in range(streams):
        if powers[s] > powers[indices[_LARGEST, budget[s]]]:
            indices[_LARGEST, budget[s]] = s
    free = 0
    for t in range(size):
        basic = indices[_LARGEST, budget[t]]
        reduced = v[_GRADIENT, t] - v[_GRADIENT, basic]
        if t != basic and usable[t] and (powers[t] > 0.0 or reduced > 0.0):
            indices[_FREE, free], indices[_BASIC, free], v[_REDUCED, free] = t, basic, reduced
            free += 1

    while True:
        for i in range(free):
            for j in range(i + 1):
                matrix[i, j] = 0.0
        for s in range(streams):
            if not usable[s]:
                continue
            row, noise, weight = np.uint64(indices[_SLOPE, s]), v[_NOISE, s], v[_WEIGHT, s]
            concave, convex = weight / (noise + powers[s]) ** 2, weight / noise**2
            bend = sharpness * weight * (1.0 - weight / weights[s])
            for i in range(free):
                t, basic = indices[_FREE, i], indices[_BASIC, i]
                along = slopes[row, np.uint64(t)] - slopes[row, np.uint64(basic)]
                own = along + (t == s) - (basic == s)
                v[_ALONG, i], v[_OWN, i], v[_RISE, i] = along, own, 0.0
                if own == 0.0 and along == 0.0:
                    continue
                if bend > 0.0:
                    v[_RISE, i] = own / (noise + powers[s]) - along / noise
                    for j in range(i + 1):
                        matrix[i, j] += bend * v[_RISE, i] * v[_RISE, j]
                own, along = concave * own, convex * along
                for j in range(i + 1):
                    matrix[i, j] += own * v[_OWN, j] - along * v[_ALONG, j]
            if indices[_SLOPE, s] >= edges[streams]:
                kink = weight * powers[s] / (noise * (noise + powers[s]) * v[_WIDTH, s])
                _add_kink(slopes, edges[s], edges[s + 1], kink, free, v, matrix, indices)

        # L D L^T with |D|, so that the step ascends also where the problem is not concave.
        for i in range(free):
            least = 1e-9 * (abs(matrix[i, i]) + abs(v[_REDUCED, i])) + 1e-100
            solved = v[_REDUCED, i]
            for j in range(i):
                entry = matrix[i, j]
                for k in range(j):
                    entry -= matrix[k, i] * matrix[j, k]
                matrix[j, i], matrix[i, j] = entry, entry / matrix[j, j]
                matrix[i, i] -= entry * matrix[i, j]
                solved -= matrix[i, j] * v[_OWN, j]
            matrix[i, i], v[_OWN, i] = max(abs(matrix[i, i]), least), solved
        for i in range(free - 1, -1, -1):
            v[_OWN, i] /= matrix[i, i]
            for j in range(i + 1, free):
                v[_OWN, i] -= matrix[j, i] * v[_OWN, j]

        kept = 0
        for i in range(free):
            if powers[indices[_FREE, i]] > 0.0 or v[_OWN, i] >= 0.0:
                indices[_FREE, kept], indices[_BASIC, kept] = indices[_FREE, i], indices[_BASIC, i]
                v[_REDUCED, kept] = v[_REDUCED, i]
                kept += 1
        if kept == free:
            break
        free = kept

    predicted_gain = 0.0
    for i in range(free):
        v[_STEP, indices[_FREE, i]] = v[_OWN, i]
        v[_STEP, indices[_BASIC, i]] -= v[_OWN, i]
        predicted_gain += v[_REDUCED, i] * v[_OWN, i]
    return predicted_gain


@subkernel
def ascend(problem: Problem, powers: Real, scratch: Scratch) -> bool:
    """Improve `powers` in place. Returns whether they have converged."""
    edges, floors, slopes, weights = problem.edges, problem.floors, problem.slopes, problem.weights
    v = scratch.vectors
    trial = v[_TRIAL, : len(powers)]
    for round_ in range(_MAX_ROUNDS):
        for s in range(len(weights)):
            worst, hardest = 0.0, edges[s]
            for stage in range(edges[s], edges[s + 1]):
                v[_CENTRE, stage] = v[_MIX, stage] if round_ else 0.0
                noise = _stage_noise(floors, slopes, powers, len(weights), stage)
                if noise > worst:
                    worst, hardest = noise, stage
            v[_WIDTH, s] = _KINK_WIDTH * worst * 0.7**round_
            if not round_:
                v[_CENTRE, hardest] = v[_MIX, hardest] = 1.0
        reached = _smoothed(problem, powers, v)
        for _ in range(_MAX_STEPS):
            predicted_gain = _newton_step(problem, powers, scratch)
            if predicted_gain < _TOLERANCE_NATS:
                break
            length, blocking = 1.0, -1
            for t in range(len(powers)):
                if powers[t] + length * v[_STEP, t] < 0.0:
                    length, blocking = -powers[t] / v[_STEP, t], t
            for _ in range(60):
                for t in range(len(powers)):
                    trial[t] = 0.0 if t == blocking else max(0.0, powers[t] + length * v[_STEP, t])
                tried = _smoothed(problem, trial, v)
                if tried >= reached + 0.1 * length * predicted_gain - 1e-13:
                    break
                length, blocking = 0.5 * length, -1
            else:
                return False
            reached = tried
            for t in range(len(powers)):
                powers[t] = trial[t]
        else:
            return False
        moved = 0.0
        for s in range(len(weights)):
            for stage in range(edges[s], edges[s + 1] if powers[s] > 0.0 else edges[s]):
                moved += 0.5 * abs(v[_MIX, stage] - v[_CENTRE, stage]) * v[_WIDTH, s] / v[_NOISE, s]
        if moved < 1e-6:
            return True
    return False
