"""`power.solver = "batched"`: Newton's method from water-filling, restarted with some streams switched off."""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, subkernel
from linksim.power.objective import LEAST_GAIN
from linksim.power.solvers.newton import Problem, Scratch, ascend, make_scratch, value, worst_noise
from linksim.power.solvers.power_groups import PowerGroup
from linksim.power.solvers.water_filling import fill_subchannels

_SAME = 1e-9
_BETTER = 1e-6  # nats: less than this is the same maximum, reached again
_NEGLIGIBLE = 1e-18  # relative to the noise: less interference is the rounding error of a null
_MAX_FLIPS = 32  # per draw, so that the time stays bounded with many antennas


class _Workspace(NamedTuple):
    scratch: Scratch
    powers: Real  # (entry,)
    spare_floors: Real  # (stream,), like the rest
    below: Ints
    allowed: Mask
    kept: Mask
    members: Mask


@subkernel
def _start(
    problem: Problem, below: Ints, allowed: Mask, sweeps: int, floors: Real, members: Mask, powers: Real
) -> float:
    """Water-fill each budget over the `allowed` streams, in later sweeps against the interference of the earlier ones.

    Returns a bound in nats on all that those streams can reach.
    """
    edges, stage_floors, slopes, weights, budgets, _, _, _ = problem
    streams = len(allowed)
    for s in range(len(powers)):
        powers[s] = 0.0
    bound = 0.0
    for sweep in range(sweeps):
        for budget in range(len(powers) - streams):
            for s in range(streams):
                members[s] = allowed[s] and budgets[s] == budget
                if members[s] and sweep:
                    floors[s] = worst_noise(edges, stage_floors, slopes, powers, s)
                elif members[s]:
                    floors[s] = 0.0
                    for stage in range(edges[s], edges[s + 1]):
                        floors[s] = max(floors[s], stage_floors[stage])
            filled = fill_subchannels(floors, weights, below, members, powers)
            powers[streams + budget] = 0.0 if filled > 0.0 else 1.0
            bound += 0.0 if sweep else filled
    return bound


@subkernel
def _is_concave(problem: Problem, partner: Ints) -> bool:
    """Whether only streams lower in the same SIC chain interfere, so that each chain's sum rate is concave.

    That also needs one stage per stream, and weights that never fall along a chain.
    """
    edges, floors, slopes, weights, _, usable, _, _ = problem
    for s in range(len(weights)):
        if not usable[s]:
            continue
        own, interferers, under = edges[s], 0, 0
        for stage in range(own, edges[s + 1]):
            for t in range(len(weights)):
                interferers += usable[t] and slopes[stage, t] > _SAME * floors[own]
        t = partner[s]
        while t >= 0:
            if usable[t]:
                mismatch = abs(slopes[own, t] * floors[edges[t]] / floors[own] - 1.0)
                if mismatch > _SAME or weights[s] > weights[t] or edges[t + 1] - edges[t] > 1:
                    return False
                under += 1
            t = partner[t]
        if interferers != under:
            return False
    return True


@subkernel
def _find_chains(problem: Problem, partner: Ints, below: Ints) -> None:
    """Set `below` to each stream's partner if all its stages get the rest of the chain at its own gain, or -1."""
    edges, _, slopes, weights, budget, usable, _, _ = problem
    for s in range(len(weights)):
        t = partner[s]
        while t >= 0 and not usable[t] and partner[t] >= 0:
            t = partner[t]
        below[s] = lower = t
        while t >= 0:
            for stage in range(edges[s], edges[s + 1] if usable[t] or t == lower else edges[s]):
                if budget[t] != budget[s] or not slopes[stage, t] > 1.0 - _SAME:
                    below[s] = -1
            t = partner[t]


@subkernel
def _choose(problem: Problem, user: Ints, below: Ints, trial: int, kept: Mask, best: Real, allowed: Mask) -> bool:
    """Put the streams that a trial starts from into `allowed`. Returns whether the trial is worth making.

    Trial 0 has all streams. The next ones switch off a farther user's first streams or a nearer user's last ones, which
    suffer and cause the most interference in a triangular channel. Then single streams are off. The last trials each
    flip one stream in the set `kept`, which has led to the `best` powers so far.
    """
    weights, budget, usable = problem.weights, problem.budget, problem.usable
    streams = len(allowed)
    pivot = (trial - 1) % streams
    if trial > streams:
        alone, narrowed, under_another = trial <= 2 * streams, False, False
        for s in range(streams):
            allowed[s] = (usable[s] if alone else kept[s]) != (s == pivot)
            narrowed = narrowed or (s != pivot and kept[s] != usable[s])
            under_another = under_another or (below[s] == pivot and best[s] > 0.0 and weights[s] > weights[pivot])
        # On a shared subchannel, Newton's method has already chosen the lower stream's power.
        pointless = not allowed[pivot] and (best[pivot] == 0.0 or under_another)
        return usable[pivot] and (alone or narrowed) and not pointless
    separate, last_lower, outweighs = budget[-1] > 0, -1, False
    for s in range(streams):
        last_lower = max(last_lower, below[s] if user[below[s]] == user[pivot] else -1)
        outweighs = outweighs or (s < pivot and weights[s] < weights[pivot])
    farther = budget[pivot] == 0 if separate else below[pivot] >= 0
    for s in range(streams):
        off = s <= pivot if farther else pivot <= s and (separate or s <= last_lower)
        allowed[s] = usable[s] and not (trial and off and user[s] == user[pivot])
    return trial == 0 or (usable[pivot] and (farther or separate or (pivot <= last_lower and outweighs)))


@subkernel
def _clear_interferers(problem: Problem, pivot: int, best: Real, allowed: Mask) -> bool:
    """Allow `pivot`, and the streams of `best` whose interference to and from it is below the noise.

    Returns whether that switches off any stream of `best`.
    """
    edges, floors, slopes, _, _, usable, _, _ = problem
    differs = False
    for s in range(len(allowed)):
        apart = slopes[edges[pivot], s] < floors[edges[pivot]] and slopes[edges[s], pivot] < floors[edges[s]]
        allowed[s] = s == pivot or (apart and best[s] > 0.0)
        differs = differs or (best[s] > 0.0 and not allowed[s])
    return usable[pivot] and differs


def search(
    signal: Real,
    interference: Real,
    group: PowerGroup,
    weights: Real,
    permitted: Mask,
    hint: Real,
    cap: float,
    sharpness: float,
) -> tuple[Real, Mask]:
    """Best powers found (draw, stream), and the draws (draw,) on which Newton's method did not converge.

    `signal` is (draw, stage), `interference` (draw, stage, stream), and `permitted` (draw, stream) who may get power.
    The result is no worse than `hint` (draw, stream), where that is not all zero. With a `cap` there are no
    restarts, since the bound then prunes nothing.
    """
    (draws, streams), stages, slacks = permitted.shape, len(group.stages), np.arange(group.budget.max() + 1)
    size, budgets = streams + len(slacks), np.concatenate([group.budget, slacks])
    floors, slopes = np.ones(stages), np.zeros((stages + streams, size))
    problem = Problem(group.edges, floors, slopes, weights, budgets, np.ones(size, bool), cap, sharpness)
    masks = np.zeros((3, streams), bool)
    work = _Workspace(make_scratch(stages, size), np.zeros(size), np.zeros(streams), np.zeros(streams, int), *masks)
    result, unconverged = np.zeros((draws, streams)), np.zeros(draws, bool)
    _search(signal, interference, group, permitted, hint, problem, work, result, unconverged)
    return result, unconverged


@kernel(**NO_ALLOCATION)
def _search(
    signal: Real,
    interference: Real,
    group: PowerGroup,
    permitted: Mask,
    hint: Real,
    problem: Problem,
    work: _Workspace,
    result: Real,
    unconverged: Mask,
) -> None:
    stages, edges, partner, user, budget, selections = group
    _, floors, slopes, weights, _, usable, cap, _ = problem
    scratch, powers, spare_floors, below, allowed, kept, members = work
    (draws, streams), size = permitted.shape, len(powers)
    sweeps = 3 if size > streams + 1 else 1  # with several budgets, each is filled against the others

    for draw in range(draws):
        hinted = False
        for s in range(streams):
            weakest = np.inf
            for k in range(edges[s], edges[s + 1]):
                weakest = min(weakest, signal[draw, stages[k]])
            usable[s] = kept[s] = permitted[draw, s] and weights[s] > 0.0 and weakest > LEAST_GAIN
            for k in range(edges[s], edges[s + 1]):
                floors[k] = 1.0 / signal[draw, stages[k]] if usable[s] else 1.0
                for t in range(streams):
                    gain = interference[draw, stages[k], t]
                    slopes[k, t] = 0.0 if gain < _NEGLIGIBLE else gain * floors[k]
            hinted = hinted or hint[draw, s] > 0.0
        _find_chains(problem, partner, below)

        best, flips, improved, settled = -1.0, 0, False, False
        for step in range(4 * streams + 2 + len(selections)):
            trial = max(0, step - len(selections))
            if trial <= 4 * streams:
                if trial > 3 * streams and not improved:
                    continue
                if 0 < step <= len(selections):
                    for s in range(streams):
                        allowed[s] = usable[s] and selections[step - 1, s]
                elif flips == _MAX_FLIPS or not _choose(problem, user, below, trial, kept, result[draw], allowed):
                    continue
                bound = _start(problem, below, allowed, sweeps, spare_floors, members, powers)
                if bound <= best + _SAME:
                    continue
                flips += trial > streams
            elif hinted:
                for s in range(streams, size):
                    powers[s] = 1.0
                for s in range(streams):
                    powers[s] = hint[draw, s] if usable[s] else 0.0
                    powers[streams + budget[s]] = max(0.0, powers[streams + budget[s]] - powers[s])
                bound = np.inf
                if value(problem, powers) <= best:
                    continue
            else:
                continue

            exact = step == 0 and value(problem, powers) >= bound - _SAME
            converged = exact or ascend(problem, powers, scratch)
            reached = value(problem, powers)
            improved = improved or (trial > 2 * streams and reached > best + _BETTER)
            if reached > best + (_BETTER if trial <= 4 * streams else 0.0):
                best, unconverged[draw] = reached, not converged
                for s in range(streams):
                    result[draw, s], kept[s] = powers[s], allowed[s]
            concave = step == 0 and not exact and converged and sweeps > 1 and _is_concave(problem, partner)
            settled = exact or concave or cap < np.inf
            if settled:
                break

        # With many users, giving a subchannel to another one takes more than one flip.
        for attempt in range(2 * streams if len(selections) and not settled else 0):
            if not _clear_interferers(problem, attempt % streams, result[draw], allowed):
                continue
            if _start(problem, below, allowed, sweeps, spare_floors, members, powers) > best + _SAME:
                converged = ascend(problem, powers, scratch)
                reached = value(problem, powers)
                if reached > best + _BETTER:
                    best, unconverged[draw] = reached, not converged
                    for s in range(streams):
                        result[draw, s] = powers[s]
