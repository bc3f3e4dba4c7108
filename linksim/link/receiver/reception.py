"""What one receiver has in a batch of frames: its samples, its channel estimate and its stages' combiners."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from linksim.link.receiver.combiner import Combiner
from linksim.link.receiver.estimation import ChannelEstimate
from linksim.link.receiver.replicas import Replicas
from linksim.link.stopwatch import Stopwatch
from linksim.link.transmitter import NEGLIGIBLE, Transmission
from linksim.model.decoding_order import DecodingOrder
from linksim.model.layout import Layout, Receiver
from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, keep_rolled, prefetch
from linksim.phy.buffers import all_ones, padded, zeros
from linksim.phy.codec import Decoded
from linksim.phy.scrambled_codec import ScrambledCodec


class FusedKernels(Protocol):
    """The fast case of the linear detector. It keeps the samples in a layout of its own."""

    @property
    def planes(self) -> Real:
        """As `Reception.planes`, if the samples were kept."""

    def equalise(self, stage: "StageInput", replicas: Replicas) -> Real:
        """As `linear_detector.equalise`. The result is valid until the next call."""

    def decode(self, stage: "StageInput", replicas: Replicas, watch: Stopwatch) -> Decoded | None:
        """Equalise, demap for Gaussian noise and decode in one step; None if it has no kernel for the codec."""


@dataclass(frozen=True)
class Reception:
    """Stages count within the receiver. Fades are those of the estimate."""

    decoding_order: DecodingOrder  # by frame
    index: int  # into layout.receivers
    sent: Transmission
    estimate: ChannelEstimate
    true_signatures: Complex  # (frame, fade, antenna, stream) H V, for the genie and the statistics only
    samples: Complex | None = None  # y (frame, symbol, antenna), on the plain path
    kernels: FusedKernels | None = None  # in place of the samples, in the fast case
    jointly: bool = False  # a joint detector reads all antennas at each stage

    @property
    def layout(self) -> Layout:
        return self.decoding_order.layout

    @property
    def receiver(self) -> Receiver:
        return self.layout.receivers[self.index]

    @cached_property
    def order(self) -> list[int]:
        """The stream of each stage."""
        return self.receiver.order

    @property
    def stages(self) -> slice:
        """This receiver's part of the layout's stage axis."""
        return self.layout.stage_slices[self.index]

    def steps(self, frames: Ints) -> Iterator[tuple[int, Ints]]:
        """A stage, and those of the rising `frames` in which it is next, until each has gone through all stages."""
        for stage, rows in self.decoding_order.steps(self.stages):
            if isinstance(rows, slice):
                yield stage - self.stages.start, frames
            else:
                yield stage, rows if len(frames) == self.frames else np.intersect1d(rows, frames, assume_unique=True)

    def partners(self, stage: int, frames: Ints) -> Ints:
        """(word,) the stage's `Stage.partner` in these frames."""
        by_frame = self.decoding_order.partners
        return (
            np.full(len(frames), self.receiver.stages[stage].partner) if by_frame is None else by_frame[frames, stage]
        )

    def inputs(self, stage: int, frames: Ints, combiner: Combiner) -> Iterator["StageInput"]:
        """A stage's work on those of `frames` in which its stream is sent, code by code."""
        stream = self.order[stage]
        for choice, group in self.sent.groups(stream, frames):
            yield StageInput(self, stage, group, combiner, choice, stream, self.sent.codec(stream, choice))

    @property
    def frames(self) -> int:
        return len(self.estimate.amplitudes)

    @property
    def edges(self) -> Ints:
        return self.estimate.edges

    @property
    def symbols(self) -> int:
        return int(self.edges[-1])

    @cached_property
    def reaches_antennas(self) -> Mask:
        """(frame, stream) the streams that arrive with any power. A receiver knows where the transmitter has nulls."""
        powers = (self.true_signatures.real**2 + self.true_signatures.imag**2).sum(axis=2)
        return np.asarray((powers * self.estimate.amplitudes**2 > NEGLIGIBLE).any(axis=1))

    @cached_property
    def planes(self) -> Real:
        """The samples as kernels take them, (frame, antenna, re/im, padded symbol)."""
        if self.kernels:
            return self.kernels.planes
        assert self.samples is not None
        return as_planes(self.samples)

    @cached_property
    def coupled(self) -> Mask:
        """(stage, frame, stream) the streams that reach each stage's detector."""
        estimate = self.estimate
        coupled = np.empty((len(self.order), *estimate.amplitudes.shape[::2]), bool)
        if self.jointly:
            coupled[:] = self.reaches_antennas
        else:
            mark_coupled(estimate.coupling, estimate.first_stage, estimate.amplitudes, coupled)
        return coupled

    @cached_property
    def scheme_combiners(self) -> list[Combiner]:
        """By stage."""
        estimate, coupling, amplitudes = self.estimate, self.estimate.coupling, self.estimate.amplitudes
        noises = [all_ones(amplitudes.shape[:2], float)] * len(self.order)
        if estimate.leak is not None:
            noises = [*(1.0 + np.einsum("fdst,fdt->sfd", estimate.leak, amplitudes**2, order="C"))]
        if estimate.channel.distortion:
            distortion = estimate.distortion_power(slice(None), estimate.combiners, self.layout)
            noises = [*np.add(noises, np.moveaxis(np.asarray(distortion), 2, 0), order="C")]
        by_stage = zip(estimate.combiners.transpose(2, 0, 1, 3), self.coupled, noises, strict=True)
        return [
            Combiner(weights, coupling, place, amplitudes, coupled, noise, of_scheme=True)
            for place, (weights, coupled, noise) in enumerate(by_stage, estimate.first_stage)
        ]

    def mmse_combiner(self, stream: int, left: Real, frames: Ints) -> Combiner:
        """Over all antennas, if the share `left` (word, stream) of each stream's power remains. Set for `frames`."""
        estimate, shape = self.estimate, self.estimate.amplitudes.shape
        h = estimate.gains(frames)
        interference = h * left[:, None, None]
        interference[..., stream] = 0.0
        covariance = interference @ h.conj().mT
        covariance += estimate.noise_covariance(frames, self.layout)
        u = np.linalg.solve(covariance, h[..., stream, None])[..., 0]
        u /= np.maximum(np.linalg.norm(u, axis=2, keepdims=True), 1e-300)
        weights = np.empty((*shape[:2], h.shape[2]), complex)
        gains, noise = np.zeros(shape, complex), np.empty(shape[:2])
        weights[frames], gains[frames] = u, np.einsum("fda,fdat->fdt", u.conj(), h)
        noise[frames] = 1.0 + estimate.error_power(frames, u, self.layout).sum(axis=2)
        noise[frames, :, None] += estimate.distortion_power(frames, u[:, :, None], self.layout)
        return Combiner.with_gains(weights, gains, noise)

    def with_true_gains(self, combiner: Combiner, cancelled: Mask, frames: Ints) -> Combiner:
        """`combiner` if the streams `cancelled` (word, stream) were subtracted through the true channel."""
        u = combiner.weights[frames]
        true = np.einsum("fda,fdat->fdt", u.conj(), self.true_signatures[frames]) * self.estimate.amplitudes[frames]
        gains, noise = combiner.gains(slice(None)), combiner.noise.copy()
        gains[frames] = np.where(cancelled[:, None], true, gains[frames])
        noise[frames] -= (self.estimate.error_power(frames, u, self.layout) * cancelled[:, None]).sum(axis=2)
        return Combiner.with_gains(combiner.weights, gains, noise, combiner.of_scheme)

    def estimate_miss(self) -> tuple[Real, Real]:
        """(stream, frame) energy at the antennas: what cancelling through the estimate leaves, and the stream's."""
        known, powers = self.estimate.by_frame(self.estimate.channel.signatures), self.estimate.amplitudes**2
        miss, whole = (np.abs(part) ** 2 for part in (self.true_signatures - known, self.true_signatures))
        return np.einsum("fdat,fdt->tf", miss, powers), np.einsum("fdat,fdt->tf", whole, powers)


def as_planes(samples: Complex) -> Real:
    """(frame, symbol, antenna) to (frame, antenna, re/im, padded symbol)."""
    frames, symbols, antennas = samples.shape
    planes = zeros((frames, antennas, 2, padded(symbols)))
    planes[:, :, 0, :symbols], planes[:, :, 1, :symbols] = samples.real.mT, samples.imag.mT
    return planes


class StageInput(NamedTuple):
    """One stage's work on some frames, in all of which its stream has the same code."""

    reception: Reception
    number: int  # of the stage
    frames: Ints  # (word,)
    combiner: Combiner
    choice: int  # of the stream's code: see `Transmission`
    stream: int
    codec: ScrambledCodec


@kernel(**NO_ALLOCATION)
def mark_coupled(coupling: Complex, first: int, amplitudes: Real, coupled: Mask) -> None:
    """Set `coupled` (stage, frame, stream) where a gain is not negligible in some fade, from stage `first` on."""
    (stages, frames, streams), fades = coupled.shape, coupling.shape[1]
    for frame in range(frames):
        for stage in range(stages):
            for stream in range(streams):
                keep_rolled()
                reaches = False
                for fade in range(fades):
                    keep_rolled()
                    gain, size = coupling[frame, fade, np.uintp(first + stage), stream], amplitudes[frame, fade, stream]
                    re, im = gain.real * size, gain.imag * size
                    reaches = re * re + im * im > NEGLIGIBLE
                    if reaches:
                        break
                coupled[stage, frame, stream] = reaches
            for fade in range(fades):
                for at in range(0, streams, 4):
                    keep_rolled()
                    prefetch(coupling, (frame + 1, fade, first + stage, at))
