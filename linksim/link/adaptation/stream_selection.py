"""Which streams to send where they disturb each other. Fewer streams leak less, and each has more power.

The search is greedy. It drops streams one by one, down to the last in each time slot, and takes the best set it meets.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from linksim import schemes
from linksim.link.adaptation.forecast import Forecast
from linksim.link.spec import Link
from linksim.model.design import Gains, per_user, weakest_stage
from linksim.model.layout import COMMON, Layout
from linksim.numerics.arrays import Mask, Real
from linksim.power.objective import user_weights, weighted_bpcu, weights_of
from linksim.power.rule import TOP_MCS_GAP_DB, PowerRule
from linksim.power.rules.fixed import even_powers
from linksim.power.rules.registry import allocator_of

_STREAMS_PER_STEP = 6  # one in so many streams is dropped before the forecast is made anew
_NO_RATE_BPCU = 1e-12
_TIE_BREAK = 1e-6  # the weight of the sum of the payloads beside the least


class Candidate(NamedTuple):
    """A set of streams for each frame."""

    powers: Real  # (draw, stream)
    utility: Real  # (frame,)
    allowed: Mask  # (frame,)


def streams_interfere(link: Link) -> bool:
    """Whether the rule's powers may let streams interfere with each other, even with exact CSI."""
    layout = schemes.layout(link.scheme)
    if allocator_of(link.rule).maximises_rate or layout.is_tdma:
        return False
    beams = len(layout.streams) - sum(len(row) - 1 for row in layout.superposed) - (layout.stream_user == COMMON).sum()
    lacks_sic = not link.receiver.cancellation.uses_others_words and (layout.cancelled & layout.foreign).any()
    return bool(beams > link.scheme.antennas.bs or lacks_sic or _superposed_without_sic(layout))


def _superposed_without_sic(layout: Layout) -> bool:
    """Whether two streams share a subchannel, and neither is cancelled before the other is decoded."""
    cancelled = layout.cancelled[layout.own_stage]  # (stream, stream)
    separated = cancelled | cancelled.T | np.eye(len(cancelled), dtype=bool)
    return not all(separated[np.ix_(streams, streams)].all() for streams in layout.superposed)


def reallocated(layout: Layout, powers: Real, kept: Mask) -> Real:
    """(..., stream). A dropped stream's power goes to its user's `kept` streams, or else to those of its budget."""
    same_budget = layout.stream_budget[:, None] == layout.stream_budget
    left = powers * kept
    for recipients in (same_budget & (layout.stream_user[:, None] == layout.stream_user), same_budget):
        held = left @ recipients
        left = left * np.divide(powers @ recipients, held, out=np.zeros_like(held), where=held > 0)
    return left


def has_power(link: Link, powers: Real) -> Mask:
    """(draw, stream) to (frame, stream): in any fade."""
    return np.asarray((powers > 0).reshape(-1, link.fades, powers.shape[1]).any(axis=1))


def least_level(payload_bits: Real, rule: PowerRule) -> Real:
    """(frame,) the least of the payloads (frame, user) over their weights."""
    weights = weights_of(rule.weights, payload_bits.shape[1])
    return (payload_bits[:, weights > 0] / weights[weights > 0]).min(axis=1)


def fairness(payload_bits: Real, rule: PowerRule) -> Real:
    """`least_level`, where the sum of the payloads breaks a tie."""
    return least_level(payload_bits, rule) + _TIE_BREAK * payload_bits.sum(axis=1)


def utility(forecast: Forecast, powers: Real, gains: Gains) -> Real:
    """(frame,) the weighted payload. Unless the rule maximises that, fairness or the users served count first."""
    payload, rule = forecast.payload_bits(powers, gains), forecast.link.rule
    if allocator_of(rule).equalises_rates:
        return fairness(payload, rule)
    weighted = payload @ user_weights(gains.layout, rule.weights)
    if allocator_of(rule).maximises_rate:
        return weighted
    return weighted + (payload > 0).sum(axis=1) * forecast.thresholds.payload_bits.max() * powers.shape[1]


def _without_one(forecast: Forecast, gains: Gains, powers: Real, kept: Mask) -> Mask:
    """(frame, stream) `kept`, less the stream of least use. It compares Shannon rates, which have no lowest MCS."""
    link, layout, (frames, streams) = forecast.link, gains.layout, kept.shape
    signal, interference, start = (
        values.reshape(frames, link.fades, *values.shape[1:]).mean(axis=1)
        for values in (gains.signal, gains.interference, powers)
    )
    without = kept[:, None] & ~np.eye(streams, dtype=bool)  # (frame, dropped stream, stream)
    options = reallocated(layout, start[:, None], without)
    sinr = weakest_stage(layout, options[..., layout.stage_stream] * signal[:, None] / (1 + options @ interference.mT))
    useful = np.minimum(sinr, forecast.thresholds.top_sinr[layout.stream_slot]) / 10 ** (TOP_MCS_GAP_DB / 10)
    rates_bpcu = per_user(layout, np.log2(1 + useful) * layout.stream_time_share)
    if allocator_of(link.rule).maximises_rate:
        value = rates_bpcu @ user_weights(layout, link.rule.weights)
    else:
        value = np.log(rates_bpcu + _NO_RATE_BPCU).sum(axis=2)
    may_go = kept & (kept.astype(int) @ (layout.stream_slot[:, None] == layout.stream_slot) > 1)
    goes = np.where(may_go, value, -np.inf).argmax(axis=1)
    return kept & ~(may_go & (np.arange(streams) == goes[:, None]))


def candidates(forecast: Forecast, start: Real) -> Iterator[Candidate]:
    """The powers `start` (draw, stream), and then ever fewer streams.

    Unless the rule maximises the rate, a set is allowed only if it pays even without the dropped streams' power, and
    no user loses all its payload. Under a rule for fairness, no user loses its last stream.
    """
    link, layout, gains = forecast.link, forecast.layout, forecast.backed_off_gains(start)
    kept, served = has_power(link, start), forecast.payload_bits(start, gains) > 0
    at_start = utility(forecast, start, gains)
    yield Candidate(start, at_start, np.ones(len(kept), bool))
    count = len(layout.streams)
    while count > len(layout.slot_shares):
        before = kept
        for _ in range(max(1, count // _STREAMS_PER_STEP)):
            kept, count = _without_one(forecast, gains, start, kept), count - 1
        if (kept == before).all():
            return
        in_fades = np.repeat(kept, link.fades, axis=0)
        powers = reallocated(layout, start, in_fades)
        sampled = forecast.sampled_gains(powers)
        gains, allowed = forecast.backed_off_gains(powers, sampled), np.ones(len(kept), bool)
        if not allocator_of(link.rule).maximises_rate:
            muted = start * in_fades
            allowed &= ((forecast.payload_bits(powers, gains) > 0) >= served).all(axis=1)
            allowed &= utility(forecast, muted, forecast.backed_off_gains(muted, sampled)) >= at_start
        if allocator_of(link.rule).equalises_rates:
            allowed &= ((kept @ layout.stream_shares > 0) >= (has_power(link, start) @ layout.stream_shares > 0)).all(1)
        yield Candidate(powers, utility(forecast, powers, gains), allowed)


def best_candidate(options: Iterable[Candidate]) -> Candidate:
    """Frame by frame. Of equal ones it is the first; but while none carries anything, the one with fewer streams."""
    best, *others = options
    for other in others:
        better = other.allowed & ((other.utility > best.utility) | (best.utility == 0))
        in_fades = np.repeat(better, len(best.powers) // len(better))[:, None]
        powers = np.where(in_fades, other.powers, best.powers)
        best = best._replace(powers=powers, utility=np.where(better, other.utility, best.utility))
    return best


def most_payload(forecast: Forecast) -> Candidate:
    """The best streams under a rule that maximises the rate."""
    link, precoding = forecast.link, forecast.precoding
    best = best_candidate(candidates(forecast, precoding.powers))
    if link.fades == 1:
        return best
    # Powers that follow each fade leave holes in a codeword, so even ones may be the better start.
    even = even_powers(forecast.layout, precoding.has_beam, link.rule)
    return best_candidate([best, best_candidate(candidates(forecast, even))])


def for_gaussian_signals(forecast: Forecast, selected: Real) -> Real:
    """(draw, stream) frame by frame, the `selected` powers or the rule's own: those with the higher expected rate."""
    link, start = forecast.link, forecast.precoding.powers

    def expected_bpcu(powers: Real) -> Real:
        rates_bpcu = [weighted_bpcu(gains, powers, link.rule.weights) for gains in forecast.sampled_gains(powers)]
        return np.asarray(np.mean(rates_bpcu, axis=0).reshape(-1, link.fades).mean(axis=1))

    return np.where(np.repeat(expected_bpcu(selected) > expected_bpcu(start), link.fades)[:, None], selected, start)
