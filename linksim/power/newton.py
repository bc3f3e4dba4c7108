"""Climb to a local maximum of the weighted sum rate: Newton's method with an active set, on one draw.

A stream's rate is log(1 + p / n), where n = floor + slope . p is the larger noise-to-gain ratio of its two stages (a
stream with one stage lists it twice). The kink of that maximum is handled by the method of multipliers. `powers` has
two more entries than there are streams: what each budget leaves unused.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Ints, Mask, Real
from linksim.jit import kernel

_TOLERANCE_NATS = 1e-7
_MAX_STEPS = 200
_MAX_ROUNDS = 60
_KINK_WIDTH = 0.05  # of the smoothing, relative to n


class Problem(NamedTuple):
    floors: Real  # (2, stream)
    slopes: Real  # (2, stream, stream + 2)
    weights: Real  # (stream,)
    budget: Ints  # (stream + 2,) 0 or 1
    usable: Mask  # (stream + 2,)
    cap: float  # nats that a stream carries at most, or inf
    sharpness: float  # per nat, of the bend towards the cap


class Scratch(NamedTuple):
    vectors: Real  # (13, stream + 2)
    matrix: Real  # (stream + 2, stream + 2)
    indices: Ints  # (2, stream + 2)


@kernel
def make_scratch(streams: int) -> Scratch:
    size = streams + 2
    return Scratch(np.zeros((13, size)), np.zeros((size, size)), np.zeros((2, size), np.int64))


@kernel(inline="always")
def stage_noises(floors: Real, slopes: Real, powers: Real, s: int) -> tuple[float, float]:
    first, second = floors[0, s], floors[1, s]
    for t in range(floors.shape[1]):
        first += slopes[0, s, t] * powers[t]
        second += slopes[1, s, t] * powers[t]
    return first, second


@kernel
def _rate(sinr: float, cap: float, sharpness: float) -> float:
    """log(1 + sinr), or a smooth minimum of that and the cap."""
    rate = np.log(1.0 + sinr)
    if cap == np.inf:
        return rate
    return rate - (np.logaddexp(0.0, sharpness * (rate - cap)) - np.log1p(np.exp(-sharpness * cap))) / sharpness


@kernel
def value(problem: Problem, powers: Real) -> float:
    """The weighted sum rate in nats."""
    floors, slopes, weights = problem.floors, problem.slopes, problem.weights
    total = 0.0
    for s in range(len(weights)):
        if powers[s] > 0.0:
            sinr = powers[s] / max(stage_noises(floors, slopes, powers, s))
            total += weights[s] * _rate(sinr, problem.cap, problem.sharpness)
    return total


# Rows of Scratch.vectors.
_CENTRE, _WIDTH, _MIX, _NOISE, _GRADIENT, _STEP, _TRIAL, _ALONG, _ACROSS, _REDUCED, _OWN, _WORTH, _RISE = range(13)


@kernel
def _smoothed(problem: Problem, powers: Real, v: Real) -> float:
    """`value` with the kinks smoothed. It leaves each stream's n, and the mix of its stages, in `v`."""
    floors, slopes, weights = problem.floors, problem.slopes, problem.weights
    total = 0.0
    for s in range(len(weights)):
        first, second = stage_noises(floors, slopes, powers, s)
        mix = min(1.0, max(0.0, v[_CENTRE, s] + (second - first) / v[_WIDTH, s]))
        noise = (1.0 - mix) * first + mix * second - 0.5 * v[_WIDTH, s] * (mix - v[_CENTRE, s]) ** 2
        v[_MIX, s], v[_NOISE, s] = mix, noise
        if powers[s] > 0.0:
            if noise <= 0.0:
                return -np.inf
            total += weights[s] * _rate(powers[s] / noise, problem.cap, problem.sharpness)
    return total


@kernel
def _newton_step(problem: Problem, powers: Real, scratch: Scratch) -> float:
    """Put the Newton step into the scratch, and return the gain that its slope promises."""
    _, slopes, weights, budget, usable, cap, sharpness = problem
    v, matrix, indices = scratch
    streams, size = len(weights), len(powers)
    for t in range(size):
        v[_GRADIENT, t] = v[_STEP, t] = 0.0
    for s in range(streams):
        if usable[s]:
            v[_WORTH, s] = weights[s]
            if cap < np.inf:
                v[_WORTH, s] /= 1.0 + np.exp(sharpness * (np.log(1.0 + powers[s] / v[_NOISE, s]) - cap))
            own = v[_WORTH, s] / (v[_NOISE, s] + powers[s])
            v[_GRADIENT, s] += own
            harm, mix = own * powers[s] / v[_NOISE, s], v[_MIX, s]
            for t in range(streams):
                v[_GRADIENT, t] -= harm * ((1.0 - mix) * slopes[0, s, t] + mix * slopes[1, s, t])

    # The largest entry of each budget pays for the moves of the others.
    payer0, payer1 = streams, streams + 1
    for s in range(streams):
        if budget[s] == 0 and powers[s] > powers[payer0]:
            payer0 = s
        elif budget[s] == 1 and powers[s] > powers[payer1]:
            payer1 = s
    free = 0
    for t in range(size):
        payer = payer1 if budget[t] else payer0
        reduced = v[_GRADIENT, t] - v[_GRADIENT, payer]
        if t != payer and usable[t] and (powers[t] > 0.0 or reduced > 0.0):
            indices[0, free], indices[1, free], v[_REDUCED, free] = t, payer, reduced
            free += 1

    while True:
        for i in range(free):
            for j in range(i + 1):
                matrix[i, j] = 0.0
        for s in range(streams):
            if not usable[s]:
                continue
            mix, noise, worth = v[_MIX, s], v[_NOISE, s], v[_WORTH, s]
            concave, convex = worth / (noise + powers[s]) ** 2, worth / noise**2
            bend = sharpness * worth * (1.0 - worth / weights[s])
            kink = worth * powers[s] / (noise * (noise + powers[s]) * v[_WIDTH, s]) if 0.0 < mix < 1.0 else 0.0
            for i in range(free):
                t, payer = indices[0, i], indices[1, i]
                first, second = slopes[0, s, t] - slopes[0, s, payer], slopes[1, s, t] - slopes[1, s, payer]
                along = (1.0 - mix) * first + mix * second
                own = along + (t == s) - (payer == s)
                v[_ALONG, i], v[_ACROSS, i], v[_OWN, i] = along, second - first, own
                if bend > 0.0:
                    v[_RISE, i] = own / (noise + powers[s]) - along / noise
                    for j in range(i + 1):
                        matrix[i, j] += bend * v[_RISE, i] * v[_RISE, j]
                own, along, across = concave * own, convex * along, kink * (second - first)
                for j in range(i + 1):
                    matrix[i, j] += own * v[_OWN, j] - along * v[_ALONG, j] + across * v[_ACROSS, j]

        # L D L^T with |D|, so that the step climbs where the problem is not concave.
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
            if powers[indices[0, i]] > 0.0 or v[_OWN, i] >= 0.0:
                indices[0, kept], indices[1, kept], v[_REDUCED, kept] = indices[0, i], indices[1, i], v[_REDUCED, i]
                kept += 1
        if kept == free:
            break
        free = kept

    promise = 0.0
    for i in range(free):
        v[_STEP, indices[0, i]] = v[_OWN, i]
        v[_STEP, indices[1, i]] -= v[_OWN, i]
        promise += v[_REDUCED, i] * v[_OWN, i]
    return promise


@kernel
def climb(problem: Problem, powers: Real, scratch: Scratch) -> bool:
    """Improve `powers` in place. Returns whether they have converged."""
    floors, slopes, weights = problem.floors, problem.slopes, problem.weights
    v = scratch.vectors
    trial = v[_TRIAL]
    for round_ in range(_MAX_ROUNDS):
        for s in range(len(weights)):
            first, second = stage_noises(floors, slopes, powers, s)
            v[_WIDTH, s] = _KINK_WIDTH * max(first, second) * 0.7**round_
            v[_CENTRE, s] = v[_MIX, s] if round_ else 1.0 * (second > first)
        reached = _smoothed(problem, powers, v)
        for _ in range(_MAX_STEPS):
            promise = _newton_step(problem, powers, scratch)
            if promise < _TOLERANCE_NATS:
                break
            length, blocking = 1.0, -1
            for t in range(len(powers)):
                if powers[t] + length * v[_STEP, t] < 0.0:
                    length, blocking = -powers[t] / v[_STEP, t], t
            for _ in range(60):
                for t in range(len(powers)):
                    trial[t] = 0.0 if t == blocking else max(0.0, powers[t] + length * v[_STEP, t])
                tried = _smoothed(problem, trial, v)
                if tried >= reached + 0.1 * length * promise - 1e-13:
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
            if powers[s] > 0.0:
                moved += abs(v[_MIX, s] - v[_CENTRE, s]) * v[_WIDTH, s] / v[_NOISE, s]
        if moved < 1e-6:
            return True
    return False
