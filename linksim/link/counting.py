"""A batch's results as counts that can be added. Their names and shapes are part of the store's format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from linksim.link.frames import FrameBatch, in_any_fade, simulate
from linksim.link.ideal.blocks import stage_rates_bpcu
from linksim.link.ideal.finite_length import FINITE_KINDS
from linksim.link.ideal.rates import stage_sinr, user_rates_bpcu
from linksim.link.power_counts import fair_counts, power_counts
from linksim.link.receiver.replicas import AS_NOISE, SLICED
from linksim.link.receiver.schedule import SCHEDULES
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.link.transmitter import OFF
from linksim.model.csi import Csi
from linksim.model.decoding_order import DecodingOrder
from linksim.model.design import Snr
from linksim.model.layout import COMMON
from linksim.montecarlo.counts import add
from linksim.montecarlo.job import FIRST_PREFIX, Counts
from linksim.numerics.arrays import Array, Ints, Mask, Real

OUTAGE_KINDS = ("outage", "sic_outage", "chain_outage")  # the columns, from the least to the largest


@dataclass(frozen=True)
class Weights:
    """How much each frame of a batch counts."""

    of_frames: Real | None = None  # (frame,); None counts every frame once, in whole numbers

    def total(self, per_frame: Array, frames: Ints | slice = slice(None)) -> Array:
        """Over the last axis, which has the `frames`."""
        return per_frame.sum(axis=-1) if self.of_frames is None else per_frame @ self.of_frames[frames]

    def histogram(self, bins: Ints, size: int, frames: Ints | slice = slice(None)) -> Array:
        """(size,) from `bins`, which has a bin for each of the `frames`."""
        if self.of_frames is None:
            return np.bincount(bins, minlength=size)
        return np.bincount(bins, self.of_frames[frames], minlength=size).astype(float)

    def pairs(self, first: Mask, second: Mask, frames: Ints) -> Array:
        """(row, row) how often a row of `first` (row, frame) and one of `second` hold together."""
        if self.of_frames is None:
            return (first.astype(np.float32) @ second.T).astype(np.int64)
        return first * self.of_frames[frames] @ second.T


def count_unit(
    link: Link, draw: Callable[[Snr], Csi], seed: int, block: int, first_frame: int, frames: range
) -> Counts:
    """`frames` of the block of draws that starts at `first_frame`, with the time of each part of the chain."""
    watch = Stopwatch()
    csi = draw(link.snr)
    watch.lap("channel draws")
    totals: Counts = {}
    for batch in simulate(link, csi, seed, block, frames, watch):
        totals = add(totals, counts_of(link, batch, Weights(), watch) | records_of(batch, first_frame))
    return totals | watch.counts()


def counts_of(link: Link, batch: FrameBatch, weights: Weights, watch: Stopwatch) -> Counts:
    """All counts that are sums over frames."""
    counts = _stages(batch, weights) | _users(batch, weights) | _gaussian(link, batch, weights)
    counts |= _work(link, batch, weights) | power_counts(link, batch, weights.total)
    watch.lap("counting")
    counts |= _propagation(link, batch, weights) | _genie_pairing(link, batch, weights)
    watch.lap("propagation counts")
    return counts


def block_counts(link: Link, batch: FrameBatch) -> Counts:
    """The part of `counts_of` that counts blocks and their errors."""
    once = Weights()
    return _stages(batch, once) | _causes(link, batch, once) | _frame_errors(batch, once)


def records_of(batch: FrameBatch, first_frame: int) -> Counts:
    """Counts that are never weighted: the numbers of the failed frames, and second moments for the intervals."""
    by_stage = np.array([batch.wrong_bits, batch.k * batch.decoded, batch.genie_wrong_bits], float)
    bits = (batch.design.layout.owns @ by_stage).swapaxes(0, 1)  # (user, wrong/sent/the genie's wrong, frame)
    moments = bits @ bits.mT
    first = first_frame + batch.frames.start
    failed = {
        f"{FIRST_PREFIX}failed_{user}": first + wrong_bits.nonzero()[0] for user, wrong_bits in enumerate(bits[:, 0], 1)
    }
    return failed | {
        "bit_moments": moments[:, :2, :2],
        "genie_bit_moments": moments[:, :0:-1, :0:-1],
        "delivered_squares": (batch.delivered**2).sum(axis=0),
    }


def _stages(batch: FrameBatch, weights: Weights) -> Counts:
    """Counts of blocks and bits, all (stage,)."""
    per_frame = {
        "blocks": batch.decoded,
        "block_errors": batch.wrong,
        "genie_errors": batch.genie_wrong,
        "bit_errors": batch.wrong_bits,
        "genie_bit_errors": batch.genie_wrong_bits,
        "bits": batch.k * batch.decoded,
        "undetected_errors": batch.wrong & batch.crc_passed,
    }
    return {name: weights.total(values) for name, values in per_frame.items()}


def _frame_errors(batch: FrameBatch, weights: Weights) -> Counts:
    return {"frame_errors": weights.total(batch.user_blocks[1] > 0)}


def _users(batch: FrameBatch, weights: Weights) -> Counts:
    counts = _frame_errors(batch, weights) | {
        "delivered_bits": weights.total(batch.delivered.T),
        "genie_delivered_bits": weights.total(batch.delivered_bits(batch.genie_wrong).T),
    }
    blocks = batch.user_blocks
    for user, (real, genie) in enumerate(_tables(batch, weights, blocks[0], blocks[1:]), 1):
        counts[f"frames_{user}"], counts[f"genie_frames_{user}"] = real, genie
    return counts


def _tables(batch: FrameBatch, weights: Weights, blocks: Real, lost: Real) -> Iterator[Array]:
    """By user, [kind, blocks, lost] the frames with so many `blocks` and `lost` ones, both (kind, user, frame)."""
    sizes = batch.design.layout.owns.sum(axis=1, dtype=int) + 1
    cells = (blocks * sizes[:, None] + lost).astype(int)
    for user, size in enumerate(sizes.tolist()):
        yield np.array([weights.histogram(of_kind, size**2) for of_kind in cells[:, user]]).reshape(-1, size, size)


def _work(link: Link, batch: FrameBatch, weights: Weights) -> Counts:
    """(user,) the work of the receiver that serves each user."""
    layout, schedule = batch.design.layout, SCHEDULES[link.receiver.schedule]
    serves, stages = layout.serves, layout.serves[:, layout.stage_receiver_index]  # (user, receiver or stage)
    decodes = stages @ weights.total(batch.decodes)
    detections = serial = serves @ weights.total(schedule.depth(batch.order, batch.decodes, batch.coupled))
    if schedule.in_order:  # each stage has a detection of its own, also one that is only sliced
        detections, rule = decodes, link.receiver.cancellation
        if rule.for_others == SLICED:
            sliced = (batch.k > 0) & ~rule.decoded_stages(layout)[:, None]
            detections = decodes + stages @ weights.total(sliced)
    iterations = stages @ weights.total(batch.iterations if batch.all_iterations is None else batch.all_iterations)
    return {"decodes": decodes, "serial_decodes": serial, "detections": detections, "decoder_iterations": iterations}


def _outage_counts(batch: FrameBatch, weights: Weights, carried: Mask) -> Counts:
    """`carried` (frame, stream) is False where no channel carries the stream."""
    layout, ideal = batch.design.layout, batch.ideal
    lost = np.array([ideal.outage, ideal.sic_outage, ideal.chain_outage]) & batch.decoded
    counts = {f"{kind}s": total for kind, total in zip(OUTAGE_KINDS, weights.total(lost), strict=True)}
    # Without fading, the outage is a step. How far each rate is from its threshold tells where that lies.
    counts["outage_rates_bpcu"] = np.array([weights.total(ideal.rates_bpcu.T), weights.total(ideal.needed_bpcu.T)])
    # `outage` is a share of the blocks that were sent. The other two count a block without a channel as lost.
    blocks = batch.user_blocks[0]
    if not carried.all():
        unsent = np.array([False, True, True])[:, None, None] & ~carried.T[layout.stage_stream]
        blocks, lost = layout.owns @ (batch.decoded | unsent), lost | unsent
    for user, table in enumerate(_tables(batch, weights, blocks, layout.owns @ lost.astype(float)), 1):
        counts[f"outage_frames_{user}"] = table
    return counts


def _finite_counts(batch: FrameBatch, weights: Weights, carried: Mask) -> Counts:
    """As the outages with perfect SIC and along the chain. The moments are of each frame's losses and blocks."""
    layout, counts = batch.design.layout, Counts()
    blocks, unsent = batch.user_blocks[0], 0.0 if carried.all() else layout.owns @ ~carried.T[layout.stage_stream]
    of_frames = np.ones(len(carried)) if weights.of_frames is None else weights.of_frames
    for kind, lost, missing in zip(FINITE_KINDS, batch.ideal.finite_blers, (0.0, unsent), strict=True):
        pairs = np.array([layout.owns @ lost.T, blocks]) + missing  # (lost/blocks, user, frame)
        counts |= {f"{kind}s": of_frames @ lost, f"{kind}_moments": np.einsum("auf,buf->uab", pairs, pairs)}
    return counts


def _gaussian(link: Link, batch: FrameBatch, weights: Weights) -> Counts:
    """Gaussian rates and outage on the same draws. The rates are from before powers are fitted to an MCS."""
    design, layout, receiver = batch.design, batch.design.layout, link.receiver
    precoding = design.precoding
    rates_bpcu = batch.ideal.rates_bpcu
    if batch.unadapted or receiver.other_user_is_noise:
        rated = batch.unadapted() if batch.unadapted else batch.ideal.design
        rates_bpcu = stage_rates_bpcu(link.at_receivers, stage_sinr(rated, receiver))
    user_bpcu = user_rates_bpcu(layout, receiver, rates_bpcu)
    carried = np.ones(batch.choice.shape, bool)
    if not batch.ideal.rates_bpcu.all():  # a stream that has a rate has a beam, and the rates are faster to check
        carried = in_any_fade(precoding.has_beam, link.fades)
    counts = {
        **_outage_counts(batch, weights, carried),
        **_finite_counts(batch, weights, carried),
        "without_channel": weights.total(np.asarray(~carried).T)[layout.stage_stream],
        "gaussian_bpcu": weights.total(user_bpcu.T),
        **fair_counts(link, user_bpcu, weights.total),
        "unconverged": np.array(0 if precoding.unconverged is None else precoding.unconverged.sum()),
    }
    if precoding.gap_bpcu is not None:
        counts["solver_gap_bpcu"] = np.array(precoding.gap_bpcu.sum() / link.fades)
    return counts


def _same_receiver(order: DecodingOrder) -> tuple[Mask, Mask]:
    """(stage, stage) whether the second is at the first one's receiver; (frame or 1, ...) if it is earlier too."""
    same = order.layout.stage_receiver[:, None] == order.layout.stage_receiver
    stages = np.arange(len(same))
    return same, order.earlier if order.varies else (same & (stages < stages[:, None]))[None]


def _propagation(link: Link, batch: FrameBatch, weights: Weights) -> Counts:
    wrong, failed = batch.wrong, np.flatnonzero(batch.wrong.any(axis=0))
    lost, (same_receiver, before) = wrong[:, failed], _same_receiver(batch.order.take(failed))
    follows = (
        (before & lost.T[:, None]).any(axis=2).T if batch.order.varies else before[0] @ lost.astype(np.float32) > 0
    )
    first, induced = lost & ~follows, lost & ~batch.genie_wrong[:, failed]
    return _causes(link, batch, weights) | {
        # [first wrong stage at a receiver, stage]
        "after_first": weights.pairs(first, lost, failed) * same_receiver,
        "induced_after_first": weights.pairs(first, induced, failed) * same_receiver,
        "estimate_errors": weights.total(wrong & batch.lost_to_estimate),
        # [stage, in all frames / in those whose first decode failed]
        "residual": weights.total(np.array([batch.residual, batch.residual * batch.first_pass_wrong])).T,
        "residual_blocks": weights.total(np.array([batch.k > 0, batch.first_pass_wrong])).T,
        "estimate_miss": weights.total(batch.estimate_miss),
    }


def _genie_pairing(link: Link, batch: FrameBatch, weights: Weights) -> Counts:
    """Joint moments of the receiver's and the genie's errors, for the cost of error propagation."""
    lost = batch.user_blocks[1:].swapaxes(0, 1)  # (user, real/genie, frame)
    lost = lost if weights.of_frames is None else lost * weights.of_frames
    return {"genie_moments": lost @ lost.mT, "after_cancelling": weights.total(_after_cancelling(link, batch))}


def _after_cancelling(link: Link, batch: FrameBatch) -> Mask:
    """(stage, frame) the blocks from which the receiver may subtract a stream by its own decisions."""
    layout, rule = batch.design.layout, link.receiver.cancellation
    same_receiver, before = _same_receiver(batch.order)
    if link.receiver.passes > 1:
        subtracted = layout.streams_of(same_receiver & ~np.eye(len(same_receiver), dtype=bool))[None]
    else:
        subtracted = batch.order.cancelled if batch.order.varies else layout.streams_of(before[0])[None]
        subtracted = subtracted & SCHEDULES[link.receiver.schedule].in_order  # (frame or 1, stage, stream)
    subtracted &= ~(layout.foreign & (rule.for_others == AS_NOISE)) & (not rule.sees_truth)
    # A later pass makes new combiners, which any stream may reach.
    reaches = batch.coupled if link.receiver.passes == 1 else batch.choice != OFF
    return batch.decoded & np.einsum("...t,...t->...", reaches, subtracted.swapaxes(0, 1))


def _causes(link: Link, batch: FrameBatch, weights: Weights) -> Counts:
    """The induced errors, by whose wrong stages reached them: [stage, none / the same user's / another's / both]."""
    layout = batch.design.layout
    (same_receiver, before), (stage, frame) = _same_receiver(batch.order), np.nonzero(batch.wrong & ~batch.genie_wrong)
    causes = batch.first_pass_wrong[:, frame].T  # (error, stage)
    if link.receiver.passes == 1:
        causes &= before[frame % len(before), stage] & batch.coupled[stage, frame][:, layout.stage_stream]
        causes &= SCHEDULES[link.receiver.schedule].in_order
    else:  # a later pass combines all antennas and comes after every stage
        causes &= (same_receiver & ~np.eye(len(same_receiver), dtype=bool))[stage]
    users = layout.stream_user[layout.stage_stream]
    same_user = users[stage, None] == users
    subtracted = link.receiver.cancellation.uses_others_words | (users == COMMON)
    kind = (causes & same_user).any(axis=1) + 2 * (causes & ~same_user & subtracted).any(axis=1)
    return {"induced_by": weights.histogram(stage * 4 + kind, 4 * len(users), frame).reshape(-1, 4)}
