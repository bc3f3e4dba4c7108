"""How close a frame is to failing, computed without decoding. A score only steers the search: a bad one costs time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linksim.link.frame_format import for_rates
from linksim.link.frames import plan_frames
from linksim.link.settings import FixedCoding
from linksim.link.spec import Link
from linksim.model.csi import Csi
from linksim.model.design import Design, effective_channel
from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import kernel
from linksim.power.rules.registry import allocator_of

_WATERFALL_FACTOR = 1.6  # a waterfall's SINR over the Shannon limit, roughly. Stored pilots' levels are in this scale
_RANGE, _HALVINGS = 60.0, 32  # of the log of a factor

# Models of the interference at a stage.
CANCELLING = 0  # the streams that are decoded after it, or never
UNCANCELLED = 1  # also other users' streams that come before it
ALONE = 2  # no other stream, behind the scheme's combiner
ALL_ANTENNAS = 3  # no other stream, behind a matched filter
RETRIED = 4  # what MMSE-SIC leaves, with the easiest stream first
LINEAR = 5  # all streams, behind an MMSE combiner

# What is measured: a factor by which something could change before the stage fails.
MARGIN = 0  # the SINR could fall
HEADROOM = 1  # the noise could rise
WORST_FADE = 2  # the same, in the worst fade alone
GAUSSIAN_HEADROOM = 3  # the same for Gaussian signals, whose good fades can make up for lost ones


class Score(NamedTuple):
    """The log of the least such factor among some stages."""

    model: int
    measure: int
    stages: tuple[int, ...]
    place: int | None = None  # if each frame has its own order: only the frames in which their user has this place


@kernel
def _carries(signal: Real, interference: Real, noise: float, scale: float, points: float, needed: float) -> bool:
    """Whether the fades' mean of ln((1 + s) / (1 + s / points)), a constellation's information, reaches `needed`."""
    total, product = 0.0, 1.0
    for fade in range(len(signal)):
        sinr = signal[fade] / (scale * (noise + interference[fade]))
        product *= (1 + sinr) / (1 + sinr / points)
        if product > 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product) >= needed * len(signal)


@kernel
def _log_factors(signal: Real, interference: Real, needs: Real, points: Real, of_noise: bool) -> Real:
    """(frame, stage) from (frame, stage, fade). Where the noise's factor would be below 1, the SINR's is taken."""
    out = np.empty(signal.shape[:2])
    for stage in range(signal.shape[1]):
        needed = math.log((1 + needs[stage]) / (1 + needs[stage] / points[stage]))
        for frame in range(len(signal)):
            own, others = signal[frame, stage], interference[frame, stage]
            if len(own) == 1:
                headroom = own[0] / needs[stage] - others[0]
                margin = own[0] / needs[stage] / (1 + others[0])
                out[frame, stage] = math.log(headroom if of_noise and headroom > 1 else margin + 1e-300)
                continue
            low, high = -_RANGE, _RANGE
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                noise, scale = (math.exp(middle), 1.0) if of_noise and middle > 0 else (1.0, math.exp(middle))
                low, high = (
                    (middle, high) if _carries(own, others, noise, scale, points[stage], needed) else (low, middle)
                )
            out[frame, stage] = low
    return out


def _power(values: np.ndarray) -> Real:
    return values.real**2 + values.imag**2


def mmse_errors(gram: Complex) -> Complex:
    """(draw, stream, stream) the covariance of the MMSE estimate's error, from the effective channel's Gram matrix."""
    return np.linalg.inv(gram + np.eye(gram.shape[1]) * (1 + 1e-14 * np.einsum("dss->d", gram).real[:, None, None]))


@dataclass(frozen=True)
class FrameScores:
    """The scores of some frames. They use the true channel, since the estimation error may be why a frame fails."""

    link: Link
    csi: Csi

    @cached_property
    def design(self) -> Design:
        return plan_frames(self.link, self.csi)[0]

    @cached_property
    def _needs(self) -> tuple[Real, Real]:
        """(stage,) the SINR at the waterfall, and the constellation's points."""
        coding, streams = self.link.coding, self.design.layout.stage_stream
        assert isinstance(coding, FixedCoding)
        if coding.ideal:
            return np.array(coding.target_sinr)[streams], np.full(len(streams), np.inf)
        points = np.array([2.0**code.bits_per_symbol for code in coding.codes])
        return _WATERFALL_FACTOR * np.array(coding.target_sinr)[streams], points[streams]

    @cached_property
    def _powers(self) -> tuple[Real, Real | None]:
        """(draw, stage, stream) what arrives, and what is left of it after subtracting it through the estimate."""
        design, powers = self.design, self.design.precoding.powers[:, None]
        if not self.link.has_symbols:  # outage goes by the SINR formula, and never by the true channel
            design = for_rates(self.link, design, self.csi)
            known, leak = _power(design.coupling) * powers, 0.0 if design.leak is None else design.leak * powers
            return known + leak, leak + known * design.order.cancelled * self.link.receiver.residual_factor
        if self.csi.rx is self.csi.true:
            return _power(design.coupling) * powers, None
        coupling = design.true_coupling(self.csi.true, self.link.snr)
        return _power(coupling) * powers, _power(coupling - design.coupling) * powers

    @cached_property
    def distortion(self) -> Real:
        """(draw, stage) the power of the hardware's distortion."""
        design = self.design if self.link.has_symbols else for_rates(self.link, self.design, self.csi)
        if design.distortion is None:
            return np.zeros(design.coupling.shape[:2])
        gains = design.true_distortion(self.csi.true, self.link.snr) if self.link.has_symbols else design.distortion
        return np.einsum("dst,dt->ds", gains, design.precoding.powers)

    def _signal_and_interference(self, model: int, stages: list[int]) -> tuple[Real, Real]:
        """(draw, stage) signal and interference."""
        design, layout = self.design, self.design.layout
        if model in (ALL_ANTENNAS, RETRIED, LINEAR):
            sinr = (self._all_antennas if model == ALL_ANTENNAS else self.mmse(model == RETRIED))[:, stages]
            return sinr, np.zeros_like(sinr)
        (arriving, missed), streams = self._powers, layout.stage_stream[stages]
        left = design.order.left(other_user_stays=model == UNCANCELLED)[:, stages] * (model != ALONE)
        interference = np.einsum("dst,dst->ds", arriving[:, stages], left) + self.distortion[:, stages]
        if missed is None:
            return arriving[:, stages, streams], interference
        known = _power(design.coupling[:, stages, streams]) * design.precoding.powers[:, streams]
        return np.minimum(known, arriving[:, stages, streams]), interference + np.einsum(
            "dst,dst->ds", missed[:, stages], 1 - left
        )

    @cached_property
    def grams(self) -> list[np.ndarray]:
        """By receiver, (draw, stream, stream) the effective channel's Gram matrix, over all that SIC leaves."""
        design, grams = self.design, []
        for receiver, known in zip(design.layout.receivers, design.effective_channels, strict=True):
            amplitudes = np.sqrt(design.precoding.powers)[:, None]
            seen = known.signatures * amplitudes
            true = effective_channel(design.layout, receiver, self.csi.true, design.precoding.beams, self.link.snr)
            noise = 1 + _power(true.signatures * amplitudes - seen).sum(axis=2).mean(axis=1)
            if true.distortion:
                white = noise[:, None, None] * np.eye(seen.shape[1])
                covariance = white + true.distortion.covariance(design.precoding.powers)
                grams.append(seen.conj().mT @ np.linalg.solve(covariance, seen))
            else:
                grams.append(seen.conj().mT @ seen / noise[:, None, None])
        return grams

    @cached_property
    def _all_antennas(self) -> Real:
        """(draw, stage) the SNR once every other stream is cancelled."""
        pairs = zip(self.design.layout.receivers, self.grams, strict=True)
        return np.concatenate([gram[:, receiver.order, receiver.order].real for receiver, gram in pairs], axis=1)

    def mmse(self, cancels: bool) -> Real:
        """(draw, stage) the MMSE SINR. A receiver that `cancels` always decodes the easiest stream next."""
        layout, fades, found = self.design.layout, self.link.fades, []
        decoded = self.link.receiver.cancellation.decoded_stages(layout)
        for receiver, stages, gram in zip(layout.receivers, layout.stage_slices, self.grams, strict=True):
            order, draws = np.array(receiver.order), np.arange(len(gram))
            errors = mmse_errors(gram)
            sinrs, waiting = np.full((len(gram), len(order)), 1e30), np.tile(decoded[stages], (len(gram), 1))
            for _ in range(decoded[stages].sum()):
                sinr = np.maximum(1 / np.maximum(errors[:, order, order].real, 1e-30) - 1, 0)
                if not cancels:
                    sinrs = sinr
                    break
                ease = np.log1p(sinr).reshape(-1, fades, len(order)).mean(axis=1) / np.log1p(self._needs[0][stages])
                best = np.where(waiting, ease.repeat(fades, axis=0), -1).argmax(axis=1)
                sinrs[draws, best], waiting[draws, best] = sinr[draws, best], False
                column = errors[draws, :, order[best]]
                errors -= column[:, :, None] * column[:, None].conj() / column[draws, order[best], None, None]
            found.append(sinrs)
        return np.concatenate(found, axis=1)

    def of(self, score: Score) -> Real:
        """(frame,). A stream that is not sent cannot fail."""
        stages, fades = list(score.stages), self.link.fades
        signal, interference = (
            array.reshape(-1, fades, len(stages)).mT for array in self._signal_and_interference(score.model, stages)
        )
        needs, points = (array[stages] for array in self._needs)
        if score.measure == GAUSSIAN_HEADROOM:
            points = np.full_like(points, np.inf)
        if score.measure == WORST_FADE:
            signal, interference = (array.mT.reshape(-1, len(stages), 1) for array in (signal, interference))
        contiguous = np.ascontiguousarray
        found = _log_factors(contiguous(signal), contiguous(interference), needs, points, score.measure != MARGIN)
        powers = self.design.precoding.powers[:, self.design.layout.stage_stream[stages]]
        sent = powers.reshape(-1, fades, len(stages)).any(axis=1)
        if score.place is not None:
            received = self.csi.tx.frame_energies()[::fades] * self.link.snr
            own = received[:, self.design.layout.stage_serves[stages[0]] - 1, None]
            sent &= (received > own).sum(axis=1, keepdims=True) == score.place
        per_frame = np.nan_to_num(found.reshape(len(powers) // fades, -1, len(stages)).min(axis=1), nan=_RANGE)
        scores = np.where(sent, per_frame, 2 * _RANGE).min(axis=1)
        if allocator_of(self.link.rule).where_infeasible:  # it holds the SINR, so its headroom is the power it has left
            spent = self.design.precoding.powers @ self.design.layout.budgets
            scores -= np.log(spent.reshape(len(scores), fades, -1).mean(axis=1).max(axis=1) + 1e-300)
        return scores
