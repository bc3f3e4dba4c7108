"""The precoder of `sdma` and `rsma` under rules that set the powers separately, or maximise the least margin."""

from dataclasses import replace

import numpy as np

from linksim.model.design import Precoding
from linksim.model.layout import COMMON, Layout
from linksim.numerics.arrays import Real
from linksim.power.rule import PowerRule
from linksim.power.rules.registry import allocator_of
from linksim.schemes.builtin.rzf import regularised_inverse
from linksim.schemes.optimise.beam_search import BeamSearch, best_per_draw, load, unload
from linksim.schemes.optimise.common_on_off import choose_common
from linksim.schemes.scheme import DesignProblem
from linksim.schemes.stream_counts import private_streams

# (sharpness of the soft minimum, steps). A smoother minimum gets close to the optimum in far fewer steps.
_AT_LOW_SNR, _FROM_MATCHED, _FROM_RZF, _FINAL = (2.0, 25), (2.0, 40), (2.0, 8), (8.0, 30)
_LOW_SNR = 10.0  # of the weakest user, for a first search: at low SNR the nulls are shallow and move easily


def refined(problem: DesignProblem, rzf: Precoding) -> Precoding:
    """Beams that maximise the least SINR margin of fixed codes, or the weighted rate of adaptive ones.

    The search starts from `rzf`. It also moves the powers if the rule maximises the margin.
    """
    _, layout, tx, snr, rule, _ = problem
    found = _searched(problem, rzf)
    if not rule.common_optional:
        return found
    private = rzf.powers * (layout.stream_user != COMMON) / (1.0 - rule.common_share)
    without = _searched(problem, replace(rzf, powers=private))
    search = BeamSearch(layout, tx, snr, rule, holds_powers=True)
    _, is_better = choose_common(search, load(found.beams, found.powers), load(without.beams, without.powers))
    beams = np.where(is_better[:, None, None], found.beams, without.beams)
    return replace(found, beams=beams, powers=np.where(is_better[:, None], found.powers, private))


def _searched(problem: DesignProblem, rzf: Precoding) -> Precoding:
    spec, layout, tx, snr, rule, _ = problem
    moves_powers = allocator_of(rule).maximises_margin
    search = BeamSearch(layout, tx, snr, rule, target_sinr=rule.target_sinr, holds_powers=not moves_powers)
    powers = (rzf.powers > 0) * _needed_powers(layout, tx.mean_snr(snr), rule) if moves_powers else rzf.powers
    # RZF nulls what a spare receive antenna would reject anyway. Nearly matched beams lead to the better optima.
    matched, counts = rzf.beams.copy(), private_streams(spec)
    private = [index for index, (user, *_) in enumerate(layout.streams) if user != COMMON and counts[user - 1]]
    if private:
        matched[..., private] = regularised_inverse(tx, snr, counts, leak=1.0)
    start = load(matched, powers)
    if ((weakest := tx.mean_snr(snr).min(axis=1)) > _LOW_SNR).any():
        moved, _ = replace(search, snr=np.array(snr)[:, None] * _LOW_SNR / weakest).ascend(start, *_AT_LOW_SNR)
        start = np.where(weakest[:, None, None] > _LOW_SNR, moved, start)
    found = best_per_draw([search.ascend(start, *_FROM_MATCHED), search.ascend(load(rzf.beams, powers), *_FROM_RZF)])
    best = unload(search.ascend(found, *_FINAL)[0], rzf.beams)
    return best if moves_powers else replace(best, powers=rzf.powers)


def _needed_powers(layout: Layout, mean_snr: Real, rule: PowerRule) -> Real:
    """(draw, stream) rough start powers, on any scale. A common stream must reach the weakest user over the others."""
    targets, common = np.array(rule.target_sinr), layout.stream_user == COMMON
    alone = targets / np.where(common, mean_snr.min(axis=1, keepdims=True), mean_snr[:, layout.stream_user - 1])
    return alone + common * targets * alone[:, ~common].sum(axis=1, keepdims=True)
