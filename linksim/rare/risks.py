"""A frame's risk: the most that its chance of an error can be, over all noise and all words, judged without decoding.

Risks never enter an estimate. They say where errors may hide, which steers the decodes and widens the intervals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.arrays import Complex, Ints, Mask, Real
from linksim.link.air import NEGLIGIBLE
from linksim.link.equaliser import NOTHING, SLICED
from linksim.link.frames import in_any_fade
from linksim.link.schedule import SCHEDULES
from linksim.link.settings import FixedCoding
from linksim.phy.code import Code
from linksim.phy.qam import half_spacing
from linksim.rare.code_tails import most_bler
from linksim.rare.scores import Dangers

_WRONG_WORD = 2.0  # times a stream's power is left where another word is subtracted for it


def _steps(bits_per_symbol: int) -> Ints:
    """(re/im,) between the outermost levels."""
    return 2 ** np.array([-(-bits_per_symbol // 2), bits_per_symbol // 2]) - 1


def _joint_opening(own_bits: int, other_bits: int, gain: Complex) -> Real:
    """(draw,) the least distance between two sums of symbols whose own symbols differ, over that without the other."""
    (re, im), (other_re, other_im) = _steps(own_bits), _steps(other_bits)
    own = (np.arange(re + 1)[:, None] + 1j * np.arange(-im, im + 1)).ravel()
    own, step = own[own != 0], gain[:, None] * half_spacing(other_bits) / half_spacing(own_bits)
    best = own / step
    nearest = np.rint(best.real).clip(-other_re, other_re) + 1j * np.rint(best.imag).clip(-other_im, other_im)
    return np.abs(own - nearest * step).min(axis=1)


@dataclass(frozen=True)
class Risks:
    dangers: Dangers
    tails: Real  # (stream, 2, point) see `tail_of`

    @cached_property
    def _codes(self) -> tuple[Code, ...]:
        """By stream."""
        assert isinstance(self.dangers.link.coding, FixedCoding)
        return self.dangers.link.coding.codes

    @cached_property
    def _couplings(self) -> tuple[Complex, Complex]:
        """(draw, stage, stream) at the streams' amplitudes: as they arrive, and as the receiver takes them to."""
        design, csi = self.dangers.design, self.dangers.csi
        amplitudes = np.sqrt(design.precoding.powers)[:, None]
        known = design.coupling * amplitudes
        return known if csi.rx is csi.true else design.true_coupling(
            csi.true, self.dangers.link.snr
        ) * amplitudes, known

    def _sinr(self, stage: int, left: Mask) -> Real:
        """(draw,) the SNR of a Gaussian channel that is no better, while the streams `left` (stream,) are heard.

        Interference counts as Gaussian noise, or by its largest shift of a symbol if that is better. So a stream whose
        SINR is capped is safe where the eye is open, and keeps a risk at any SNR where it is closed.
        """
        layout, (true, known) = self.dangers.design.layout, self._couplings
        stream, bits = layout.stage_stream[stage], np.array([code.bits_per_symbol for code in self._codes])
        signal = np.abs(known[:, stage, stream]) ** 2 + 1e-100
        gains = (true[:, stage] - known[:, stage] * ~left) * (known[:, stage, stream].conj() / signal)[:, None]
        peak_re, peak_im = np.transpose([_steps(each) * half_spacing(each) for each in bits.tolist()])
        shifts = np.abs(gains.real) * peak_re + np.abs(gains.imag) * peak_im
        if bits[stream] > 1:
            shifts = np.maximum(shifts, np.abs(gains.imag) * peak_re + np.abs(gains.real) * peak_im)
        shifts /= half_spacing(int(bits[stream]))

        powers = np.abs(gains) ** 2
        draws, strongest = np.arange(len(gains)), powers.argmax(axis=1)
        opening = np.maximum(1 - shifts[draws, strongest], 0)
        if self.dangers.link.receiver.demapper.knows_constellations:
            for other in np.flatnonzero(left & (layout.stream_user != layout.stream_user[stream])):
                beside = (strongest == other) & (powers[:, other] > NEGLIGIBLE)
                opening[beside] = _joint_opening(int(bits[stream]), int(bits[other]), gains[beside, other])
        weaker = powers.sum(axis=1) - powers[draws, strongest]
        as_noise = 1 / (1 / signal + powers.sum(axis=1))
        as_shifts = signal * np.maximum(1 - shifts.sum(axis=1), 0) ** 2
        return np.maximum(np.maximum(as_noise, as_shifts), opening**2 / (1 / signal + weaker))

    def _bler(self, stage: int, sinr: Real) -> Real:
        """(..., frame) from (..., draw). A stream that is not sent cannot fail."""
        link, stream = self.dangers.link, self.dangers.design.layout.stage_stream[stage]
        by_frame = sinr.reshape(*sinr.shape[:-1], len(self._sent), link.fades)
        bler = most_bler(self._codes[stream], self.tails[stream], by_frame, self._fade_weights[:, stage])
        return bler * self._sent[:, stream]

    @cached_property
    def _fade_weights(self) -> Real:
        return self.dangers.link.fade_weights

    @cached_property
    def _sent(self) -> Mask:
        """(frame, stream)."""
        return in_any_fade(self.dangers.design.precoding.powers > 0, self.dangers.link.fades)

    def _each(self, sinr: Real) -> Real:
        """(stage, frame) from (draw, stage)."""
        return np.array([self._bler(stage, of_stage) for stage, of_stage in enumerate(sinr.T)])

    def _hearing(self, left: Mask) -> Real:
        """(draw, stage) from `left` (stage, stream)."""
        return np.transpose([self._sinr(stage, heard) for stage, heard in enumerate(left)])

    def _in_order(self) -> Real:
        """(stage, frame) in the first pass. A stage fails by itself, or on what an earlier one has left."""
        layout, cancellation = self.dangers.design.layout, self.dangers.link.receiver.cancellation
        sinr = self._hearing(layout.left(other_user_stays=cancellation.for_others == NOTHING) > 0)
        decoded, powers = cancellation.decoded_stages(layout), np.abs(self._couplings[0]) ** 2
        spacings = np.array([half_spacing(code.bits_per_symbol) for code in self._codes])[layout.stage_stream]
        risks = np.zeros((len(decoded), len(self._sent)))
        for stage in np.flatnonzero(decoded).tolist():
            heard = powers[:, stage, layout.stage_stream]  # (draw, stage)
            reaching = layout.earlier[stage] & (heard > NEGLIGIBLE).any(axis=0)
            if cancellation.for_others == SLICED:
                for sliced in np.flatnonzero(reaching & ~decoded):
                    # A wrong slice is a confident error, which costs a code as much as noise at half the SNR.
                    as_good = sinr[:, sliced] * (spacings[sliced] / spacings[stage]) ** 2 / 2
                    sinr[:, stage] = np.minimum(
                        sinr[:, stage], np.where(heard[:, sliced] > NEGLIGIBLE, as_good, np.inf)
                    )
            earlier = np.flatnonzero(reaching & decoded)
            beside = heard[:, earlier].T / (heard[:, stage] + 1e-100)
            after_error = self._bler(stage, sinr[:, stage] / (1 + _WRONG_WORD * beside * sinr[:, stage]))
            risks[stage] = np.minimum(self._bler(stage, sinr[:, stage]) + (risks[earlier] * after_error).sum(axis=0), 1)
        return risks

    def stages(self) -> Real:
        """(real and genie, stage, frame)."""
        layout, receiver, mmse = self.dangers.design.layout, self.dangers.link.receiver, self.dangers.mmse
        others = layout.stage_stream[:, None] != np.arange(len(layout.streams))
        if in_order := SCHEDULES[receiver.schedule].in_order:
            genie = self._each(self._hearing(layout.left() > 0))
            real = genie if receiver.cancellation.sees_truth else self._in_order()
        else:  # its MMSE combiners are taken to be no worse than the scheme's
            never_decoded = others & ~(layout.cancelled | layout.earlier.T @ ~others)
            genie = self._each(np.maximum(self._hearing(never_decoded), mmse(False)))
            real = self._each(np.maximum(self._hearing(others), mmse(False)))
            real = genie if receiver.cancellation.sees_truth else real
        if receiver.passes > 1:
            retried, linear = self._each(mmse(True)), self._each(mmse(False)) if in_order else real
            retried = retried + linear * ((layout.earlier | layout.earlier.T) @ retried)
            real, genie = np.minimum(real, retried), np.minimum(genie, retried)
        return np.array([real, genie]) * receiver.cancellation.decoded_stages(layout)[:, None]
