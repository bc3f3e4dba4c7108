"""Simulate the frames of one unit in batches: plan, transmit, and run each receiver beside its genie."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from linksim import schemes
from linksim.link.adaptation.mcs_choice import Adapted, adapt
from linksim.link.batch_plan import BatchPlan
from linksim.link.batching import batch_frames, most_bits_per_symbol, split
from linksim.link.frame_format import format_of
from linksim.link.frame_seeds import FrameSeeds
from linksim.link.ideal.blocks import IdealBlocks
from linksim.link.ideal.transceiver import IdealTransceiver
from linksim.link.receiver.cancellation import GENIE
from linksim.link.receiver.chain import Attempt, Chain
from linksim.link.receiver.reception import Reception
from linksim.link.receiver.schedule import SCHEDULES
from linksim.link.receiver.soft_buffers import SoftBuffers
from linksim.link.settings import FixedCoding, Harq
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.link.transmitter import OFF, by_choice, gray_mapped, transmit
from linksim.model.csi import Csi
from linksim.model.decoding_order import DecodingOrder
from linksim.model.design import Design
from linksim.numerics.arrays import Ints, Mask, Real
from linksim.phy.code import Code
from linksim.phy.families import make_codec


@dataclass(frozen=True)
class FrameBatch:
    """The results of a batch of frames. Arrays are (stage, frame) unless they say otherwise."""

    frames: range  # within the unit
    design: Design  # as it was sent, on the link's own fades. For the SINR, see `ideal`
    codes: tuple[Code, ...]
    choice: Ints  # (frame, stream) index into `codes`, or OFF
    decoded: Mask  # the stream was sent, and the receiver decodes it
    wrong_bits: Ints
    crc_passed: Mask
    iterations: Ints  # of the last decode
    decodes: Ints
    as_genie: Mask  # all that the genie cancels was cancelled correctly
    genie_wrong_bits: Ints
    lost_to_estimate: Mask  # the genie fails, but would not if it cancelled through the true channel
    first_pass_wrong: Mask
    residual: Real  # share of the stream's power that the first pass left behind
    coupled: Mask  # (stage, frame, stream) the streams that reach the stage
    ideal: IdealBlocks  # what ideal codes lose on the same design
    estimate_miss: Real  # (stage, 2, frame) energy that cancelling through the estimate leaves, and the stream's
    all_iterations: Ints | None = None  # of all decodes; the ideal code has none
    unadapted: Callable[[], Design] | None = None  # with adaptive codes, makes the design for the Gaussian rates

    @cached_property
    def wrong(self) -> Mask:
        return self.wrong_bits > 0

    @cached_property
    def genie_wrong(self) -> Mask:
        return self.genie_wrong_bits > 0

    @cached_property
    def user_blocks(self) -> Real:
        """(sent / wrong / wrong for the genie, user, frame) the number of each user's blocks."""
        return self.design.layout.owns @ np.array([self.decoded, self.wrong, self.genie_wrong], float)

    @cached_property
    def payload_bits(self) -> Ints:
        """(frame, stream), 0 where the stream is off."""
        return by_choice((code.payload_bits for code in self.codes), self.choice)

    @cached_property
    def k(self) -> Ints:
        """(stage, frame) bits of the word, 0 where the stream is off."""
        return by_choice((code.k for code in self.codes), self.choice.T[self.design.layout.stage_stream])

    @cached_property
    def order(self) -> DecodingOrder:
        """By frame."""
        return self.ideal.design.order.of_frames(self.ideal.link.fades)

    def delivered_bits(self, wrong: Mask) -> Real:
        """(frame, user) payload that arrives, given the stages that are `wrong`."""
        return np.einsum("us,sf->uf", self.design.layout.delivers, np.where(wrong, 0.0, self._stage_payload_bits)).T

    @cached_property
    def delivered(self) -> Real:
        """The `delivered_bits` of the real receivers."""
        return self.delivered_bits(self.wrong)

    @cached_property
    def _stage_payload_bits(self) -> Real:
        return self.payload_bits.T[self.design.layout.stage_stream].astype(float, order="C")


Observer = Callable[[Chain, Attempt], None]
HarqBuffers = tuple[SoftBuffers, SoftBuffers]  # one receiver's, and its genie's


def in_any_fade(holds: Mask, fades: int) -> Mask:
    """(frame, stream) where `holds` (draw, stream) is true in at least one fade."""
    by_frame = holds.reshape(-1, fades, holds.shape[1])
    return by_frame[:, 0] if holds.all() else np.asarray(by_frame.any(axis=1))  # NumPy is slow along a middle axis


def plan_frames(link: Link, csi: Csi, numbers: Ints | None = None) -> tuple[Design, tuple[Code, ...], Ints]:
    """The receivers' design, the codes, and the choice among them (frame, stream) or OFF.

    `numbers` (frame,) count the frames for adaptation: see `Forecast`. By default they start at 0.
    """
    if not isinstance(link.coding, FixedCoding):
        numbers = np.arange(csi.true.draws // link.fades) if numbers is None else numbers
        adapted, choice = adapt(link, link.coding, csi, numbers)
        return adapted, link.coding.codes, choice
    design = format_of(link).design(link, csi)
    codes = tuple(dict.fromkeys(link.coding.codes))
    powered = in_any_fade(design.precoding.powers > 0, link.fades)
    return design, codes, np.where(powered, [codes.index(code) for code in link.coding.codes], OFF)


def _receive(
    link: Link, reception: Reception, watch: Stopwatch, observe: Observer | None, buffers: HarqBuffers | None
) -> dict[str, np.ndarray]:
    """One receiver's part of a FrameBatch: the real chain, then the genie on the same samples."""
    frames, as_genie = np.arange(reception.frames), replace(link.receiver, cancellation=GENIE)
    run, (own_buffers, genie_buffers) = SCHEDULES[link.receiver.schedule].run, buffers or (None, None)
    real = genie = Chain(reception, link.receiver, watch, observe=observe, buffers=own_buffers)
    first_pass = run(real, frames, None)
    is_own_genie = len(reception.order) == link.receiver.passes == 1 and not buffers  # with nothing to cancel
    if link.receiver != as_genie and not is_own_genie:
        genie = Chain(reception, as_genie, watch, buffers=genie_buffers)
        run(genie, frames, first_pass)
    genie_wrong = (genie.results.wrong_bits > 0) & real.results.decoded
    lost_to_estimate, miss = np.zeros_like(genie_wrong), np.zeros((len(genie_wrong), 2, len(frames)))
    if reception.estimate.channel.error_variance is not None:
        exact = Chain(reception, as_genie, watch, cancels_with_true_channel=True)
        if not buffers and len(genie_wrong) > 1:  # it would need soft buffers of its own, and a stream to cancel
            run(exact, frames[genie_wrong.any(axis=0)], None)
            lost_to_estimate = genie_wrong & (exact.results.wrong_bits == 0)
        miss[:] = np.stack(reception.estimate_miss(), axis=1)[reception.order]
    return real.results._asdict() | {
        "genie_wrong_bits": genie.results.wrong_bits * real.results.decoded,
        "lost_to_estimate": lost_to_estimate,
        "first_pass_wrong": first_pass.results.wrong_bits > 0,
        "as_genie": first_pass.as_genie,
        "residual": first_pass.residual,
        "coupled": reception.coupled,
        "estimate_miss": miss,
    }


def _send_symbols(
    link: Link, plan: BatchPlan, watch: Stopwatch, observe: Observer | None, buffers: Sequence[HarqBuffers]
) -> dict[str, np.ndarray]:
    """One batch, from its words to the results of all receivers."""
    (_, csi, seeds, design, codes, choice), air = plan, link.coding.air
    codecs = tuple(make_codec(code, link.receiver.decoder, link.receiver.iterations) for code in codes)
    patterns = tuple(air.pattern(stream, link.fades) for stream in range(choice.shape[1]))
    sent = transmit(codecs, patterns, choice, seeds.word_indices, link.coding.symbols)
    if air.gray:
        sent = gray_mapped(sent, design.layout, link.coding.symbols)
    watch.lap("transmitted words")

    results = []
    for reception in format_of(link).receptions(link, csi, design, sent, seeds, keep_samples=observe is not None):
        watch.lap("channel, noise and combining")
        results.append(_receive(link, reception, watch, observe, buffers[reception.index] if buffers else None))
    return {name: np.concatenate([result[name] for result in results]) for name in results[0]}


class Transceiver(Protocol):
    """What becomes of a batch's blocks between the transmitter's design and the receivers' decisions."""

    def harq_buffers(self, link: Link, harq: Harq, trials: int) -> Sequence[Any]:
        """By receiver, its `Buffers` and its genie's."""

    def outcomes(
        self, ideal: IdealBlocks, plan: BatchPlan, watch: Stopwatch, observe: Observer | None, buffers: Sequence[Any]
    ) -> dict[str, np.ndarray]:
        """The arrays of a `FrameBatch` on `ideal.link`, by name. Without HARQ, there are no `buffers`."""


class _SymbolTransceiver:
    """Words are encoded, modulated, sent over the channel, detected and decoded."""

    def harq_buffers(self, link: Link, harq: Harq, trials: int) -> list[HarqBuffers]:
        layout, bits = schemes.layout(link.scheme), most_bits_per_symbol(link)
        codec_of = partial(make_codec, decoder=link.receiver.decoder, iterations=link.receiver.iterations)

        def make(order: list[int], slot: int) -> SoftBuffers:
            symbols = layout.slot_symbols(link.coding.symbols)[slot]
            return SoftBuffers(harq.versions, trials, [bits[stream] for stream in order], symbols, codec_of)

        return [(make(rx.order, rx.slot), make(rx.order, rx.slot)) for rx in layout.receivers]

    def outcomes(
        self, ideal: IdealBlocks, plan: BatchPlan, watch: Stopwatch, observe: Observer | None, buffers: Sequence[Any]
    ) -> dict[str, np.ndarray]:
        return _send_symbols(ideal.link, plan, watch, observe, buffers)


def transceiver_of(link: Link) -> Transceiver:
    return _SymbolTransceiver() if link.has_symbols else IdealTransceiver()


def send(
    link: Link, plan: BatchPlan, watch: Stopwatch, observe: Observer | None = None, buffers: Sequence[Any] = ()
) -> FrameBatch:
    """One batch. Under HARQ, `buffers` are the transceiver's."""
    design, csi, seeds = plan.design, plan.csi, plan.seeds
    received, rated = format_of(link).as_received(link, design, csi, seeds)
    ideal = IdealBlocks(link.at_receivers, rated, plan.codes, plan.choice)
    watch.lap("beams, powers and combiners")
    outcomes = transceiver_of(link).outcomes(ideal, plan._replace(design=received), watch, observe, buffers)
    unadapted = partial(_unadapted, link, design, csi, seeds) if isinstance(design, Adapted) else None
    watch.lap("bookkeeping")
    return FrameBatch(plan.frames, design, plan.codes, plan.choice, ideal=ideal, unadapted=unadapted, **outcomes)


def _unadapted(link: Link, design: Adapted, csi: Csi, seeds: FrameSeeds) -> Design:
    return format_of(link).as_received(link, design.unadapted(), csi.for_rates(), seeds).rated


def simulate(
    link: Link, csi: Csi, seed: int, unit: int, frames: range, watch: Stopwatch, observe: Observer | None = None
) -> Iterator[FrameBatch]:
    """Send `frames` of a unit, whose channel draws are `csi`. A frame's result does not depend on the others."""
    seeds = FrameSeeds.draw(link, seed, unit, frames.stop)
    for part in split(frames, batch_frames(link)):
        draws = csi.take(slice(part.start * link.fades, part.stop * link.fades))
        numbers = unit + np.array(part)  # short units must not all have the same numbers
        plan = BatchPlan(part, draws, seeds.take(slice(part.start, part.stop)), *plan_frames(link, draws, numbers))
        yield send(link, plan, watch, observe)
