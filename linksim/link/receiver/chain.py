"""The receiver of every scheme and direction. Each stage detects, decodes and cancels one stream."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from linksim.link import gray_superposition
from linksim.link.receiver import linear_detector
from linksim.link.receiver.cancellation import HARD, DecoderOutput
from linksim.link.receiver.combiner import Combiner
from linksim.link.receiver.decode_results import DecodeResults
from linksim.link.receiver.joint_detection import JointDetection
from linksim.link.receiver.reception import Reception, StageInput
from linksim.link.receiver.replica_store import Canceller
from linksim.link.receiver.replicas import AS_NOISE, SLICED, Replicas
from linksim.link.receiver.settings import ReceiverSettings
from linksim.link.receiver.soft_buffers import SoftBuffers
from linksim.link.stopwatch import Stopwatch
from linksim.numerics.arrays import Ints, Mask, Real
from linksim.phy.codec import Decoded

_UNUSED: Real = np.empty(0)


class Attempt(NamedTuple):
    """What an observer, such as `replay`, is shown after each stage."""

    stage: StageInput
    pass_number: int
    replicas: Replicas
    equalised: Real  # (word, re/im/SINR, padded symbol) behind the stage's combiner, if the detector is linear
    decoded: bool  # False if the stream was only sliced


@dataclass
class Chain:
    """One receiver's state in a batch of frames. A schedule says which stage comes when."""

    reception: Reception
    settings: ReceiverSettings
    watch: Stopwatch
    cancels_with_true_channel: bool = False  # cancel without the estimation error, to find what that error costs
    observe: Callable[["Chain", Attempt], None] | None = None
    buffers: SoftBuffers | None = None  # under HARQ
    results: DecodeResults = field(init=False)
    canceller: Canceller = field(init=False)
    _joint: JointDetection | None = field(init=False, default=None)
    _deferred: list[Callable[[], None]] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.results = DecodeResults.empty((len(self.reception.order), self.reception.frames))
        self.canceller = Canceller(self.reception, self.settings.cancellation)
        if detector := self.settings.detector:
            iterations = self.settings.detector_iterations
            self._joint = JointDetection(self.reception, detector, iterations, self.canceller, self.watch)

    def mmse_combiner(self, number: int, frames: Ints) -> Combiner:
        """Against all that is not yet cancelled. A joint detector reads no combiner, so none is made for it."""
        reception = self.reception
        if self._joint and not self.observe:
            return reception.scheme_combiners[number]
        return reception.mmse_combiner(reception.order[number], self.canceller.left(number, frames), frames)

    def decode(self, number: int, pass_number: int, frames: Ints, combiner: Combiner) -> None:
        """Detect, decode and cancel the stream of stage `number` in `frames`."""
        if not len(frames):
            return
        reception, stream, rule = self.reception, self.reception.order[number], self.settings.cancellation
        subtracted, one_by_one = self.canceller.replicas(number), self._deferred is None
        if self.cancels_with_true_channel and not self._joint:
            combiner = reception.with_true_gains(combiner, self._cancelled_exactly(subtracted, stream, frames), frames)
        for stage in reception.inputs(number, frames, combiner):
            equalised, llr, replicas = _UNUSED, _UNUSED, subtracted
            if not (decoded := self._decode_fused(stage, replicas)):
                equalised, llr, replicas = self._detect(stage, subtracted)
                decoded = self._decode(stage, llr)
            words = self._check(stage, decoded, llr)
            self._update_replicas(self.canceller.set_words, stream, words, pass_number > 1 and one_by_one)
            if rule.for_others == SLICED and (pass_number == 1 or not one_by_one):
                self._update_replicas(
                    self.canceller.set_slices, stream, stage.frames, self._copy_if_deferred(equalised)
                )
            self.watch.lap("encoding again")
            if self.observe:
                self.observe(self, Attempt(stage, pass_number, replicas, equalised, True))

    def equalise(self, stage: StageInput, replicas: Replicas) -> Real:
        """See `linear_detector.equalise`. The result is valid until the next call."""
        self.watch.lap("bookkeeping")
        kernels = self.reception.kernels
        equalised = kernels.equalise(stage, replicas) if kernels else linear_detector.equalise(stage, replicas)
        self.watch.lap("cancelling")
        return equalised

    def _detect(self, stage: StageInput, replicas: Replicas) -> tuple[Real, Real, Replicas]:
        """The symbols' estimates if anything needs them, the LLRs, and the replicas as the demapper has marked them."""
        if self._joint:
            llr = self._joint.llrs(stage, replicas, self._cancelled_exactly(replicas, stage.stream, stage.frames))
            slices = self.settings.cancellation.for_others == SLICED
            return self._to_slice(stage, replicas) if slices else _UNUSED, llr, replicas
        demapper = self.settings.demapper
        replicas = replicas._replace(kinds=demapper.mark_jointly_detected(stage, replicas.kinds))
        equalised = self.equalise(stage, replicas)
        llr = demapper.demap(stage, equalised, replicas.kinds)
        if stage.stream in self.reception.sent.mirrored_by:
            mirror = self.canceller.mean_mirror(stage.stream, stage.frames, replicas.kinds)
            mirror[demapper.unmirrors(stage, replicas.kinds)] = 1.0
            gray_superposition.unmirror_llrs(llr, mirror)
        self.watch.lap("demapping")
        return equalised, llr, replicas

    def _to_slice(self, stage: StageInput, replicas: Replicas) -> Real:
        """The symbols' estimates, (word, re/im and any further plane, padded symbol)."""
        if self._joint:
            return self._joint.decisions(stage, replicas, self._cancelled_exactly(replicas, stage.stream, stage.frames))
        return self.equalise(stage, replicas)

    def _decode(self, stage: StageInput, llr: Real) -> Decoded:
        """Under soft cancellation, the posteriors replace `llr`."""
        codec, rule, buffers = stage.codec, self.settings.cancellation, self.buffers
        given = llr.copy() if self._joint and rule.gives_priors else None
        combining = functools.partial(buffers.decode, stage.number, stage.frames, codec.inner) if buffers else None
        decoded = codec.decode(llr, rule.soft, combining)
        if given is not None:
            self._update_replicas(self.canceller.set_priors, stage.stream, stage.frames, llr - given)
        self.watch.lap("decoding")
        return decoded

    def _decode_fused(self, stage: StageInput, replicas: Replicas) -> Decoded | None:
        """The fast case of `_detect` and `_decode`, where nothing needs the symbols or the LLRs."""
        kernels, settings = self.reception.kernels, self.settings
        if (
            not kernels
            or self._joint
            or self.buffers
            or self.observe
            or stage.stream in self.reception.sent.mirrored_by
        ):
            return None
        if not (settings.demapper.gaussian and settings.cancellation.needs_bits_only):
            return None
        return kernels.decode(stage, replicas, self.watch)

    def _check(self, stage: StageInput, decoded: Decoded, llr: Real) -> DecoderOutput:
        """Check the CRC, and count the errors against the transmitted words."""
        sent, codec = self.reception.sent, stage.codec
        words, rows = sent.words[stage.stream, stage.choice], sent.word[stage.frames, stage.stream]
        wrong, crc_passed = self.results.record(stage.number, stage.frames, decoded, words, rows)
        if buffers := self.buffers:
            buffers.keep(wrong)
            for word in np.flatnonzero(wrong & crc_passed):
                buffers.wrong_words[stage.number, buffers.trials[stage.frames[word]]] = decoded.bits[word].copy()
        self.watch.lap("bookkeeping")
        confirmed = crc_passed & (codec.code.crc_bits > 0)
        llr = _UNUSED if self.settings.cancellation.needs_bits_only else self._copy_if_deferred(llr)
        return DecoderOutput(codec, stage.frames, decoded.bits, llr, confirmed, wrong)

    def _cancelled_exactly(self, replicas: Replicas, own: int, frames: Ints) -> Mask:
        """(word, stream) the streams that are subtracted through the true channel."""
        cancelled = (replicas.kinds[frames] != AS_NOISE) & self.cancels_with_true_channel
        cancelled[:, own] = False
        return cancelled

    def slice_only(self, number: int, pass_number: int, frames: Ints, combiner: Combiner) -> None:
        """A stage that the cancellation rule does not decode: another user's stream is sliced, or left as noise."""
        if self.settings.cancellation.for_others != SLICED:
            return
        stream, replicas = self.reception.order[number], self.canceller.replicas(number)
        for stage in self.reception.inputs(number, frames, combiner):
            equalised = self._to_slice(stage, replicas)
            self._update_replicas(self.canceller.set_slices, stream, stage.frames, self._copy_if_deferred(equalised))
            if self.observe:
                self.observe(self, Attempt(stage, pass_number, replicas, equalised, False))

    def cancel_known(self, number: int, frames: Ints) -> Ints:
        """Under HARQ, cancel the words that passed in an earlier transmission. Returns the other frames."""
        buffers = self.buffers
        if buffers is None or not (known := buffers.known[number, buffers.trials[frames]]).any():
            return frames
        sent, stream = self.reception.sent, self.reception.order[number]
        for choice, group in sent.groups(stream, frames[known]):
            trials, codec = buffers.trials[group], sent.codec(stream, choice)
            wrong_bits, bits = buffers.wrong_bits[number, trials], np.zeros((len(group), codec.code.k), np.uint8)
            for word in np.flatnonzero(wrong_bits):
                bits[word] = buffers.wrong_words[number, trials[word]]
            self.results.decoded[number, group], self.results.wrong_bits[number, group] = True, wrong_bits
            words = DecoderOutput(codec, group, bits, _UNUSED, np.ones(len(group), bool), wrong_bits > 0)
            self.canceller.set_words(stream, words, False, HARD)
        return frames[~known]

    @contextlib.contextmanager
    def in_parallel(self) -> Iterator[None]:
        """What is decoded inside is cancelled only at the end."""
        deferred: list[Callable[[], None]] = []
        self._deferred = deferred
        yield
        self._deferred = None
        for cancel in deferred:
            self._update_replicas(cancel)
        self.watch.lap("encoding again")

    def _update_replicas(self, update: Callable[..., None], *arguments: Any) -> None:
        if self._deferred is None:
            update(*arguments)
            if self._joint:
                self._joint.forget()
        else:
            self._deferred.append(functools.partial(update, *arguments))

    def _copy_if_deferred(self, values: Real) -> Real:
        """A copy if they are used after the next stage, which overwrites their buffer."""
        return values if self._deferred is None else values.copy()
