"""A frame's risk: an upper bound on its error probability over all noise and words, computed without decoding.

Risks never enter an estimate. They show where errors may be missed, which steers decodes and widens intervals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.link.frame_format import for_rates
from linksim.link.frames import in_any_fade, plan_frames
from linksim.link.ideal.blocks import IdealBlocks
from linksim.link.receiver.replicas import AS_NOISE, SLICED
from linksim.link.receiver.schedule import SCHEDULES
from linksim.link.settings import FixedCoding
from linksim.link.spec import Link
from linksim.link.transmitter import NEGLIGIBLE
from linksim.model.csi import Csi
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.phy.code import Code
from linksim.phy.qam import half_spacing
from linksim.rare.bler_bound import most_bler
from linksim.rare.interference import equivalent_snr, joint_distance
from linksim.rare.scores import FrameScores, mmse_errors

_WRONG_WORD = 2.0  # the residual power after subtracting a wrong word, over the stream's own


@dataclass(frozen=True)
class Risks:
    scores: FrameScores
    tails: Real  # (stream, 2, point) see `tail_of`

    @cached_property
    def _codes(self) -> tuple[Code, ...]:
        """By stream."""
        assert isinstance(self.scores.link.coding, FixedCoding)
        return self.scores.link.coding.codes

    @cached_property
    def _couplings(self) -> tuple[Complex, Complex]:
        """(draw, stage, stream) at the streams' amplitudes: as they arrive, and as the receiver estimates them."""
        design, csi = self.scores.design, self.scores.csi
        amplitudes = np.sqrt(design.precoding.powers)[:, None]
        known = design.coupling * amplitudes
        return known if csi.rx is csi.true else design.true_coupling(csi.true, self.scores.link.snr) * amplitudes, known

    def _sinr(self, stage: int, left: Mask) -> Real:
        """(draw,) the SNR of a Gaussian channel that is as good, while `left` (draw or 1, stream) interfere."""
        layout, (true, known) = self.scores.design.layout, self._couplings
        stream, bits = layout.stage_stream[stage], np.array([code.bits_per_symbol for code in self._codes])
        power = np.abs(known[:, stage, stream]) ** 2 + 1e-100
        signal = power / (1 + self.scores.distortion[:, stage])  # which is Gaussian, as the noise is
        residue = true[:, stage] - known[:, stage] * ~left
        interfering = np.flatnonzero((np.abs(residue) ** 2 > NEGLIGIBLE).any(axis=0))
        if not len(interfering):
            return signal
        gains = residue[:, interfering] * (known[:, stage, stream].conj() / power)[:, None]
        fades, coded = self.scores.link.fades, not self._codes[stream].kind.uncoded
        sinr = equivalent_snr(int(bits[stream]), signal, bits[interfering], gains, fades, coded)
        if self.scores.link.receiver.demapper.knows_constellations:
            powers = np.abs(gains) ** 2
            strongest = powers.argmax(axis=1)
            noise = 1 / signal + np.maximum(powers.sum(axis=1) - powers.max(axis=1), 0)
            for other in np.flatnonzero(
                (left.any(axis=0) & (layout.stream_user != layout.stream_user[stream]))[interfering]
            ):
                beside = (strongest == other) & (powers[:, other] > NEGLIGIBLE) & left[:, interfering[other]]
                distance = joint_distance(int(bits[stream]), int(bits[interfering[other]]), gains[beside, other])
                sinr[beside] = np.maximum(sinr[beside], distance**2 / noise[beside])
        return sinr

    def _bler(self, stage: int, sinr: Real) -> Real:
        """(..., frame) from (..., draw). A stream that is not sent cannot fail."""
        link, stream = self.scores.link, self.scores.design.layout.stage_stream[stage]
        by_frame = sinr.reshape(*sinr.shape[:-1], len(self._sent), link.fades)
        bler = most_bler(self._codes[stream], self.tails[stream], by_frame, self._fade_weights[:, stage])
        return bler * self._sent[:, stream]

    @cached_property
    def _fade_weights(self) -> Real:
        return self.scores.link.fade_weights

    @cached_property
    def _sent(self) -> Mask:
        """(frame, stream)."""
        return in_any_fade(self.scores.design.precoding.powers > 0, self.scores.link.fades)

    def _stage_blers(self, sinr: Real) -> Real:
        """(stage, frame) from (draw, stage)."""
        return np.array([self._bler(stage, of_stage) for stage, of_stage in enumerate(sinr.T)])

    def _stage_sinrs(self, left: Mask) -> Real:
        """(draw, stage) from `left` (draw or 1, stage, stream)."""
        return np.transpose([self._sinr(stage, left[:, stage]) for stage in range(left.shape[1])])

    def _in_order(self) -> Real:
        """(stage, frame) in the first pass. A stage fails by itself, or on what an earlier one has left."""
        layout, cancellation = self.scores.design.layout, self.scores.link.receiver.cancellation
        order = self.scores.design.order
        sinr = self._stage_sinrs(order.left(other_user_stays=cancellation.for_others == AS_NOISE) > 0)
        decoded, powers = cancellation.decoded_stages(layout), np.abs(self._couplings[0]) ** 2
        spacings = np.array([half_spacing(code.bits_per_symbol) for code in self._codes])[layout.stage_stream]
        by_frame, causes = order.of_frames(self.scores.link.fades), {}
        for stage in np.flatnonzero(decoded).tolist():
            power = powers[:, stage, layout.stage_stream]  # (draw, stage)
            reaching = order.earlier[:, stage].any(axis=0) & (power > NEGLIGIBLE).any(axis=0)
            if cancellation.for_others == SLICED:
                for sliced in np.flatnonzero(reaching & ~decoded):
                    # A wrong slice is a confident error, which costs a code as much as noise at half the SNR.
                    as_good = sinr[:, sliced] * (spacings[sliced] / spacings[stage]) ** 2 / 2
                    sinr[:, stage] /= 1 + sinr[:, stage] / as_good * (power[:, sliced] > NEGLIGIBLE)
            earlier = np.flatnonzero(reaching & decoded)
            beside = power[:, earlier].T / (power[:, stage] + 1e-100)
            after_error = self._bler(stage, sinr[:, stage] / (1 + _WRONG_WORD * beside * sinr[:, stage]))
            causes[stage] = self._bler(stage, sinr[:, stage]), earlier, after_error
        risks = np.zeros((len(decoded), len(self._sent)))
        for stage, frames in by_frame.steps():  # in each frame, the stages that are still to come have no risk yet
            if stage in causes:
                alone, earlier, after_error = causes[stage]
                risks[stage, frames] = np.minimum(alone + (risks[earlier] * after_error).sum(axis=0), 1)[frames]
        return risks

    def _behind_mmse(self, stage: int, gone: Mask) -> Real:
        """(frame,) over all antennas, once the streams of its receiver's stages `gone` (stage, frame) are cancelled."""
        layout = self.scores.design.layout
        receiver = next(number for number, stages in enumerate(layout.stage_slices) if stage < stages.stop)
        gram, stages, stream = self.scores.grams[receiver], layout.stage_slices[receiver], layout.stage_stream[stage]
        stays = np.ones(gram.shape[:2], bool)
        stays[:, layout.stage_stream[stages]] = ~gone[stages].T.repeat(self.scores.link.fades, axis=0)
        stays[:, stream] = True
        errors = mmse_errors(gram * stays[:, None] * stays[..., None])
        return self._bler(stage, np.maximum(1 / np.maximum(errors[:, stream, stream].real, 1e-30) - 1, 0))

    def _retried(self, first: Real, in_order: bool) -> Real:
        """(stage, frame) after all passes. Each cancels the words that have probably passed, and adds their risk."""
        layout, receiver = self.scores.design.layout, self.scores.link.receiver
        decoded, beside = receiver.cancellation.decoded_stages(layout), layout.earlier | layout.earlier.T
        risks, linear = (
            first.copy(),
            self._stage_blers(self.scores.mmse(cancels=False)) if receiver.passes > 1 else first,
        )
        for _ in range(min(receiver.passes - 1, beside.sum(axis=1).max() + 1)):
            before = risks if in_order else risks.copy()
            for stage in np.flatnonzero(decoded).tolist():
                gone = (before < 0.5) & (decoded & beside[stage])[:, None]
                again = self._behind_mmse(stage, gone) + linear[stage] * (before * gone).sum(axis=0)
                risks[stage] = np.minimum(risks[stage], np.minimum(again, linear[stage]))
        return risks

    def stages(self) -> Real:
        """(real and genie, stage, frame)."""
        layout, receiver = self.scores.design.layout, self.scores.link.receiver
        if in_order := SCHEDULES[receiver.schedule].in_order:
            genie = self._retried(self._stage_blers(self._stage_sinrs(self.scores.design.order.left() > 0)), in_order)
        else:  # its MMSE combiners are no worse than the scheme's, behind which the constellations are allowed for
            others = layout.stage_stream[:, None] != np.arange(len(layout.streams))
            never_decoded = others & ~((layout.earlier | layout.earlier.T) @ ~others)
            all_gone = np.ones((len(others), len(self._sent)), bool)
            alone = [self._behind_mmse(stage, all_gone) for stage in range(len(others))]
            genie = np.minimum(alone, self._stage_blers(self._stage_sinrs(never_decoded[None])))
        if receiver.cancellation.sees_truth:
            real = genie
        elif in_order:
            real = self._retried(self._in_order(), in_order)
        else:
            real = self._retried(
                self._stage_blers(np.maximum(self._stage_sinrs(others[None]), self.scores.mmse(False))), in_order
            )
        return np.array([real, genie]) * receiver.cancellation.decoded_stages(layout)[:, None]


def ideal_risks(link: Link, csi: Csi) -> Real:
    """As `Risks.stages`, for the ideal code, whose blocks the channel alone decides.

    The search aims at the outage with perfect SIC and along the chain. SIC may lose so small a part of the chain's
    blocks that no frame shows it, so the chain's other blocks count as at risk.
    """
    design, codes, choice = plan_frames(link, csi)
    blocks = IdealBlocks(link, for_rates(link, design, csi), codes, choice)
    rule = link.receiver.cancellation
    at_risk = blocks.chain_outage & ~blocks.sic_outage & (rule.uses_others_words and not rule.sees_truth)
    return np.array([at_risk, np.zeros_like(at_risk)], float)
