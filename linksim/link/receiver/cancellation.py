"""Cancellation rules: which replica later stages subtract for a decoded word."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.link.receiver.replicas import AS_NOISE, DECODED, SENT, SLICED, SOFT
from linksim.model.layout import Layout
from linksim.numerics.arrays import Ints, Mask, Real
from linksim.phy import qam
from linksim.phy.codec import Codec
from linksim.plugins.registry import PlugIn, Registry


class DecoderOutput(NamedTuple):
    """One stream's words in some frames, as the decoder left them."""

    codec: Codec
    frames: Ints  # (word,)
    bits: Ints  # (word, k)
    llr: Real  # (word, bit of the symbol, padded symbol); the posteriors, if the rule is `soft`
    crc_passed: Mask  # (word,) False where there is no CRC
    wrong: Mask  # (word,) used only to avoid encoding a correct word again


@dataclass(frozen=True)
class Cancellation:
    name: str
    after_failed_crc: int  # DECODED, SOFT or AS_NOISE
    for_others: int | None = None  # SLICED or AS_NOISE, for another user's stream; None treats it as one's own
    sees_truth: bool = False
    plug_in: PlugIn | None = None

    @property
    def soft(self) -> bool:
        return self.after_failed_crc == SOFT

    @property
    def gives_priors(self) -> bool:
        """Whether a joint detector gets the decoder's extrinsic LLRs in place of a soft replica."""
        return self.soft and not self.plug_in

    @property
    def needs_bits_only(self) -> bool:
        """Whether it needs neither a stage's LLRs nor its equalised symbols."""
        return not self.soft and self.for_others != SLICED

    @property
    def uses_others_words(self) -> bool:
        return self.for_others is None

    def decoded_stages(self, layout: Layout) -> Mask:
        """(stage,) False where a receiver only slices another user's stream, or leaves it as noise."""
        decoded = np.ones(len(layout.stage_stream), dtype=bool)
        decoded[layout.sic_stages] = self.uses_others_words
        return decoded

    def rebuild(self, words: DecoderOutput, sent: Callable[[Ints], Real], out: Real, retrying: bool) -> Ints:
        """(word,) the kinds of replica. Those that differ from the symbols `sent` go to out[words.frames].

        `sent(frames)` is (frame, re/im, padded symbol), and `out` has the variance as a third plane.
        """
        kinds = np.full(len(words.wrong), SENT)
        if self.sees_truth:
            return kinds
        (unsure,) = (words.wrong | ~words.crc_passed if self.soft else words.wrong).nonzero()
        if not len(unsure):
            return kinds
        failed = AS_NOISE if retrying and not self.soft else self.after_failed_crc
        kinds[unsure] = replicas = np.where(words.crc_passed[unsure], DECODED, failed)
        if len(hard := unsure[replicas == DECODED]):
            words.codec.encode(words.bits[hard], out, words.frames[hard])
        if self.soft and len(soft := unsure[replicas == SOFT]):
            qam.soft_symbols(words.llr, soft, words.codec.code.symbols, out, words.frames[soft])
        return kinds

    def before_retry(self, kinds: Ints, crc_passed: Mask) -> Ints:
        """The kinds at the start of a later pass: without hard replicas that failed their CRC, also for the genie."""
        return kinds if self.soft else np.where(crc_passed, kinds, AS_NOISE)


HARD = Cancellation("hard", DECODED)
GENIE = Cancellation("genie", DECODED, sees_truth=True)
_BUILT_IN = (
    HARD,
    GENIE,
    Cancellation("none", DECODED, for_others=AS_NOISE),
    Cancellation("crc", AS_NOISE),
    Cancellation("symbol", DECODED, for_others=SLICED),
    Cancellation("soft", SOFT),
)
CANCELLATIONS = Registry("cancellation rule", {rule.name: rule for rule in _BUILT_IN})
