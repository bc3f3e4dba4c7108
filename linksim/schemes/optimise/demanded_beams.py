"""Beams for a power rule's demands. The search meets them only roughly, and the rule's solver then sets the powers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linksim.model.design import Precoding
from linksim.numerics.arrays import Complex, Ints, Real
from linksim.numerics.linalg.basis import squared_norms
from linksim.power.demands import RateDemands
from linksim.schemes.optimise.beam_rotation import equalised_if_lossless
from linksim.schemes.optimise.beam_search import BeamSearch, Rounds, best_per_draw, load, unload, with_unused_power
from linksim.schemes.scheme import DesignProblem, Scheme

# Under demands on the rates, the starts take these first rounds in turn. A soft minimum leads far, but leads most
# starts to the same optimum. Both end equally sharp, so that their values can be compared.
_OPENINGS: tuple[Rounds, ...] = (((4.0, 15), (32.0, 12), (64.0, 8)), ((16.0, 15), (64.0, 20)))
# How many of the starts go on, and the rounds that they are then given
_HEATS: tuple[tuple[int, Rounds], ...] = ((5, ((64.0, 45),)), (2, ((256.0, 30), (1024.0, 40), (8192.0, 40))))
_RANDOM_STARTS = 4  # the same for every draw; where a user has several streams, there are many local optima
_FOR_MARGINS: Rounds = ((32.0, 25),)
TOWARDS_LEAST_POWER: tuple[Rounds, ...] = (((4.0, 30),), ((4.0, 30), (16.0, 30)), ((16.0, 30), (64.0, 30)))
_WEAK_POWER = 0.01  # of a stream that was off in a start, relative to the weakest that was on
_HELD_BACK = 0.02  # the share of an uplink budget that a start leaves unused
_SAME_OPTIMUM = 1e-4  # relative
_SETTLED = 1e-5  # relative, in place of the looser end of a search for margins


def for_rates(scheme: Scheme, problem: DesignProblem, demands: RateDemands, known: Sequence[Precoding]) -> Precoding:
    """A local search from the scheme's own starts and from the `known` designs, of which the first is its proposal."""
    spec, layout, tx, snr, rule, _ = problem
    search = BeamSearch(layout, tx, snr, rule, rule.residual, demands=demands)

    def starts() -> Iterator[Complex]:
        for start in known:
            weakest = start.powers.min(axis=1, keepdims=True, where=start.powers > 0, initial=1.0)
            powers = np.maximum(start.powers, _WEAK_POWER * weakest)
            if layout.direction == "uplink":
                yield with_unused_power(layout, start.beams, powers * (1.0 - _HELD_BACK))
            else:
                yield load(start.beams, powers)
        if scheme.starts:
            yield from scheme.starts(spec, tx, snr, rule)
        size = (_RANDOM_STARTS * (len(layout.streams) > layout.users), len(layout.streams), 2 * search.links.shape[-1])
        for start in np.random.default_rng(0).normal(size=size).view(complex):
            yield np.tile(start, (tx.draws, 1, 1))

    field = [search.in_rounds(start, rounds) for start, rounds in zip(starts(), itertools.cycle(_OPENINGS))]
    for kept, rounds in _HEATS:
        ends, values = zip(*field, strict=True)
        leaders = np.array(ends)[_ranked(np.array(values))[:kept], np.arange(tx.draws)]
        field = [search.in_rounds(start, rounds) for start in leaders]
    found = equalised_if_lossless(search, best_per_draw(field), sharpness=rounds[-1][0])
    return unload(found[..., :-1] if layout.direction == "uplink" else found, known[0].beams)


def _ranked(values: Real) -> Ints:
    """(place, draw) the starts by falling `values` (start, draw). Repeats of one optimum come last.

    A soft penalty favours an optimum that breaks a floor, and its repeats would crowd out those that keep it.
    """
    order = np.argsort(-values, axis=0, kind="stable")
    falling = np.take_along_axis(values, order, axis=0)
    repeats = np.insert(falling[1:] > falling[:-1] - _SAME_OPTIMUM, 0, False, axis=0)
    return np.take_along_axis(order, np.argsort(repeats, axis=0, kind="stable"), axis=0)


def for_margins(problem: DesignProblem, target_sinr: Real, start: Precoding) -> Precoding:
    """Nearer to the largest least margin over `target_sinr` (stream,)."""
    return at_same_power(problem, target_sinr, start, _FOR_MARGINS)


def at_same_power(problem: DesignProblem, target_sinr: Real, start: Precoding, rounds: Rounds) -> Precoding:
    """A larger least margin over `target_sinr` (draw, stream), at the total power of `start`, in the downlink.

    The beams of the least power are those of the largest margin at that power.
    """
    _, layout, tx, snr, rule, _ = problem
    loaded = load(start.beams, start.powers)
    spent = squared_norms(loaded).sum(axis=1)
    search = BeamSearch(
        layout, tx, np.outer(snr, spent), rule, rule.residual, target_sinr=target_sinr, settled=_SETTLED
    )
    found = unload(search.in_rounds(loaded, rounds)[0], start.beams)
    return replace(found, powers=found.powers * spent[:, None])
