"""When `kernels.py` can replace a `GridDesign` and the signal path, and how the rates and the receivers reach it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from linksim import schemes
from linksim.link.frame_seeds import FrameSeeds
from linksim.link.kernels import fused_stage
from linksim.link.receiver.combiner import Combiner
from linksim.link.receiver.estimation import ChannelEstimate
from linksim.link.receiver.reception import Reception, StageInput
from linksim.link.receiver.replicas import Replicas
from linksim.link.slot import kernels
from linksim.link.slot.dmrs import StreamEstimates
from linksim.link.slot.grid_design import SlotCsir
from linksim.link.slot.kernels import FACTOR, LANES, LEFT, TOLD, Grid, Nodes, Rated, ReceiverStages, Recipe, Symbols
from linksim.link.slot.precoded import by_element, by_subcarrier
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.link.transmitter import Transmission
from linksim.model.csi import Csi
from linksim.model.decoding_order import DecodingOrder
from linksim.model.design import Design, EffectiveChannel, Precoding
from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.simd.memory import aligned
from linksim.phy.buffers import all_ones, padded, scratch, zeros
from linksim.phy.codec import Decoded
from linksim.schemes.combiners import mmse_shares

_MOST_SINGLE_SNR = 1e4  # an MMSE combiner's relative error is about the SNR times the rounding error


def is_fused(link: Link, csi: Csi) -> bool:
    """The kernels have the linear detector with the Gaussian demapper, white errors, and words that fill the grid."""
    uplink = link.scheme.direction == "uplink"
    return _has_kernels(link) and all((error.bs if uplink else error.user) is None for error in csi.rx.error)


def _has_kernels(link: Link) -> bool:
    is_linear = link.receiver.detector is None and link.receiver.demapper.gaussian
    return link.has_fast_case and is_linear and len(schemes.layout(link.scheme).slot_shares) == 1


def combines_in_kernels(link: Link) -> bool:
    """Whether the kernels make the scheme's combiners, as MMSE combiners on estimates from the DM-RS."""
    layout, combiners = schemes.layout(link.scheme), schemes.scheme_of(link.scheme).combiners
    is_mmse = all(mmse_shares(combiners, layout, receiver) is not None for receiver in layout.receivers)
    return is_mmse and _has_kernels(link) and link.path.slot is not None and link.path.slot.estimator != "none"


def precision(link: Link, planned: Precoding, csi: Csi) -> type:
    """Single at a bounded SNR. Other combiners, and those on the true channel, have exact nulls, which need double."""
    is_bounded = csi.true.large_scale is None and max(link.snr) <= _MOST_SINGLE_SNR
    return np.complex64 if is_bounded and combines_in_kernels(link) and not planned.combiners else np.complex128


@dataclass(frozen=True)
class FusedDesign(Design):
    """As `GridDesign.for_rates`, but its powers are all 1, and its couplings include the real ones and lack a phase."""

    csir: SlotCsir = field(kw_only=True)
    grids: tuple[Grid, ...] = field(kw_only=True)  # by receiver
    stages: tuple[ReceiverStages, ...] = field(kw_only=True)
    rated: Rated = field(kw_only=True)
    misses: tuple[Real, ...] = field(kw_only=True)  # each receiver's `Rated.miss`
    residual: float = field(kw_only=True)  # at which it is rated

    @classmethod
    def of(cls, link: Link, planned: Precoding, csir: SlotCsir) -> "FusedDesign":
        layout, scheme, residual = csir.groups.layout, schemes.scheme_of(link.scheme), link.receiver.residual_factor
        (frames, _, streams), count = csir.groups.powers.shape, len(layout.stage_stream)
        draws, order = frames * link.at_receivers.fades, (planned.order or DecodingOrder(layout)).of_frames(link.fades)
        real = csir.true[0].at_nodes.real.dtype
        sinr, gains = aligned((count, draws + LANES), real), aligned((count, streams, draws + LANES), real)
        rated = Rated(sinr, gains, np.empty((frames, count, streams)), np.empty(0))
        grids, all_stages, misses = [], [], []
        for index, (receiver, places) in enumerate(zip(layout.receivers, layout.stage_slices, strict=True)):
            shares = None if planned.combiners else mmse_shares(scheme.combiners, layout, receiver)
            given: Complex = np.empty((0, 0, 0), complex)
            if shares is None:
                on_grid, shares = csir.precoding(planned), np.zeros((len(receiver.stages), streams))
                combine = on_grid.combiners or scheme.combiners
                given = np.ascontiguousarray(
                    combine(layout, receiver, csir.effective_channel(index), on_grid.powers), complex
                )
            grids.append(_grid(csir, index, given))
            all_stages.append(ReceiverStages(places.start, layout.stage_stream[places], shares, order.left(residual)))
            misses.append(np.empty((streams, 2, frames)))
            sums = aligned((len(receiver.stages) + 2, streams, LANES), real)
            kernels.rate(grids[-1], all_stages[-1], sums, rated._replace(miss=misses[-1]))
        by_draw = order.take(np.arange(frames).repeat(link.at_receivers.fades)) if order.varies else None
        precoding = Precoding(np.empty((draws, 0, streams), complex), all_ones((draws, streams), float), order=by_draw)
        parts = {"grids": tuple(grids), "stages": tuple(all_stages), "misses": tuple(misses)}
        return cls(layout, precoding, (), (), csir=csir, rated=rated, residual=residual, **parts)  # type: ignore[arg-type]

    def sinr(self, residual: float = 0.0) -> Real:
        is_rated = residual == self.residual and not self.revised
        return self.rated.sinr[:, :-LANES].T if is_rated else super().sinr(residual)

    @cached_property
    def coupling(self) -> Complex:
        return cast(Complex, np.moveaxis(self.rated.gains[..., :-LANES], 2, 0))

    @cached_property
    def leak(self) -> Real | None:
        if self.revised or self.csir.known[0].error is None:
            return self.revised[1] if self.revised else None
        by_receiver = [
            by_element(self.csir.groups.channel, np.moveaxis(grid.errors[:, :, :, LEFT], 3, 1)) for grid in self.grids
        ]
        return np.stack(by_receiver, axis=1).repeat([len(stages.streams) for stages in self.stages], axis=1)

    @cached_property
    def distortion(self) -> None:
        return None

    @property
    def estimate_miss(self) -> Real:
        """As `FrameBatch.estimate_miss`."""
        return np.concatenate([miss[stages.streams] for miss, stages in zip(self.misses, self.stages, strict=True)])

    def receptions(self, sent: Transmission, seeds: FrameSeeds) -> Iterator[Reception]:
        """As `signal_path.receptions`. Each is valid until the next is made."""
        (frames, streams), elements = sent.choice.shape, self.csir.groups.channel.grid.data_elements
        symbols = Symbols(sent.levels, sent.half_spacings, np.empty((0,) * 5, np.float32), sent.choice)
        # The chain sees a frame as one fade, of which it needs to know only which streams reach which stages.
        reach, nothing = np.sqrt(self.rated.summed)[:, None].astype(complex), np.empty((frames, 1, 0, 0), complex)
        for index, (grid, stages) in enumerate(zip(self.grids, self.stages, strict=True)):
            samples = scratch("samples", (frames, grid.work.shape[1], 2, padded(elements)))
            kernels.propagate(grid, symbols, seeds.noise[index], samples)
            channel = EffectiveChannel(nothing[:, 0], self.csir.known[index].error)
            edges, amplitudes = np.array([0, elements]), np.ones((frames, 1, streams))
            estimate = ChannelEstimate(edges, channel, amplitudes, nothing, reach, first_stage=stages.first)
            order, own = self.order.of_frames(elements), _Kernels(grid, samples)
            yield _SlotReception(order, index, sent, estimate, nothing, kernels=own, design=self)


def _grid(csir: SlotCsir, index: int, combiners: Complex) -> Grid:
    channel, powers, known = csir.groups.channel, csir.groups.powers, csir.known[index]
    subcarriers, (frames, antennas, streams) = channel.grid.subcarriers, known.at_nodes.shape[:3]
    real = known.at_nodes.real.dtype
    amplitudes = np.ascontiguousarray(by_subcarrier(channel, np.sqrt(powers).mT.astype(real), axis=2))

    def nodes(found: StreamEstimates) -> Nodes:
        planes = aligned((*found.at_nodes.shape[:4], 2, -(-subcarriers // LANES) * LANES), real)
        kernels.to_planes(found.at_nodes.view(real), amplitudes, planes)
        return Nodes(planes, found.in_time.astype(real, order="C"))

    errors = np.zeros((frames, len(known.in_time), streams, 3, channel.slot.groups), real)
    by_kind = errors.transpose(3, 0, 4, 1, 2)  # each (frame, group, data symbol, stream)
    by_kind[FACTOR] = 1.0 if known.shrunk is None else abs(known.shrunk[0]) ** 2
    if known.error is not None:
        by_kind[TOLD] = known.error * powers[:, :, None]
        by_kind[LEFT] = by_kind[TOLD] if known.shrunk is None else known.shrunk[1] * powers[:, :, None]
    true, work = nodes(csir.true[index]), zeros((2 * streams + 1, antennas, 2, LANES), real)
    return Grid(
        true,
        true if known.error is None else nodes(known),
        errors,
        subcarriers,
        channel.slot.group,
        np.arange(subcarriers) // channel.slot.group,
        combiners,
        work,
    )


class _Kernels(NamedTuple):
    """The `FusedKernels` of one receiver."""

    grid: Grid
    planes: Real

    def equalise(self, stage: StageInput, replicas: Replicas) -> Real:
        out = scratch("equalised", (len(stage.frames), 3, self.planes.shape[3]))
        kernels.equalise(*self._input(stage, replicas), out)
        return out

    def decode(self, stage: StageInput, replicas: Replicas, watch: Stopwatch) -> Decoded | None:
        if not fused_stage.serves(stage.codec):
            return None
        work = fused_stage.Workspace.of(stage)
        watch.lap("bookkeeping")
        kernels.receive(*self._input(stage, replicas), work)
        work.lap(watch)
        return work.out

    def _input(self, stage: StageInput, replicas: Replicas) -> tuple[Grid, Recipe, Symbols, Real, Ints]:
        symbols = Symbols(replicas.sent.levels, replicas.sent.half_spacings, replicas.rebuilt, replicas.kinds)
        return self.grid, stage.combiner.recipe, symbols, self.planes, stage.frames


@dataclass(frozen=True)
class _SlotReception(Reception):
    """Its combiners are recipes."""

    design: FusedDesign = field(kw_only=True)

    def _combiner(self, stream: int, given: int, shares: Real, frames: Ints | slice = slice(None)) -> Combiner:
        estimate, by_frame = self.estimate, np.zeros(self.sent.choice.shape)
        by_frame[frames] = shares
        recipe, none = Recipe(stream, given, by_frame, np.zeros(by_frame.shape, bool)), np.empty((0, 0))
        return Combiner(estimate.combiners, estimate.combiners, 0, none, recipe.exact, none, recipe=recipe)

    @cached_property
    def scheme_combiners(self) -> list[Combiner]:
        stages, are_given = self.design.stages[self.index], len(self.design.grids[self.index].combiners)
        by_stage = enumerate(zip(self.order, stages.mmse_shares, strict=True))
        return [self._combiner(stream, stage if are_given else -1, shares) for stage, (stream, shares) in by_stage]

    def mmse_combiner(self, stream: int, left: Real, frames: Ints) -> Combiner:
        return self._combiner(stream, -1, left, frames)

    def with_true_gains(self, combiner: Combiner, cancelled: Mask, frames: Ints) -> Combiner:
        exact = np.zeros_like(combiner.recipe.exact)
        exact[frames] = cancelled
        return combiner._replace(recipe=combiner.recipe._replace(exact=exact))

    def estimate_miss(self) -> tuple[Real, Real]:
        miss = self.design.misses[self.index]
        return miss[:, 0], miss[:, 1]
