"""The receiver loop of every scheme and direction: stage by stage, equalise, demap, decode and cancel."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from linksim.arrays import Ints, Mask, Real
from linksim.link import cancellation
from linksim.link.air import DECODED, OFF, SENT, SLICED
from linksim.link.equaliser import NOTHING, SOFT, Row, equalise
from linksim.link.reception import Reception
from linksim.link.settings import ReceiverSettings
from linksim.link.stopwatch import Stopwatch
from linksim.phy import framing, qam
from linksim.phy.codec import Codec, Decoded
from linksim.phy.demapper import demap_joint

_AUDIBLE = 1e-6  # a stream this far below the noise is no partner


@dataclass(frozen=True)
class Outcome:
    """Of one receiver's stages; each array is (stage, frame)."""

    decoded: Mask  # the stream was sent, and this receiver decodes it
    wrong_bits: Ints
    crc_passed: Mask
    as_genie: Mask  # the first pass had the very input that the genie has

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Outcome":
        return cls(np.zeros(shape, bool), np.zeros(shape, np.int64), np.ones(shape, bool), np.zeros(shape, bool))

    def copy(self) -> "Outcome":
        return Outcome(self.decoded.copy(), self.wrong_bits.copy(), self.crc_passed.copy(), self.as_genie.copy())


class Attempt(NamedTuple):
    """One stage's work on some frames, for whoever watches."""

    stage: int
    pass_number: int
    frames: Ints
    row: Row
    partner: Ints  # (frame,) the stream that was left to the joint demapper, or -1
    received: Real  # (word, re/im/precision, padded symbol)
    iterations: Ints | None  # (word,); None where the stream was only sliced


@dataclass
class Chain:
    """One receiver working through a batch of frames under one policy."""

    reception: Reception
    settings: ReceiverSettings
    watch: Stopwatch
    through_true_channel: bool = False  # cancel without the estimate's error, to find what that error costs
    observe: Callable[["Chain", Attempt], None] | None = None
    outcome: Outcome = field(init=False)
    first_pass: Outcome = field(init=False)
    subtract: Ints = field(init=False)  # (user whose stage looks, frame, stream)
    soft_left: Real = field(init=False)  # (frame, stream) mean variance of a soft estimate
    residual: Real = field(init=False)  # (stage, frame) share of the stream that the first pass left after its stage

    def __post_init__(self) -> None:
        frames, streams = self.reception.sent.choice.shape
        self.outcome = Outcome.empty((len(self.reception.receiver.stages), frames))
        self.subtract = np.full((2, frames, streams), NOTHING, dtype=np.int64)
        self.soft_left = np.zeros((frames, streams))
        self.residual = np.zeros(self.outcome.decoded.shape)
        self._layout = self.reception.design.layout
        self._streams = [stage.stream for stage in self.reception.receiver.stages]
        self._no_partner = np.full(frames, -1)
        own_stages = self._layout.stage_slices[self.reception.index]
        self._decodes = cancellation.decoded_stages(self._layout, self.settings.cancellation)[own_stages]

    def run(self, frames: Ints, earlier: Outcome | None = None) -> "Chain":
        """Decode `frames`. A genie takes over from `earlier` each decode that had the same input."""
        for stage, stream in enumerate(self._streams):
            todo = frames[self.reception.sent.choice[frames, stream] != OFF]
            if not self._decodes[stage]:
                self._remove_undecoded(stage, todo)
                continue
            self.outcome.decoded[stage, todo] = True
            if earlier is None:
                self._mark_genie_inputs(stage)
            else:
                same = earlier.as_genie[stage, todo]
                taken, todo = todo[same], todo[~same]
                self.outcome.wrong_bits[stage, taken] = earlier.wrong_bits[stage, taken]
                self.outcome.crc_passed[stage, taken] = earlier.crc_passed[stage, taken]
                self.subtract[:, taken, stream] = SENT
            self._decode(stage, 1, todo, self.reception.rows[stage])
        self.first_pass = self.outcome
        if self.settings.passes > 1:
            self.outcome = self.outcome.copy()
            self._retry(frames)
        return self

    def view(self, stage: int) -> Ints:
        """(frame, stream) what a stage subtracts."""
        user = (
            self._layout.stream_user[self._streams[stage]] if self._decodes[stage] else self.reception.receiver.number
        )
        return self.subtract[user - 1]

    def _mark_genie_inputs(self, stage: int) -> None:
        before = self._streams[:stage]
        differs = (self.view(stage)[:, before] != SENT) & self.reception.coupled[stage][:, before]
        self.outcome.as_genie[stage] = ~differs.any(axis=1)

    def _retry(self, frames: Ints) -> None:
        """Try the stages that failed their CRC again, over all antennas, with all that has passed cancelled."""
        outcome, policy = self.outcome, self.settings.cancellation
        for pass_number in range(2, self.settings.passes + 1):
            for stage in range(len(self._streams)):
                self._publish(stage, frames[outcome.decoded[stage, frames]], retrying=True)
            passed = outcome.crc_passed.copy()
            for stage, stream in enumerate(self._streams):
                todo = frames[~outcome.crc_passed[stage, frames]]
                if len(todo):
                    subtract = self.view(stage)[todo]
                    left = np.where(subtract == SOFT, self.soft_left[todo], subtract == NOTHING)
                    self._decode(stage, pass_number, todo, self.reception.mmse_row(stream, left, todo))
            if policy != "soft":  # with nothing newly decoded, another pass would only repeat this one
                frames = frames[(passed != outcome.crc_passed)[:, frames].any(axis=0)]

    def _equalise(self, stage: int, frames: Ints, row: Row, partner: Ints) -> Real:
        at, stream = self.reception, self._streams[stage]
        self.watch.lap("bookkeeping")
        received = equalise(at.samples, at.sent.symbols, at.edges, row, stream, self.view(stage), partner, frames)
        self.watch.lap("combining and cancelling")
        return received

    def _partner(self, stage: int, frames: Ints, row: Row) -> Ints:
        """(frame,) for the joint demapper: the other stream on the row, else the other user's strongest one."""
        if self.settings.demapper != "joint":
            return self._no_partner
        users = self._layout.stream_user
        heard = (np.abs(row.gains[frames]) ** 2).max(axis=1)
        heard *= (self.view(stage)[frames] == NOTHING) & (users != users[self._streams[stage]])
        best = heard.argmax(axis=1)
        if (on_row := self.reception.receiver.stages[stage].partner) >= 0:
            best[heard[:, on_row] > _AUDIBLE] = on_row
        partner = self._no_partner.copy()
        partner[frames] = np.where(heard[np.arange(len(frames)), best] > _AUDIBLE, best, -1)
        return partner

    def _demap(self, codec: Codec, received: Real, stream: int, frames: Ints, row: Row, partner: Ints) -> Real:
        if self.settings.demapper != "joint":
            return codec.demap(received)
        other, own = row.gains[frames, :, partner[frames]], row.gains[frames, :, stream]
        relative = np.divide(other, own, out=np.zeros_like(other), where=np.abs(own) ** 2 > _AUDIBLE)
        bits = np.where(partner[frames] < 0, 0, self.reception.sent.bits_per_symbol[frames, partner[frames]])
        return demap_joint(received, codec.code.bits_per_symbol, self.reception.edges, relative, bits)

    def _decode(self, stage: int, pass_number: int, todo: Ints, row: Row) -> None:
        if not len(todo):
            return
        sent, stream, policy = self.reception.sent, self._streams[stage], self.settings.cancellation
        if self.through_true_channel:
            cancelled = self.view(stage)[todo] != NOTHING
            cancelled[:, stream] = False
            row = self.reception.with_true_gains(row, cancelled, todo)
        partner = self._partner(stage, todo, row)
        for choice, frames in sent.groups(stream, todo):
            codec = sent.codecs[choice]
            received = self._equalise(stage, frames, row, partner)
            llr = self._demap(codec, received, stream, frames, row, partner)
            self.watch.lap("demapping")
            decoded = codec.decode(llr, soft=policy == "soft")
            self.watch.lap("decoding")
            wrong_bits = sent.words[stream, choice].wrong_bits(sent.word[frames, stream], decoded.bits)
            self.outcome.wrong_bits[stage, frames] = wrong_bits
            self.outcome.crc_passed[stage, frames] = True
            wrong = np.flatnonzero(wrong_bits)
            if len(wrong):
                self.outcome.crc_passed[stage, frames[wrong]] = framing.crc_passes(codec.code, decoded.bits[wrong])
            own = self._publish(stage, frames, retrying=pass_number > 1 and policy != "genie")
            self.watch.lap("bookkeeping")
            if len(wrong) and policy != "genie":
                self._rebuild(codec, stream, frames, own, decoded, llr)
            if pass_number == 1 and policy == "symbol":
                self._slice(stream, frames, received)
            if pass_number == 1 and policy != "genie":
                self._measure_residual(stage, frames)
            self.watch.lap("encoding again")
            if self.observe:
                self.observe(self, Attempt(stage, pass_number, frames, row, partner, received, decoded.iterations))

    def _publish(self, stage: int, frames: Ints, retrying: bool) -> Ints:
        """Tell the other stages what to subtract for this one. Returns it as its own user sees it."""
        stream, policy = self._streams[stage], self.settings.cancellation
        wrong, passed = self.outcome.wrong_bits[stage, frames] > 0, self.outcome.crc_passed[stage, frames]
        own, user = cancellation.for_own_user(policy, wrong, passed, retrying), self._layout.stream_user[stream]
        self.subtract[user - 1, frames, stream] = own
        self.subtract[2 - user, frames, stream] = cancellation.for_other_user(policy, own)
        return own

    def _rebuild(self, codec: Codec, stream: int, frames: Ints, own: Ints, decoded: Decoded, llr: Real) -> None:
        """Make the symbols that stand for wrong words."""
        out, symbols = self.reception.sent.symbols[DECODED, stream], codec.code.symbols
        if len(hard := np.flatnonzero(own == DECODED)):
            codec.encode(decoded.bits[hard], out, frames[hard])
        if len(soft := np.flatnonzero(own == SOFT)):
            qam.expect(llr, soft, symbols, out, frames[soft])
            if self.settings.passes > 1:
                self.soft_left[frames[soft], stream] = out[frames[soft], 2, :symbols].mean(axis=1)

    def _remove_undecoded(self, stage: int, frames: Ints) -> None:
        if self.settings.cancellation == "none" or not len(frames):
            self.residual[stage, frames] = 1.0
            return
        row = self.reception.rows[stage]
        received = self._equalise(stage, frames, row, self._no_partner)
        self.subtract[:, frames, self._streams[stage]] = SLICED
        self._slice(self._streams[stage], frames, received)
        self._measure_residual(stage, frames)
        if self.observe:
            self.observe(self, Attempt(stage, 1, frames, row, self._no_partner, received, None))

    def _slice(self, stream: int, frames: Ints, received: Real) -> None:
        sent, symbols = self.reception.sent, int(self.reception.edges[-1])
        qam.slice_symbols(received, sent.bits_per_symbol[frames, stream], symbols, sent.symbols[SLICED, stream], frames)

    def _measure_residual(self, stage: int, frames: Ints) -> None:
        """What is left of the stream for the other user's stages, or for its own user's where only those follow."""
        sent, stream, symbols = self.reception.sent, self._streams[stage], int(self.reception.edges[-1])
        versions, users = sent.symbols[:, stream], self._layout.stream_user
        others_follow = (users[self._streams[stage:]] != users[stream]).any()
        subtract = self.subtract[2 - users[stream] if others_follow else users[stream] - 1, frames, stream]
        self.residual[stage, frames] = subtract == NOTHING
        for version, rows in (
            (DECODED, frames[(subtract == DECODED) | (subtract == SOFT)]),
            (SLICED, frames[subtract == SLICED]),
        ):
            if len(rows):
                self.residual[stage, rows] = qam.mean_square_error(versions[SENT], versions[version], rows, symbols)
