"""A design (beams, powers, combiners) and the one SINR formula that everything else uses.

Units: the noise has variance 1 at each antenna, a power is a share of its budget, and `snr[k]` is user k + 1's
linear mean SNR per receive antenna at the full budget, P / (path loss * noise). With G = u^H * channel * beam,

    SINR(stage) = p[s] |G[stage, s]|^2 / (1 + sum_t (left |G|^2 + leak + distortion)[stage, t] p[t])

where s is the stage's stream, `left` the share of stream t's power that remains after SIC, `leak` the interference
from the channel estimate's error, and `distortion` that from the hardware. SIC removes neither of the last two.

In a cell, `snr` is that at the outer edge of each user's ring, and the channel includes the rest: see `Channel`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from linksim.model.csi import Channel, EstimateError
from linksim.model.decoding_order import DecodingOrder
from linksim.model.hardware import Evm, StreamDistortion
from linksim.model.layout import Layout, Receiver
from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.linalg.basis import products, squared_norms, stacked_products
from linksim.numerics.linalg.numpy_fallback import use_kernels

Snr: TypeAlias = tuple[float, ...]  # per user

_NO_LIMIT = 1e30  # the gain of a skipped stage, so that it limits no rate


@dataclass(frozen=True)
class EffectiveChannel:
    """The precoded channel at one receiver, from a channel estimate: y = signatures sqrt(p) x + error + noise.

    A stream's signature is its column of this matrix.
    """

    signatures: Complex  # (draw, antenna, stream) sqrt(snr) * channel * beam
    error_variance: Real | None = None  # (draw, stream) of each signature's error, per antenna
    error_shapes: tuple[Complex | None, ...] = ()  # per transmitter, as `EstimateError.user` or `.bs`
    distortion: StreamDistortion | None = None

    def take(self, draws: Ints) -> "EffectiveChannel":
        return EffectiveChannel(
            self.signatures[draws],
            None if self.error_variance is None else self.error_variance[draws],
            tuple(shape if shape is None or shape.ndim == 2 else shape[draws] for shape in self.error_shapes),
            self.distortion and self.distortion.take(draws),
        )

    def of_streams(self, streams: Ints) -> "EffectiveChannel":
        """With the `streams` (draw, stream) in place of the present ones, whose errors have the same shapes."""
        rows = np.arange(len(streams))[:, None]
        return EffectiveChannel(
            np.ascontiguousarray(self.signatures.mT[rows, streams].mT),
            None if self.error_variance is None else self.error_variance[rows, streams],
            self.error_shapes,
            self.distortion and self.distortion.of_streams(streams),
        )

    def leak(self, combiners: Complex, layout: Layout) -> Real | None:
        """(draw, stage, stream) the error's power after unit-norm `combiners` (draw, stage, antenna)."""
        return None if self.error_variance is None else self._shaped(self.error_variance, combiners, layout)

    def distortion_behind(self, combiners: Complex, layout: Layout) -> Real | None:
        """As `leak`, for the hardware's distortion."""
        if self.distortion is None:
            return None
        known, beside = self.distortion.behind(combiners), self.distortion.beside_estimate
        return known if beside is None else known + self._shaped(beside, combiners, layout)

    def _shaped(self, variance: Real, combiners: Complex, layout: Layout) -> Real:
        """(draw, stage, stream) the power of noise with the error's shapes and `variance` (draw, stream)."""
        through = np.stack([_quadratic_form(combiners, shape) for shape in self.error_shapes], axis=-1)
        return through[..., layout.stream_transmitter] * variance[:, None, :]

    def noise_covariance(self, powers: Real, layout: Layout, with_error: Mask | bool = True) -> Complex:
        """(draw, antenna, antenna) covariance of noise, estimation error and distortion, at `powers` (draw, stream).

        Only the streams `with_error` (draw, stream) add their estimation error.
        """
        draws, antennas, _ = self.signatures.shape
        white = np.eye(antennas, dtype=complex)
        covariance = np.tile(white, (draws, 1, 1))
        if self.distortion:
            covariance += self.distortion.covariance(powers)
        if self.error_variance is not None:
            variance = self.error_variance * with_error
            if self.distortion and self.distortion.beside_estimate is not None:
                variance += self.distortion.beside_estimate
            for transmitter, shape in enumerate(self.error_shapes):
                level = (variance * powers)[:, layout.stream_transmitter == transmitter].sum(axis=1)
                covariance += level[:, None, None] * (white if shape is None else shape)
        return covariance


# (layout, receiver, its effective channel, powers (draw, stream)) -> combiners u (draw, its stages, antenna)
Combiners: TypeAlias = Callable[[Layout, Receiver, EffectiveChannel, Real], Complex]


@dataclass(frozen=True)
class Precoding:
    """The transmit signal is beams sqrt(powers) x. A stream without power is not sent."""

    beams: Complex  # (draw, transmit antenna, stream): unit norm, or zero if unused. See `concatenate_beams`
    powers: Real  # (draw, stream) shares of the budget
    unconverged: Mask | None = None  # (draw,) where a solver did not converge; None if no solver ran
    gap_bpcu: Real | None = None  # (draw,) certified distance from the optimum, where a solver gives one
    combiners: Combiners | None = None  # specific to these draws; they replace the scheme's
    order: DecodingOrder | None = None  # by draw, if it is not the layout's
    infeasible: Mask | None = None  # (draw,) where the power rule cannot meet its demands; None if it makes none

    @cached_property
    def amplitudes(self) -> Real:
        """(draw, stream) sqrt(powers)."""
        return np.sqrt(self.powers, order="C")

    @property
    def has_beam(self) -> Mask:
        """(draw, stream) False where no channel carries the stream."""
        return squared_norms(self.beams.mT) > 0

    def where(self, draws: Mask, other: "Precoding") -> "Precoding":
        """This on the `draws` (draw,), and `other` elsewhere. Both have the same combiners."""
        flags = (False if own.unconverged is None else own.unconverged for own in (self, other))
        beams = self.beams if self.beams is other.beams else np.where(draws[:, None, None], self.beams, other.beams)
        powers = np.where(draws[:, None], self.powers, other.powers)
        return Precoding(beams, powers, np.where(draws, *flags), combiners=other.combiners)


def concatenate_beams(groups: Sequence[Complex]) -> Complex:
    """Join beams (draw, antenna, stream) along the streams, zero-padding uplink users with fewer antennas."""
    antennas = max(beams.shape[1] for beams in groups)
    filled = (
        beams if beams.shape[1] == antennas else np.pad(beams, ((0, 0), (0, antennas - beams.shape[1]), (0, 0)))
        for beams in groups
    )
    return np.concatenate([*filled], axis=2)


def _quadratic_form(vectors: Complex, matrix: Complex | None) -> Real:
    """v^H matrix v along the last axis of `vectors` (draw, vector, antenna); None is the identity."""
    product = vectors if matrix is None else vectors @ matrix.mT
    return np.einsum("...a,...a->...", vectors.conj(), product).real


def effective_channel(
    layout: Layout, receiver: Receiver, channel: Channel, beams: Complex, snr: Snr
) -> EffectiveChannel:
    """sqrt(snr) H V at one receiver, for `beams` V (draw, transmit antenna, stream). Other slots' streams are zero."""
    uplink = layout.direction == "uplink"
    signatures, variances, shapes, transmitters = [], [], [], []
    edges = np.searchsorted(layout.stream_transmitter, np.arange(layout.stream_transmitter[-1] + 2))
    for transmitter, streams in enumerate(map(slice, edges, edges[1:])):
        link = transmitter if uplink else receiver.number - 1
        h, error = channel.h[link].mT if uplink else channel.h[link], channel.error[link]
        sent, gain = beams[:, : h.shape[2], streams], snr[link] * (layout.stream_slot[streams] == receiver.slot)
        if uplink:
            # A user that is silent for part of the frame keeps its mean power, so it sends with more in its slot.
            gain /= layout.stream_time_share[streams]
        signatures.append(products(h, sent, uplink, np.sqrt(gain)))
        if channel.evm:
            loads = np.zeros((channel.draws, h.shape[2], len(layout.streams)))
            loads[..., streams] = gain * np.abs(sent) ** 2
            transmitters.append((h.conj() if uplink else h, loads, error))
        shapes.append(error.bs if uplink else error.user)
        if any(estimate.variance for estimate in channel.error):
            through = _quadratic_form(sent.mT, error.user if uplink else error.bs)
            variances.append(gain * error.by_draw[:, None] * through)
    joined = signatures[0] if len(signatures) == 1 else np.concatenate(signatures, axis=2)
    found = EffectiveChannel(joined, np.concatenate(variances, axis=1) if variances else None, tuple(shapes))
    return replace(found, distortion=_distortion(layout, found, channel.evm, transmitters)) if channel.evm else found


def _distortion(
    layout: Layout, known: EffectiveChannel, evm: Evm, transmitters: Sequence[tuple[Complex, Real, EstimateError]]
) -> StreamDistortion:
    """What to expect, given the estimate. Each transmitter has its H, and |v|^2 snr (draw, its antenna, stream)."""
    paths, loads, errors = zip(*transmitters, strict=True)
    arriving, beside = np.abs(known.signatures) ** 2, None
    if known.error_variance is not None:
        arriving += known.leak(np.eye(arriving.shape[1], dtype=complex)[None].repeat(len(arriving), axis=0), layout)
        by_transmitter = [error.by_draw[:, None] * own.sum(axis=1) for own, error in zip(loads, errors, strict=True)]
        beside = evm.tx**2 * np.sum(by_transmitter, axis=0)
    sent = evm.tx**2 * np.concatenate(loads, axis=1)
    return StreamDistortion(np.concatenate(paths, axis=2), sent, evm.rx**2 * arriving, beside)


@dataclass(frozen=True)
class Gains:
    """The power gains of a design, from which the SINR follows for any powers. A power rule needs nothing else."""

    layout: Layout
    signal: Real  # (draw, stage) |G[stage, s]|^2
    interference: Real  # (draw, stage, stream) left |G|^2 + leak + distortion

    def take(self, draws: Ints | Mask) -> "Gains":
        return Gains(self.layout, self.signal[draws], self.interference[draws])

    def sinr(self, powers: Real, noise: Real | float = 1.0) -> Real:
        """(draw, stage) at `powers` (draw, stream)."""
        disturbance = noise + np.einsum("dst,dt->ds", self.interference, powers)
        return np.asarray(powers[:, self.layout.stage_stream] * self.signal / disturbance)

    def stream_rates_bpcu(self, powers: Real) -> Real:
        """(draw, stream) time share * log2(1 + the least SINR among the stream's stages)."""
        return np.log2(1.0 + weakest_stage(self.layout, self.sinr(powers))) * self.layout.stream_time_share

    def user_rates_bpcu(self, powers: Real) -> Real:
        """(draw, user) the sum of each user's stream rates."""
        return per_user(self.layout, self.stream_rates_bpcu(powers))


def weakest_stage(layout: Layout, per_stage: Real) -> Real:
    """(..., stage) to (..., stream): the least value among the stages that must decode each stream."""
    least = per_stage[..., layout.own_stage]
    for stage in layout.further_stages:
        stream = layout.stage_stream[stage]
        least[..., stream] = np.minimum(least[..., stream], per_stage[..., stage])
    return least


def per_user(layout: Layout, per_stream: Real) -> Real:
    """(..., stream) to (..., user): a sum over the streams, weighted by the user's share of their payload."""
    return np.einsum("...s,su->...u", per_stream, layout.stream_shares)


@dataclass(frozen=True)
class Design:
    """Beams, powers and combiners for a batch of draws, on one channel estimate. Tuples follow `layout.receivers`."""

    layout: Layout
    precoding: Precoding
    effective_channels: tuple[EffectiveChannel, ...]
    combiners: tuple[Complex, ...]  # (draw, stage, antenna): unit norm, or zero where no dimension is left
    revised: tuple[Complex, Real] | None = None  # replaces `coupling` and `leak`: see `trusting_nulls`

    @cached_property
    def order(self) -> DecodingOrder:
        """By draw."""
        return self.precoding.order or DecodingOrder(self.layout)

    @cached_property
    def coupling(self) -> Complex:
        """(draw, stage, stream) G = u^H signature."""
        if self.revised:
            return self.revised[0]
        pairs = zip(self.combiners, self.effective_channels, strict=True)
        return stacked_products([(combiners, channel.signatures) for combiners, channel in pairs], conjugate=True)

    @cached_property
    def leak(self) -> Real | None:
        """(draw, stage, stream) the power gain of the estimation error, or None with an exact estimate."""
        if self.revised:
            return self.revised[1]
        pairs = zip(self.combiners, self.effective_channels, strict=True)
        leaks = [leak for combiners, channel in pairs if (leak := channel.leak(combiners, self.layout)) is not None]
        return np.concatenate(leaks, axis=1) if leaks else None

    @cached_property
    def distortion(self) -> Real | None:
        """(draw, stage, stream) the power gain of the hardware's distortion, or None with perfect hardware."""
        return self._distortion_on(self.effective_channels)

    def _distortion_on(self, channels: Iterable[EffectiveChannel]) -> Real | None:
        if self.effective_channels[0].distortion is None:
            return None
        pairs = zip(self.combiners, channels, strict=True)
        behind = (channel.distortion_behind(combiners, self.layout) for combiners, channel in pairs)
        return np.concatenate([own for own in behind if own is not None], axis=1)

    @property
    def _beyond_sic(self) -> Real | None:
        """(draw, stage, stream) `leak` plus `distortion`."""
        if self.leak is None or self.distortion is None:
            return self.distortion if self.leak is None else self.leak
        return self.leak + self.distortion

    @cached_property
    def signal(self) -> Real:
        """(draw, stage) |G[stage, s]|^2."""
        own = self.coupling[:, np.arange(self.coupling.shape[1]), self.layout.stage_stream]
        return own.real**2 + own.imag**2

    def gains(self, residual: float = 0.0, other_user_stays: bool = False) -> Gains:
        """`residual` is the share of a cancelled stream's power that is taken to remain.

        With `other_user_stays`, no receiver cancels another user's streams. Its stages for them then limit no rate.
        """
        signal, interference = self.signal, self.coupling.real**2 + self.coupling.imag**2
        interference *= self.order.left(residual, other_user_stays)
        if (beyond_sic := self._beyond_sic) is not None:
            interference += beyond_sic
        if other_user_stays:
            signal = signal.copy(order="K")
            signal[:, self.layout.sic_stages] = _NO_LIMIT
        return Gains(self.layout, signal, interference)

    def true_channel(self, index: int, true: Channel, snr: Snr) -> EffectiveChannel:
        """The effective channel at the receiver `index`, on the `true` channel."""
        return effective_channel(self.layout, self.layout.receivers[index], true, self.precoding.beams, snr)

    def true_signatures(self, index: int, true: Channel, snr: Snr) -> Complex:
        """(draw, antenna, stream) of `true_channel`."""
        return self.true_channel(index, true, snr).signatures

    def true_coupling(self, true: Channel, snr: Snr) -> Complex:
        """(draw, stage, stream) G on the `true` channel, which the receivers do not know."""
        return np.concatenate([u.conj() @ self.true_signatures(i, true, snr) for i, u in enumerate(self.combiners)], 1)

    def true_distortion(self, true: Channel, snr: Snr) -> Real | float:
        """`distortion` on the `true` channel, and 0 with perfect hardware."""
        found = self._distortion_on(self.true_channel(index, true, snr) for index in range(len(self.combiners)))
        return 0.0 if found is None else found

    def sinr(self, residual: float = 0.0) -> Real:
        """(draw, stage) at the design's own powers. It sums the couplings at once, which is faster than `gains`."""
        powers, coupling = np.asarray(self.precoding.powers, float), self.coupling
        if self.order.varies or not (use_kernels() and coupling.dtype == complex and len(powers) == len(coupling)):
            return self.gains(residual).sinr(powers)
        from linksim.model.sinr_kernel import stage_sinr

        beyond_sic, out = self._beyond_sic, np.empty(coupling.shape[:2])
        floor = np.broadcast_to(
            1.0 if beyond_sic is None else 1.0 + np.einsum("dst,dt->ds", beyond_sic, powers), out.shape
        )
        stage_sinr(coupling, self.layout.left(residual), powers, self.layout.stage_stream, floor, out)
        return out
