"""Greedy bit loading: move power to where it reaches a higher MCS.

Each stream is first cut back to the power that its MCS needs. What that frees is spent one MCS step at a time,
always on the step with the most weighted payload per power, counting what the other streams need to make up for it.
Under a rule for fairness, the step goes to the user who has the least.
"""

from typing import NamedTuple

import numpy as np

from linksim.model.design import Gains, weakest_stage
from linksim.numerics.arrays import Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import subkernel

_SWEEPS = 60
_CAP_ROUNDS = 6
_SETTLED = 1e-7
_MARGIN = 1 + 1e-4  # aim just above each threshold, so that rounding cannot drop a stream by one MCS


class _Problem(NamedTuple):
    stage_order: Ints  # (stage,) those that hear the fewest streams first
    stage_stream: Ints  # (stage,)
    budget: Ints  # (stream,)
    required_sinr: Real  # (stream, level) SINR; level 0 is off, and infinity ends a row
    weighted_bits: Real  # (stream, level) weighted payload


class _Draw(NamedTuple):
    signal: Real  # (stage,)
    interference: Real  # (stage, stream)
    limits: Real  # (budget,) the power that may be spent


@subkernel
def _raise_powers(problem: _Problem, draw: _Draw, level: Ints, powers: Real, used: Real) -> bool:
    """Raise `powers` to the least at which every stage meets its stream's level. False if that exceeds a budget."""
    signal, interference, limits = draw
    for _ in range(_SWEEPS):
        settled = True
        for stage in problem.stage_order:
            stream = problem.stage_stream[stage]
            need = problem.required_sinr[stream, level[stream]]
            if need == 0:
                continue
            noise = 1.0
            for other in range(len(powers)):
                noise += interference[stage, other] * powers[other]
            wanted = need * noise / signal[stage]
            if wanted > powers[stream] * (1 + _SETTLED):
                powers[stream], settled = wanted, False
        used[:] = 0.0
        for stream in range(len(powers)):
            used[problem.budget[stream]] += powers[stream]
        for budget in range(len(used)):
            if not used[budget] <= limits[budget]:
                return False
        if settled:
            return True
    return False


@subkernel
def _argmax(values: Real) -> int:
    """Numba's own takes half a second to compile."""
    best = 0
    for index in range(len(values)):
        best = index if values[index] > values[best] else best
    return best


@kernel
def _load(problem: _Problem, draws: _Draw, levels: Ints, kept: Real, out: Real) -> None:
    """`draws` has a first axis of draws. Each starts from its `levels` and its `kept` powers."""
    signal, interference, limits = draws
    streams, budgets = out.shape[1], limits.shape[1]
    trial, bits_per_power = np.empty(streams), np.empty(streams)
    used, trial_used, prices = np.empty(budgets), np.empty(budgets), np.empty(budgets)
    for draw in range(len(out)):
        level, powers, limit = levels[draw], kept[draw], limits[draw]
        gains = _Draw(signal[draw], interference[draw], limit)
        if not _raise_powers(problem, gains, level, powers, used):
            continue
        for budget in range(budgets):
            prices[budget] = 1 / (limit[budget] - used[budget] + 1e-9)
        # A step only costs more as others are taken, so its last known payload per power is an upper bound.
        bits_per_power[:] = np.inf
        while bits_per_power[_argmax(bits_per_power)] > 0:
            stream = _argmax(bits_per_power)
            level[stream] += 1
            gain = problem.weighted_bits[stream, level[stream]] - problem.weighted_bits[stream, level[stream] - 1]
            bits_per_power[stream] = 0.0
            for other in range(streams):
                trial[other] = powers[other]
            if gain > 0 and _raise_powers(problem, gains, level, trial, trial_used):
                cost = 0.0
                for budget in range(budgets):
                    cost += (trial_used[budget] - used[budget]) * prices[budget]
                bits_per_power[stream] = gain / (cost + 1e-12)
                if bits_per_power[stream] >= bits_per_power[_argmax(bits_per_power)]:
                    for other in range(streams):
                        powers[other] = trial[other]
                    for budget in range(budgets):
                        used[budget] = trial_used[budget]
                    bits_per_power[stream] = np.inf
                    continue
            level[stream] -= 1
        _spend_the_rest(powers, used, limit, out[draw])


@subkernel
def _spend_the_rest(powers: Real, used: Real, limits: Real, out: Real) -> None:
    """Raising all powers by one factor raises every SINR."""
    factor = np.inf
    for budget in range(len(used)):
        factor = min(factor, limits[budget] / used[budget]) if used[budget] else factor
    for stream in range(len(powers)):
        out[stream] = powers[stream] * factor if powers[stream] else 0.0


@kernel
def _load_fairly(problem: _Problem, draws: _Draw, worth: Real, start: Real, live: Mask, out: Real) -> None:
    """`worth` (stream, user) turns a stream's bits into each user's standing, which begins at `start` (user,)."""
    signal, interference, limits = draws
    (streams, users), budgets = worth.shape, limits.shape[1]
    level, rises = np.empty(streams, np.int64), np.empty(streams, np.bool_)
    powers, trial, best, standing = np.empty(streams), np.empty(streams), np.empty(streams), np.empty(users)
    used, trial_used = np.empty(budgets), np.empty(budgets)
    for draw in range(len(out)):
        gains = _Draw(signal[draw], interference[draw], limits[draw])
        for stream in range(streams):
            level[stream], powers[stream] = 0, 0.0
            rises[stream] = live[draw, stream] and problem.required_sinr[stream, 1] < np.inf
        for user in range(users):
            standing[user] = start[user]
        while True:
            last = -1
            for stream in range(streams):
                for user in range(users):
                    if rises[stream] and worth[stream, user] > 0 and (last < 0 or standing[user] < standing[last]):
                        last = user
            if last < 0:
                break
            chosen, chosen_gain, best_per_power = -1, 0.0, 0.0
            for stream in range(streams):
                if not (rises[stream] and worth[stream, last] > 0):
                    continue
                for other in range(streams):
                    trial[other] = powers[other]
                level[stream] += 1
                gain = problem.weighted_bits[stream, level[stream]] - problem.weighted_bits[stream, level[stream] - 1]
                if _raise_powers(problem, gains, level, trial, trial_used):
                    per_power = gain * worth[stream, last] / (trial.sum() - powers.sum() + 1e-300)
                    if per_power > best_per_power:
                        chosen, chosen_gain, best_per_power = stream, gain, per_power
                        for other in range(streams):
                            best[other] = trial[other]
                level[stream] -= 1
            if chosen < 0:  # the users who share its budget must not run ahead on what it cannot use
                for stream in range(streams):
                    for other in range(streams):
                        if worth[stream, last] > 0 and problem.budget[other] == problem.budget[stream]:
                            rises[other] = False
                continue
            level[chosen] += 1
            rises[chosen] = problem.required_sinr[chosen, level[chosen] + 1] < np.inf
            for stream in range(streams):
                powers[stream] = best[stream]
            for user in range(users):
                standing[user] += chosen_gain * worth[chosen, user]
        _raise_powers(problem, gains, level, powers, used)
        _spend_the_rest(powers, used, limits[draw], out[draw])


def _problem(gains: Gains, required_sinr: Real, weighted_bits: Real) -> _Problem:
    return _Problem(
        np.argsort((gains.interference > 1e-12).any(axis=0).sum(axis=1), kind="stable"),
        gains.layout.stage_stream,
        gains.layout.stream_budget,
        np.pad(required_sinr * _MARGIN, ((0, 0), (1, 1)), constant_values=(0, np.inf)),
        np.pad(weighted_bits, ((0, 0), (1, 1))),
    )


def load_fairly(gains: Gains, powers: Real, required_sinr: Real, payload_bits: Ints, weights: Real) -> Real:
    """As `load_powers`, but from nothing, and each step goes to the user with the least payload over its weight.

    A budget's users stop together when the last of them can take no further step, unless that one is at the top MCS.
    """
    layout, out = gains.layout, np.zeros(powers.shape)
    per_bit = 1 / np.maximum(weights, 1e-12)
    limits = powers @ layout.budgets * (1 + 1e-12)
    draws = _Draw(np.ascontiguousarray(gains.signal), np.ascontiguousarray(gains.interference), limits)
    live = np.ascontiguousarray((powers > 0) & (weakest_stage(layout, gains.signal) > 0))
    worth = np.ascontiguousarray(layout.stream_shares * per_bit)
    # A head start of almost nothing lets the largest weight take the first step.
    _load_fairly(_problem(gains, required_sinr, payload_bits * 1.0), draws, worth, 1e-3 * per_bit, live, out)
    return out


def load_powers(gains: Gains, powers: Real, required_sinr: Real, weighted_bits: Real, free: bool) -> Real:
    """New powers (draw, stream), from the allocation's `powers`.

    `required_sinr` (stream, mcs) rises, and is padded with infinity. `weighted_bits` is each MCS's weighted payload.
    Unless the powers are `free`, only a stream that is off or at its top MCS gives any up.
    """
    layout = gains.layout
    level = (weakest_stage(layout, gains.sinr(powers))[..., None] >= required_sinr * _MARGIN).sum(axis=2)
    between = (level > 0) & (level < np.isfinite(required_sinr).sum(axis=1))
    spent = powers @ layout.budgets
    limits = np.ones_like(spent) if free else spent * (1 + 1e-12)
    # A stream that the user gave no power stays off.
    signal = gains.signal if free else gains.signal * (powers[:, layout.stage_stream] > 0)
    problem = _problem(gains, required_sinr, weighted_bits)
    out, kept = powers.copy(), powers * (between & (not free))
    draws = _Draw(np.ascontiguousarray(signal), np.ascontiguousarray(gains.interference), limits)
    _load(problem, draws, level, kept, out)
    return out


def weighted_payload(gains: Gains, powers: Real, required_sinr: Real, weighted_bits: Real) -> Real:
    """(draw,) the weighted payload of the highest MCS that each stream reaches, added up."""
    reached = weakest_stage(gains.layout, gains.sinr(powers))[..., None] >= required_sinr
    return (reached * weighted_bits).max(axis=2).sum(axis=1)


def cap_powers(gains: Gains, powers: Real, enough: Real) -> Real:
    """Cut each stream back to the SINR `enough` (stream,), and share what that frees among the others.

    An SINR that falls stays at `enough` or above. Cutting one stream helps the others, and so does raising all powers
    of a time slot by one factor.
    """
    layout = gains.layout
    limits, same_slot = powers @ layout.budgets, layout.stream_slot[:, None] == layout.stream_slot
    for _ in range(_CAP_ROUNDS):
        sinr = weakest_stage(layout, gains.sinr(powers))
        powers = powers * np.divide(enough, sinr, out=np.ones_like(sinr), where=sinr > enough)
        used = powers @ layout.budgets
        room = np.divide(limits, used, out=np.full_like(used, np.inf), where=used > 0)[:, layout.stream_budget]
        room = np.where(same_slot, room[:, None], np.inf).min(axis=2)
        powers *= np.where(room < np.inf, room, 1.0)
    return powers
