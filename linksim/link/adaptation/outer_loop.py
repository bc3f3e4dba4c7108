"""Adaptation's outer loop: the least margins at which each user meets its BLER target on inexact CSI.

They are found once for a point, on fixed probe frames. Nothing is decoded: a block fails as its code's AWGN curve says
at the SINR that it really meets.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import getitem
from typing import NamedTuple, TypeAlias

import numpy as np

from linksim import schemes
from linksim.channels.spec import ChannelSpec
from linksim.link.adaptation.effective_sinr import highest
from linksim.link.adaptation.forecast import Forecast, by_mcs, log_effective_sinr, true_gains
from linksim.link.adaptation.mcs_choice import load_with_backoff, select_streams
from linksim.link.adaptation.stream_selection import candidates
from linksim.link.adaptation.time_sharing import time_shares, users_share_a_slot
from linksim.link.backoff import RAYLEIGH_DEVIATION, Backoff, Margins, rayleigh_margin
from linksim.link.batching import batch_frames, split
from linksim.link.frame_seeds import FrameSeeds
from linksim.link.mcs_thresholds import McsThresholds
from linksim.link.slot.grid_design import GridDesign, SlotCsir
from linksim.link.spec import Link
from linksim.link.transmitter import OFF
from linksim.model.csi import Channel, Csi
from linksim.model.design import Precoding, Snr, per_user, weakest_stage
from linksim.model.layout import Layout
from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.phy.thresholds import threshold_db
from linksim.power.objective import user_weights
from linksim.power.rules.registry import allocator_of

_PROBE_SEED = 1 << 64  # beyond the seeds of runs
_SAMPLES, _SAMPLES_OVER_FADES = 32, 16
_STRATUM = 8  # frames that are drawn for each sample
_PROBE_ERRORS = 200  # the probe has frames for so many lost blocks a stream, within the next two limits
_MOST_PROBE_WORK = 1 << 14  # it counts each stream in each fade
_LEAST_PROBE_FRAMES = (128, 1024)  # at a high and at a low target
_SEARCH_COST = 4  # a scheme that searches for its beams or combiners gets so many times fewer frames
_FEWEST_ERRORS = 10  # a probe that allows a user fewer cannot tell a margin
_LOW_TARGET = 0.05
_CONFIDENCE = 2.0  # standard errors of the probe's BLER
_MARGINS = np.append(0.0, np.geomspace(0.3, 1000.0, 140))
_EXPONENTS = (1.0, 0.5, 0.0)  # for the MCS: see `spread`
_FIRST_ROUND = 4  # has so many times fewer frames than the second
_WATERFALL = np.array([0.95, 0.7, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 1e-9])

_Offsets: TypeAlias = tuple[Complex, ...]  # per user (frame, fade, M_k, N)


class _Batch(NamedTuple):
    precoding: Precoding
    csi: Csi
    frame_numbers: Ints


class _Probe(NamedTuple):
    margins: Real  # (frame, stream, mcs) see `Forecast.margins`
    bler: Real  # (frame, stage, mcs) with perfect SIC. A last column of zeros serves OFF
    earlier: Mask  # (frame or 1, stage, stage) see `DecodingOrder.earlier`


def calibrated(link: Link, channel: ChannelSpec, pilot_snr: Snr | None = None) -> Link:
    """`link` with the backoff that its adaptive codes need for what is known of `channel`, if any."""
    if not isinstance(thresholds := link.coding, McsThresholds) or channel.knowledge.exact:
        return link

    def drawn(unit: int, frames: int, source: ChannelSpec = channel) -> Csi:
        return source.unit(_PROBE_SEED, unit, frames)(pilot_snr or link.snr)

    layout, size = schemes.layout(link.scheme), channel.knowledge.fades_per_design
    rayleigh = np.full(len(layout.streams), rayleigh_margin(thresholds.stage_bler))
    pool = drawn(0, _STRATUM * (_SAMPLES if link.fades == 1 else _SAMPLES_OVER_FADES), replace(channel, cell=None))
    true_offsets, rx_offsets = _stratified(
        *(_offsets(view, pool, link.fades, size > 1 or bool(channel.in_slot)) for view in (pool.true, pool.rx))
    )
    backoff = Backoff(true_offsets, rx_offsets, size, rayleigh, Margins(rayleigh))
    frames = _probe_frames(link, thresholds)

    # A short first round settles the time sharing. It also raises the margins of the streams that are far worse than
    # forecast, so that they get no power.
    first = list(_precoded(link, drawn(1, frames // _FIRST_ROUND)))
    backoff = replace(backoff, time_sharing=_time_sharing(replace(link, backoff=backoff), thresholds, first))
    probe = _probed(replace(link, backoff=backoff), thresholds, first)[0]
    starts = [rayleigh]
    if thresholds.target_bler < _LOW_TARGET:  # so far out, a tail that is lighter than Rayleigh's needs much less
        starts.append(rayleigh / 2)

    second, tried, probes = list(_precoded(link, drawn(2, frames))), [], []
    for start in starts:
        backoff = replace(backoff, power_margins=_raised_margins(layout, thresholds, probe, start, 0.0))
        for exponent, own in zip(_EXPONENTS, _probed(replace(link, backoff=backoff), thresholds, second), strict=True):
            margins = Margins(_least_margins(layout, thresholds, own, rayleigh), exponent)
            tried.append(replace(backoff, mcs_margins=margins))
            probes.append(own)
    return replace(link, backoff=tried[_best_probe(link, thresholds, probes, [own.mcs_margins.sizes for own in tried])])


def _probe_frames(link: Link, thresholds: McsThresholds) -> int:
    scheme, streams = schemes.scheme_of(link.scheme), len(schemes.layout(link.scheme).streams)
    searches = (scheme.optimise or scheme.combiners_need_powers) and allocator_of(link.rule).follows_rates
    most = _MOST_PROBE_WORK // (streams * link.fades * (_SEARCH_COST if searches else 1))
    least = int(np.clip(_FEWEST_ERRORS / thresholds.target_bler, *_LEAST_PROBE_FRAMES))
    return max(least, min(round(_PROBE_ERRORS / thresholds.target_bler), most))


def _time_sharing(link: Link, thresholds: McsThresholds, batches: list[_Batch]) -> float:
    """`Backoff.time_sharing`: enough to win back the spare time that the CSI error causes, and no more.

    A scheme may be behind time sharing even with exact CSI. Winning that back too would let an error help it.
    """
    if allocator_of(link.rule).maximises_rate or not users_share_a_slot(schemes.layout(link.scheme)):
        return 0.0

    def spare_time(link: Link, batches: Iterable[_Batch]) -> Real:
        forecasts = (Forecast(link, thresholds, *batch) for batch in batches)
        found = (time_shares(forecast, list(candidates(forecast, forecast.precoding.powers))) for forecast in forecasts)
        return np.concatenate([shares.spare for shares in found])

    spare = spare_time(link, batches)
    if not (to_win := np.maximum(spare, 0).mean()):
        return 0.0
    exact, true = replace(link, backoff=None), Csi.joined([Csi.perfect(batch.csi.true) for batch in batches])
    return float(np.clip((spare - spare_time(exact, _precoded(exact, true))).mean() / to_win, 0, 1))


def _best_probe(link: Link, thresholds: McsThresholds, probes: list[_Probe], margins: list[Real]) -> int:
    """The one that sends most at its margins: weighted if the rule maximises that, and else proportionally fair."""
    layout = schemes.layout(link.scheme)
    mcs = np.array([highest(probe.margins >= own[:, None]) for probe, own in zip(probes, margins, strict=True)])
    bits = per_user(layout, (thresholds.payload_bits[layout.stream_slot, mcs] * (mcs != OFF)).mean(axis=1))
    if allocator_of(link.rule).maximises_rate:
        return int((bits @ user_weights(layout, link.rule.weights)).argmax())
    return int(np.log1p(bits).sum(axis=1).argmax())


def _least_margins(layout: Layout, thresholds: McsThresholds, probe: _Probe, rayleigh: Real) -> Real:
    """(stream,) margins that meet the target.

    Where the probe is too short to tell, they go on from it as Rayleigh fading would ask, but not beyond `rayleigh`.
    """
    found = _raised_margins(layout, thresholds, probe, np.zeros_like(rayleigh), _CONFIDENCE)
    mcs, start = highest(probe.margins >= found[:, None]), found.copy()
    blocks, is_safe = (mcs != OFF).sum(axis=0) @ (layout.stream_shares > 0), _shown_safe(layout, thresholds, probe, mcs)
    for user, allowed_errors in enumerate(blocks * thresholds.target_bler):
        if allowed_errors < _FEWEST_ERRORS:
            unsure, further = layout.stream_shares[:, user] > 0, np.inf
            if allowed_errors:  # a user that gets no block asks nothing of the others
                unsure |= _streams_affecting(layout, probe, np.arange(layout.users) == user) & ~is_safe
                further = np.log(_FEWEST_ERRORS / allowed_errors) / RAYLEIGH_DEVIATION  # each nat divides the BLER by e
            start[unsure] = np.maximum(start, np.minimum(found + further, rayleigh))[unsure]
    return _raised_margins(layout, thresholds, probe, start, _CONFIDENCE)


def _shown_safe(layout: Layout, thresholds: McsThresholds, probe: _Probe, mcs: Ints) -> Mask:
    """(stream,) those with enough blocks at `mcs` (frame, stream) to show that all their stages keep their target."""
    blocks, fails = (mcs != OFF).sum(axis=0), _stage_blers(layout, probe, mcs)
    bound = fails.sum(axis=0) + _CONFIDENCE * np.linalg.norm(fails, axis=0)
    spare = weakest_stage(layout, thresholds.stage_bler * blocks[layout.stage_stream] - bound)
    return (blocks * thresholds.target_bler >= _FEWEST_ERRORS) & (spare >= 0)


def _stage_blers(layout: Layout, probe: _Probe, mcs: Ints) -> Real:
    """(frame, stage) at `mcs` (frame, stream)."""
    return np.take_along_axis(probe.bler, mcs[:, layout.stage_stream, None], axis=2)[..., 0]


def _offsets(view: Channel, csi: Csi, fades: int, grouped: bool) -> _Offsets:
    """Per user (frame, fade, M_k, N), from the CSIT to `view`. A group's CSIT has no phase for each subcarrier."""
    found = []
    for h, true, known in zip(view.h, csi.true.h, csi.tx.h, strict=True):
        turn = np.exp(1j * np.angle(np.sum(known * true.conj(), axis=(1, 2), keepdims=True))) if grouped else 1.0
        found.append((turn * h - known).reshape(-1, fades, *h.shape[1:]))
    return tuple(found)


def _stratified(true_offsets: _Offsets, rx_offsets: _Offsets) -> tuple[_Offsets, _Offsets]:
    """One frame in `_STRATUM`, at even quantiles of each user's error energy, so that equal users get alike samples."""

    def rows(true: Complex, rx: Complex) -> Ints:
        return np.argsort((abs(true) ** 2 + abs(rx) ** 2).sum(axis=(1, 2, 3)), kind="stable")[_STRATUM // 2 :: _STRATUM]

    chosen = list(map(rows, true_offsets, rx_offsets))
    return tuple(map(getitem, true_offsets, chosen)), tuple(map(getitem, rx_offsets, chosen))


def _precoded(link: Link, csi: Csi) -> Iterator[_Batch]:
    """The frames of `csi` in batches, each with the rule's beams and powers."""
    for part in split(range(csi.true.draws // link.fades), batch_frames(link)):
        draws = csi.take(slice(part.start * link.fades, part.stop * link.fades))
        precoding = schemes.precode(link.scheme, draws.for_powers(), link.snr, link.rule, link.plans_without_sic)
        yield _Batch(precoding, draws, np.array(part))


def _probed(link: Link, thresholds: McsThresholds, batches: Iterable[_Batch]) -> list[_Probe]:
    """Adapt to the `batches`, and rate every MCS on their true channels. There is one probe for each exponent."""
    layout, margins, logs, orders = schemes.layout(link.scheme), [], [], []
    for batch in batches:
        forecast, selected = select_streams(Forecast(link, thresholds, *batch))
        powers = load_with_backoff(forecast, selected)
        design = schemes.receive(link.scheme, replace(forecast.precoding, powers=powers), batch.csi.rx, link.snr)
        orders.append(design.order.of_frames(link.fades))
        margins.append(forecast.margins(powers, _EXPONENTS))
        if link.path.slot:
            seeds = FrameSeeds.draw(link, _PROBE_SEED, int(batch.frame_numbers[0]), len(batch.frame_numbers))
            csir = SlotCsir.of(link, design.precoding, batch.csi, seeds)
            design = GridDesign.of(link, design.precoding, csir)
        sinr = true_gains(link, thresholds, design, batch.csi).sinr(design.precoding.powers)
        logs.append(log_effective_sinr(link.at_receivers, thresholds, sinr))
    slots = layout.stream_slot[layout.stage_stream]
    sinr_db = by_mcs(thresholds, np.concatenate(logs, axis=1), slots).mT * 10 / np.log(10)
    bler = np.zeros((*sinr_db.shape[:2], sinr_db.shape[2] + 1))
    for slot, mcs in np.argwhere(thresholds.required_sinr < np.inf):
        code, stages = thresholds.codes[thresholds.code_index[slot, mcs]], slots == slot
        needed_db = np.array([threshold_db(code, level, thresholds.iterations) for level in _WATERFALL])
        known = needed_db < np.inf
        logs_of_bler = np.interp(sinr_db[:, stages, mcs], needed_db[known], np.log(_WATERFALL[known]), left=0.0)
        bler[:, stages, mcs] = np.exp(logs_of_bler)
    earlier = np.concatenate([order.earlier for order in orders]) if orders[0].varies else orders[0].earlier
    return [_Probe(of_exponent, bler, earlier) for of_exponent in np.concatenate(margins, axis=1)]


def _streams_affecting(layout: Layout, probe: _Probe, users: Mask) -> Mask:
    """(stream,) the streams whose errors can cost one of the `users` (user,) a block."""
    own = (layout.delivers[users] > 0).any(axis=0)
    return np.isin(np.arange(len(layout.streams)), layout.stage_stream[own | probe.earlier[:, own].any(axis=(0, 1))])


def _raised_margins(layout: Layout, thresholds: McsThresholds, probe: _Probe, start: Real, confidence: float) -> Real:
    """(stream,) from `start`, the margin of the stream that fails most often rises until all users meet the target.

    An error is taken to cost every later block at its receiver.
    """
    margins, own = start.copy(), (layout.delivers > 0).T.astype(float)
    up_to = (probe.earlier | np.eye(len(own), dtype=bool)).mT.astype(float)
    mcs = highest(probe.margins >= margins[:, None])
    while True:
        sent, fails = mcs[:, layout.stage_stream] != OFF, _stage_blers(layout, probe, mcs)
        logs = np.log1p(-np.minimum(fails, 1 - 1e-12)).reshape(len(up_to), -1, len(own))
        lost = (-np.expm1(logs @ up_to).reshape(sent.shape) * sent) @ own  # (frame, user)
        bound = lost.sum(axis=0) + confidence * np.linalg.norm(lost, axis=0)
        misses = bound > thresholds.target_bler * (sent.sum(axis=0) @ own)
        suspects = _streams_affecting(layout, probe, misses) & (margins < _MARGINS[-1])
        if not suspects.any():
            return margins
        stage_bler = fails.sum(axis=0) / np.maximum(sent.sum(axis=0), 1)
        stage = np.where(suspects[layout.stage_stream], stage_bler, -1.0).argmax()
        stream = layout.stage_stream[stage]
        margins[stream] = _MARGINS[np.searchsorted(_MARGINS, margins[stream], side="right")]
        mcs[:, stream] = highest(probe.margins[:, stream] >= margins[stream])
