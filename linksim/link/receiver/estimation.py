"""Channel estimation: what one receiver knows of the effective channel H V."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from linksim.model.csi import Csi
from linksim.model.design import Design, EffectiveChannel, Snr
from linksim.model.layout import Layout
from linksim.numerics.arrays import Array, Complex, Ints, Mask, Real


@dataclass(frozen=True)
class ChannelEstimate:
    """It is constant within each of its own fades, which may be as short as one symbol."""

    edges: Ints  # (fade + 1,) fade f covers the symbols from edges[f] to edges[f + 1]
    channel: EffectiveChannel  # at full power, with its error. Its draw is frame * fades + fade
    amplitudes: Real  # (frame, fade, stream) sqrt(power)
    combiners: Complex  # (frame, fade, stage, antenna) the scheme's, with unit norm
    coupling: Complex  # (frame, fade, stage, stream) u^H H V behind them, C-contiguous
    leak: Real | None = None  # (frame, fade, stage, stream) the error's power behind them, at full power
    first_stage: int = 0  # in `coupling`, which may hold other receivers' stages too, to avoid a copy

    def by_frame(self, per_draw: Array) -> Array:
        """(draw, ...) to (frame, fade, ...)."""
        return per_draw.reshape(*self.amplitudes.shape[:2], *per_draw.shape[1:])

    def gains(self, frames: Ints | slice) -> Complex:
        """(word, fade, antenna, stream) H V sqrt(p)."""
        signatures: Complex = self.by_frame(self.channel.signatures)[frames]
        return signatures * self.amplitudes[frames][:, :, None]

    def noise_covariance(self, frames: Ints, layout: Layout, with_error: Mask | bool = True) -> Complex:
        """(word, fade, antenna, antenna) as `EffectiveChannel`'s, but `with_error` is (word, stream)."""
        powers = self.amplitudes[frames] ** 2
        by_draw = with_error if isinstance(with_error, bool) else with_error.repeat(powers.shape[1], axis=0)
        covariance = self._of_frames(frames).noise_covariance(powers.reshape(-1, powers.shape[2]), layout, by_draw)
        return covariance.reshape(*powers.shape[:2], *covariance.shape[1:])

    def error_power(self, frames: Ints, combiner: Complex, layout: Layout) -> Real:
        """(word, fade, stream) of the estimation error behind `combiner` (word, fade, antenna)."""
        powers = self.amplitudes[frames] ** 2
        leak = self._of_frames(frames).leak(np.concatenate(combiner)[:, None], layout)
        return np.zeros_like(powers) if leak is None else leak.reshape(powers.shape) * powers

    def distortion_power(self, frames: Ints | slice, combiners: Complex, layout: Layout) -> Real | float:
        """(word, fade, stage) of the hardware's distortion behind `combiners` (word, fade, stage, antenna)."""
        if self.channel.distortion is None:
            return 0.0
        gains = self._of_frames(frames).distortion_behind(combiners.reshape(-1, *combiners.shape[2:]), layout)
        assert gains is not None
        return np.einsum("fdst,fdt->fds", gains.reshape(*combiners.shape[:3], -1), self.amplitudes[frames] ** 2)

    def _of_frames(self, frames: Ints | slice) -> EffectiveChannel:
        return self.channel.take(self.by_frame(np.arange(len(self.channel.signatures)))[frames].ravel())


class Estimator(Protocol):
    def estimate(self, y: Complex, design: Design, index: int, edges: Ints) -> ChannelEstimate:
        """From the samples y (frame, symbol, antenna) of receiver `index`. `edges` are those of the design's fades."""


@dataclass(frozen=True)
class GivenCsir:
    """The estimate is drawn together with the channel, and the design's combiners are already made from it."""

    def estimate(self, y: Complex, design: Design, index: int, edges: Ints) -> ChannelEstimate:
        return given_estimate(design, index, edges)


def given_estimate(design: Design, index: int, edges: Ints) -> ChannelEstimate:
    """The CSIR in `design`, for receiver `index`."""
    stages, fades = design.layout.stage_slices[index], len(edges) - 1

    def by_frame(per_draw: Array) -> Array:
        return per_draw.reshape(len(per_draw) // fades, fades, *per_draw.shape[1:])

    return ChannelEstimate(
        edges,
        design.effective_channels[index],
        by_frame(design.precoding.amplitudes),
        by_frame(design.combiners[index]),
        np.ascontiguousarray(by_frame(design.coupling), complex),
        None if design.leak is None else by_frame(design.leak[:, stages]),
        stages.start,
    )


def true_channel(design: Design, index: int, csi: Csi, snr: Snr) -> EffectiveChannel:
    """The true H V at receiver `index`, which an estimate is measured against."""
    return design.effective_channels[index] if csi.rx is csi.true else design.true_channel(index, csi.true, snr)


def signatures_by_frame(channel: EffectiveChannel, fades: int) -> Complex:
    """(frame, fade, antenna, stream)."""
    return np.ascontiguousarray(channel.signatures).reshape(-1, fades, *channel.signatures.shape[1:])
