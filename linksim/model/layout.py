"""What a scheme fixes before any channel is drawn: its streams, and who decodes them in which order.

Users count from 1. In a tuple or on an axis over the users, user k has the index k - 1.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from linksim.numerics.arrays import Ints, Mask, Real

Direction: TypeAlias = Literal["downlink", "uplink"]

BASE_STATION = 0  # as a receiver's number
COMMON = 0  # as a stream's user


class StreamRoles(NamedTuple):
    """A stream's owner and time slot. Its transmitter and its power budget follow from these and the direction."""

    user: int  # whose payload it carries, or COMMON
    number: int  # among that user's streams, from 1
    slot: int = 0  # the part of the frame in which it is sent
    shares: tuple[float, ...] = ()  # COMMON: (user,) shares of its payload


class Stage(NamedTuple):
    """One receiver decoding one stream."""

    stream: int  # index into Layout.streams
    partner: int = -1  # another stream that is superposed on the same subchannel, or -1. See `Layout.superposed`


class Receiver(NamedTuple):
    """One receiver in one time slot, with its SIC stages in decoding order.

    Under TDMA each slot has receivers of its own, so two may have the same number.
    """

    number: int  # BASE_STATION, or the user
    stages: tuple[Stage, ...]
    slot: int = 0

    @property
    def order(self) -> list[int]:
        return [stage.stream for stage in self.stages]


@dataclass(frozen=True)
class Layout:
    """The streams, and each receiver's decoding order.

    Streams are listed user by user, with the common ones last. An array's stage axis has the first receiver's stages,
    then the second's, and so on. Where the order changes from frame to frame, a design's `DecodingOrder` has it.
    """

    direction: Direction
    streams: tuple[StreamRoles, ...]
    receivers: tuple[Receiver, ...]
    slot_shares: tuple[float, ...] = (1.0,)  # of the frame

    def __post_init__(self) -> None:
        if problem := next(filter(None, map(self._problem_at, self.receivers)), None) or self._undelivered():
            raise ValueError(problem)

    def _problem_at(self, receiver: Receiver) -> str | None:
        valid = (BASE_STATION,) if self.direction == "uplink" else range(1, self.users + 1)
        if receiver.number not in valid:
            return f"the {self.direction} has no receiver {receiver.number}"
        for place, stream in enumerate(receiver.order):
            if stream in receiver.order[:place]:
                return f"receiver {receiver.number} decodes {self.name(stream)} twice"
            if self.streams[stream].slot != receiver.slot:
                return f"receiver {receiver.number} decodes {self.name(stream)}, which is sent in another slot"
        return None

    def _undelivered(self) -> str | None:
        for stream, user in np.argwhere(self.stream_shares > 0):
            if not self.delivers[user, self.stage_stream == stream].any():
                receiver = BASE_STATION if self.direction == "uplink" else user + 1
                return f"receiver {receiver} does not decode {self.name(stream)}, which carries payload for it"
        return None

    def name(self, stream: int) -> str:
        user, number, *_ = self.streams[stream]
        return f"common stream {number}" if user == COMMON else f"user {user}'s stream {number}"

    @cached_property
    def users(self) -> int:
        return max(stream.user or len(stream.shares) for stream in self.streams)

    @cached_property
    def stream_user(self) -> Ints:
        """(stream,) the user, or COMMON."""
        return np.array([stream.user for stream in self.streams])

    @cached_property
    def stream_shares(self) -> Real:
        """(stream, user) shares of each stream's payload."""
        return np.array([stream.shares or np.eye(self.users)[stream.user - 1] for stream in self.streams], dtype=float)

    @cached_property
    def stream_transmitter(self) -> Ints:
        """(stream,) index of the transmitter: the one base station, or the user."""
        return self.stream_user - 1 if self.direction == "uplink" else np.zeros_like(self.stream_user)

    @cached_property
    def stream_slot(self) -> Ints:
        """(stream,) index of the time slot."""
        return np.array([stream.slot for stream in self.streams])

    @cached_property
    def stream_time_share(self) -> Real:
        """(stream,) the share of the frame in which each stream is sent."""
        return np.array(self.slot_shares)[self.stream_slot]

    @cached_property
    def stream_budget(self) -> Ints:
        """(stream,) index of the power budget. Each transmitter has one in each slot, whose shares add up to 1."""
        return np.unique(self.stream_transmitter * len(self.slot_shares) + self.stream_slot, return_inverse=True)[1]

    @cached_property
    def budgets(self) -> Real:
        """(stream, budget) 1 where the stream uses that budget, so `powers @ budgets` is the power spent."""
        return np.eye(self.stream_budget.max() + 1)[self.stream_budget]

    @cached_property
    def is_tdma(self) -> bool:
        """Whether there are several users, each with a time slot of its own."""
        return 1 < self.users == len(self.slot_shares)

    @cached_property
    def superposed(self) -> tuple[tuple[int, ...], ...]:
        """The sets of two or more streams that share a subchannel, each in the order of `streams`.

        A subchannel is a beam in the downlink, and a row of the detection matrix in the uplink.
        """
        labels = list(range(len(self.streams)))
        for stream, partner in (stage for receiver in self.receivers for stage in receiver.stages):
            if partner >= 0:
                labels = [labels[stream] if label == labels[partner] else label for label in labels]
        sets = (tuple(np.flatnonzero(np.equal(labels, label)).tolist()) for label in dict.fromkeys(labels))
        return tuple(streams for streams in sets if len(streams) > 1)

    @cached_property
    def stage_stream(self) -> Ints:
        """(stage,) index of the stream that each stage decodes."""
        return np.array([stage.stream for receiver in self.receivers for stage in receiver.stages], dtype=np.int64)

    @cached_property
    def stage_receiver(self) -> Ints:
        """(stage,) the receiver's number."""
        return np.array([receiver.number for receiver in self.receivers for _ in receiver.stages], dtype=np.int64)

    @cached_property
    def stage_receiver_index(self) -> Ints:
        """(stage,) index into `receivers`."""
        return np.repeat(np.arange(len(self.receivers)), [len(receiver.stages) for receiver in self.receivers])

    @cached_property
    def stage_slices(self) -> tuple[slice, ...]:
        """Each receiver's part of the stage axis."""
        ends = np.cumsum([len(receiver.stages) for receiver in self.receivers]).tolist()
        return tuple(slice(start, end) for start, end in zip([0, *ends], ends, strict=False))

    @cached_property
    def stage_serves(self) -> Ints:
        """(stage,) the user that a stage decodes for: the receiver in the downlink, and the sender in the uplink."""
        return self.stream_user[self.stage_stream] if self.direction == "uplink" else self.stage_receiver

    @cached_property
    def delivers(self) -> Real:
        """(user, stage) the share of a stage's block that is payload for the user."""
        return self.stream_shares[self.stage_stream].T * (self.stage_serves == np.arange(1, self.users + 1)[:, None])

    @cached_property
    def owns(self) -> Real:
        """(user, stage) 1 where the stage's block has payload for the user, so `owns @ blocks` counts the user's."""
        return (self.delivers > 0).astype(float)

    @cached_property
    def serves(self) -> Mask:
        """(user, receiver) the receivers that deliver any of the user's payload."""
        return np.array([self.delivers[:, stages].any(axis=1) for stages in self.stage_slices]).T

    @cached_property
    def delivering(self) -> Mask:
        """(stage, stream) the stages that deliver each stream to a user."""
        return (self.stage_stream[:, None] == np.arange(len(self.streams))) & (self.delivers.sum(axis=0) > 0)[:, None]

    @cached_property
    def own_stage(self) -> Ints:
        """(stream,) the stage that delivers each stream; for a common one, the first that does."""
        return self.delivering.argmax(axis=0)

    @cached_property
    def further_stages(self) -> Ints:
        """The stages that are no stream's `own_stage`. They limit their stream's rate too."""
        return np.setdiff1d(np.arange(len(self.stage_stream)), self.own_stage)

    @cached_property
    def foreign(self) -> Mask:
        """(stage, stream) the private streams of users other than the one that the stage serves."""
        return (self.stream_user != self.stage_serves[:, None]) & (self.stream_user != COMMON)

    @cached_property
    def sic_stages(self) -> Ints:
        """The stages that decode another user's stream only to cancel it."""
        return np.flatnonzero(self.foreign[np.arange(len(self.stage_stream)), self.stage_stream])

    @cached_property
    def earlier(self) -> Mask:
        """(stage, stage) the stages that come before it at its receiver."""
        return np.tril(self.stage_receiver_index[:, None] == self.stage_receiver_index, -1)

    @cached_property
    def cancelled(self) -> Mask:
        """(stage, stream) the streams that the stage's receiver decodes before it."""
        return self.streams_of(self.earlier)

    def streams_of(self, stages: Mask) -> Mask:
        """Sets of stages (set, stage) to sets of streams (set, stream).

        A product of Boolean matrices would take seconds for a thousand stages.
        """
        streams, (sets, chosen) = np.zeros((len(stages), len(self.streams)), bool), np.nonzero(stages)
        streams[sets, self.stage_stream[chosen]] = True
        return streams

    def left(self, residual: float = 0.0, other_user_stays: bool = False, cancelled: Mask | None = None) -> Real:
        """(stage, stream) the share of each stream's power that interferes: 1, `residual` once cancelled, 0 if own.

        For a design, take `design.order.left`: it passes the `cancelled` (row, stage, stream) of each frame's order.
        """
        cancelled = self.cancelled if cancelled is None else cancelled
        left = np.where(cancelled & ~(other_user_stays & self.foreign), residual, 1.0)
        left[..., np.arange(len(self.stage_stream)), self.stage_stream] = 0.0
        return left

    def slot_symbols(self, symbols: int) -> tuple[int, ...]:
        """The length of the codewords in each slot of a frame of `symbols`."""
        ends = [round(symbols * share) for share in accumulate(self.slot_shares[:-1])]
        return tuple(end - start for start, end in pairwise([0, *ends, symbols]))
