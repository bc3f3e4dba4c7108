"""L-BFGS ascent on the beams, under a constant power for each budget, with one draw in each lane.

At high SNR the objective is far more curved across a beam's nulls than in its other directions. So `curvature` serves
as the preconditioner; without the L-BFGS memory, this would be a generalised power iteration.
"""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.linalg import cholesky
from linksim.numerics.simd.lanes import (
    ComplexLanes,
    RealLanes,
    choose,
    every,
    packed,
    real_product,
    unpacked,
    zeros,
)
from linksim.numerics.simd.vector import (
    NO_ALLOCATION,
    Vec,
    absolute,
    count_lanes,
    inline,
    minimum,
    square_root,
    subkernel,
    where,
)
from linksim.schemes.optimise.beam_objective import curvature, gradient, objective
from linksim.schemes.optimise.beam_problem import RATE, BeamProblem, Detection, Draws

_MEMORY = 8
_RENEWAL = 6  # steps between updates of the preconditioner
_BACKTRACKS = 12


class _Workspace(NamedTuple):
    slope: ComplexLanes  # (stream, antenna) the gradient along the budgets
    direction: ComplexLanes  # (stream, antenna)
    trial: ComplexLanes  # (stream, antenna)
    trial_slope: ComplexLanes  # (stream, antenna)
    moves: ComplexLanes  # (step, stream, antenna) of the beams, in a ring buffer
    changes: ComplexLanes  # (step, stream, antenna) of the gradient
    inverse_products: RealLanes  # (step,) 1 / <move, change>, or 0 for a step that the memory skips
    parts: RealLanes  # (step,)
    factors: ComplexLanes  # (stream, antenna, antenna) of the preconditioner
    reciprocals: RealLanes  # (stream, antenna) of their diagonals
    spent: RealLanes  # (budget,) the power that each is held at
    by_budget: RealLanes  # (budget,)


class Ascent:
    """Ascents on one problem, which share their scratch."""

    def __init__(self, problem: BeamProblem, draws: Draws) -> None:
        self.problem, self.draws, self._found = problem, draws, Detection.empty(draws)
        shape = (len(problem.group), draws.links.shape[-1])
        scratch = [
            *(zeros(shape, complex) for _ in range(4)),
            *(zeros((_MEMORY, *shape), complex) for _ in range(2)),
            *(zeros((_MEMORY,), float) for _ in range(2)),
            zeros((*shape, shape[1]), complex),
            zeros(shape, float),
            *(zeros((int(problem.budget.max()) + 1,), float) for _ in range(2)),
        ]
        self._work = _Workspace(*scratch)

    def __call__(self, start: Complex, sharpness: float, steps: int) -> tuple[Complex, Real]:
        """Beams (draw, stream, antenna) after at most `steps` steps from `start`, and their value in nats."""
        beams = packed(start.astype(complex, copy=False))
        values = zeros((len(beams),), float)
        _ascend(self.problem, self.draws, float(sharpness), steps, self._found, self._work, beams, values)
        return unpacked(beams, len(start)), unpacked(values, len(start))


@inline
def _dot(one: ComplexLanes, two: ComplexLanes) -> Vec:
    """Re <one, two> of (stream, antenna) arrays."""
    total = every(0.0)
    for s in range(one.shape[0]):
        for a in range(one.shape[1]):
            total += real_product(one[s, a], two[s, a])
    return total


@inline
def _combine(out: ComplexLanes, one: ComplexLanes, factor: Vec, two: ComplexLanes) -> None:
    """out = one + factor * two."""
    for s in range(out.shape[0]):
        for a in range(out.shape[1]):
            out[s, a] = one[s, a] + factor * two[s, a]


@inline
def _by_budget(budget: Ints, spent: RealLanes, one: ComplexLanes, two: ComplexLanes, out: RealLanes) -> None:
    """`_dot` over each budget's streams, divided by the power that it is to spend."""
    for index in range(len(out)):
        out[index] = 0.0
    for s in range(one.shape[0]):
        total = out[budget[s]]
        for a in range(one.shape[1]):
            total += real_product(one[s, a], two[s, a])
        out[budget[s]] = total
    for index in range(len(out)):
        out[index] = where(spent[index] > 0.0, out[index] / spent[index], 0.0)


@subkernel
def _scale_to_budget(budget: Ints, spent: RealLanes, beams: ComplexLanes, sums: RealLanes) -> None:
    _by_budget(budget, spent, beams, beams, sums)
    for index in range(len(sums)):
        sums[index] = where(sums[index] > 0.0, 1.0 / square_root(sums[index]), 0.0)
    for s in range(beams.shape[0]):
        scale = sums[budget[s]]
        for a in range(beams.shape[1]):
            beams[s, a] = scale * beams[s, a]


@subkernel
def _project(budget: Ints, spent: RealLanes, beams: ComplexLanes, slope: ComplexLanes, sums: RealLanes) -> None:
    """Remove the part of `slope` that would change a budget's power."""
    _by_budget(budget, spent, beams, slope, sums)
    for s in range(beams.shape[0]):
        along = sums[budget[s]]
        for a in range(beams.shape[1]):
            slope[s, a] -= along * beams[s, a]


@inline
def _find_direction(work: _Workspace, step: int, scale: Vec) -> Vec:
    """The L-BFGS two-loop recursion. Returns the preconditioner's new `scale`."""
    out, oldest = work.direction, max(step - _MEMORY, 0)
    if step:
        last = (step - 1) % _MEMORY
        cholesky.forward(work.factors, work.reciprocals, work.changes[last], out)
        inverse_product = work.inverse_products[last]
        scale = where(inverse_product > 0.0, 1.0 / (inverse_product * _dot(out, out)), scale)
    for s in range(out.shape[0]):
        for a in range(out.shape[1]):
            out[s, a] = work.slope[s, a]
    for pair in range(step - 1, oldest - 1, -1):
        at = pair % _MEMORY
        work.parts[at] = _dot(work.moves[at], out) * work.inverse_products[at]
        _combine(out, out, 0.0 - work.parts[at], work.changes[at])
    cholesky.solve(work.factors, work.reciprocals, out)
    for s in range(len(out)):
        for a in range(out.shape[1]):
            out[s, a] = scale * out[s, a]
    for pair in range(oldest, step):
        at = pair % _MEMORY
        _combine(out, out, work.parts[at] - _dot(work.changes[at], out) * work.inverse_products[at], work.moves[at])
    return scale


@inline
def _move_to_trial(work: _Workspace, step: int, active: Vec, beams: ComplexLanes) -> None:
    """The `active` lanes take the step, and it enters the memory."""
    at = step % _MEMORY
    move, change = work.moves[at], work.changes[at]
    for s in range(beams.shape[0]):
        for a in range(beams.shape[1]):
            move[s, a], change[s, a] = work.trial[s, a] - beams[s, a], work.slope[s, a] - work.trial_slope[s, a]
            beams[s, a] = choose(active, work.trial[s, a], beams[s, a])
            work.slope[s, a] = work.trial_slope[s, a]
    product = _dot(move, change)
    work.inverse_products[at] = where(product > 0.0, 1.0 / product, 0.0)


@kernel(**NO_ALLOCATION)
def _ascend(
    problem: BeamProblem,
    draws: Draws,
    plain_sharpness: float,
    steps: int,
    found: Detection,
    work: _Workspace,
    blocks: ComplexLanes,
    values: RealLanes,
) -> None:
    """Update the beams (block, stream, antenna) in place. A rate is that of the exact minimum over the receivers."""
    budget, spent, sums = problem.budget, work.spent, work.by_budget
    for block in range(len(blocks)):
        beams, links, rows = blocks[block], draws.links[block], draws.rows[block]
        sharpness = plain_sharpness / draws.rate_scale[block]
        for index in range(len(spent)):
            spent[index] = 1.0
        if problem.holds_powers:
            _by_budget(budget, spent, beams, beams, sums)
            for index in range(len(spent)):
                spent[index] = sums[index]
        _scale_to_budget(budget, spent, beams, sums)
        value, scale, active = every(0.0), every(0.5), sharpness == sharpness
        if steps or problem.objective != RATE:
            value = objective(problem, links, rows, sharpness, beams, found)
        if steps:
            gradient(problem, links, found, work.slope)
            _project(budget, spent, beams, work.slope, sums)
        for step in range(steps):
            if step % _RENEWAL == 0:
                curvature(problem, links, found, work.factors)
                cholesky.factorise(work.factors, work.reciprocals)
            scale = _find_direction(work, step, scale)
            predicted_gain = 2.0 * _dot(work.slope, work.direction)
            settled = problem.settled * (absolute(value) if problem.objective == RATE else every(1.0))
            active &= (settled < predicted_gain) & (predicted_gain < np.inf)
            if not count_lanes(active):
                break
            length, reached = minimum(0.5 / square_root(_dot(work.direction, work.direction)), 1.0), value
            for _ in range(_BACKTRACKS):  # a lane that has gained enough tries the same point again
                _combine(work.trial, beams, length, work.direction)
                _scale_to_budget(budget, spent, work.trial, sums)
                reached = objective(problem, links, rows, sharpness, work.trial, found)
                is_enough = value + 1e-4 * length * predicted_gain <= reached
                if count_lanes(active & is_enough) == count_lanes(active):
                    break
                length = where(is_enough, length, 0.3 * length)
            active &= value < reached
            gradient(problem, links, found, work.trial_slope)
            _project(budget, spent, work.trial, work.trial_slope, sums)
            _move_to_trial(work, step, active, beams)
            value = where(active, reached, value)
        if problem.objective == RATE:
            value = objective(problem, links, rows, every(np.inf), beams, found) / len(links)
        values[block] = value
