"""What a scheme fixes before any channel is drawn: its streams, and who decodes them in which order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from linksim.arrays import Ints, Mask, Real

Direction: TypeAlias = Literal["downlink", "uplink"]


class Stream(NamedTuple):
    user: int  # 1 or 2
    number: int  # per user, from 1


class Stage(NamedTuple):
    """One receiver decoding one stream."""

    stream: int  # index into Layout.streams
    partner: int = -1  # the other user's stream on the same row, or -1


class Receiver(NamedTuple):
    """One set of antenna samples and the stages that work on it, in decoding order.

    Under time sharing each slot is a receiver of its own, so two may carry the same number.
    """

    number: int  # 0 is the base station, else the user's number
    stages: tuple[Stage, ...]
    hears: tuple[int, ...] = (1, 2)  # the users whose streams are on the air meanwhile


@dataclass(frozen=True)
class Layout:
    """Streams are listed user 1 first. An array's stage axis runs through the receivers in order."""

    direction: Direction
    streams: tuple[Stream, ...]
    receivers: tuple[Receiver, ...]
    time_shares: tuple[float, float] = (1.0, 1.0)  # share of the frame in which each user's streams are sent

    @cached_property
    def stream_user(self) -> Ints:
        """(stream,) 1 or 2."""
        return np.array([stream.user for stream in self.streams])

    @cached_property
    def stream_time_share(self) -> Real:
        """(stream,)."""
        return np.array(self.time_shares)[self.stream_user - 1]

    @cached_property
    def stage_stream(self) -> Ints:
        """(stage,) index of the stream that each stage decodes."""
        return np.array([stage.stream for receiver in self.receivers for stage in receiver.stages])

    @cached_property
    def stage_receiver(self) -> Ints:
        """(stage,) the receiver's number."""
        return np.array([receiver.number for receiver in self.receivers for _ in receiver.stages])

    @cached_property
    def stage_slices(self) -> tuple[slice, ...]:
        """Each receiver's part of the stage axis."""
        ends = np.cumsum([len(receiver.stages) for receiver in self.receivers]).tolist()
        return tuple(slice(start, end) for start, end in zip([0, *ends], ends, strict=False))

    @cached_property
    def own_stage(self) -> Ints:
        """(stream,) the stage that delivers each stream to its destination."""
        delivers = np.flatnonzero(
            (self.stage_receiver == 0) | (self.stage_receiver == self.stream_user[self.stage_stream])
        )
        return delivers[np.argsort(self.stage_stream[delivers])]

    @cached_property
    def sic_stages(self) -> Ints:
        """The other stages: those that decode the other user's stream only to cancel it."""
        return np.setdiff1d(np.arange(len(self.stage_stream)), self.own_stage)

    @cached_property
    def cancelled(self) -> Mask:
        """(stage, stream) the streams that the stage's receiver decodes before it."""
        mask = np.zeros((len(self.stage_stream), len(self.streams)), dtype=bool)
        for stages in self.stage_slices:
            for stage in range(stages.start, stages.stop):
                mask[stage, self.stage_stream[stages.start : stage]] = True
        return mask

    def left(self, residual: float = 0.0, other_user_stays: bool = False) -> Real:
        """(stage, stream) share of each other stream's power that a stage still hears."""
        stays = other_user_stays & (self.stream_user[self.stage_stream, None] != self.stream_user)
        left = np.where(self.cancelled & ~stays, residual, 1.0)
        left[np.arange(len(left)), self.stage_stream] = 0.0
        return left

    @cached_property
    def stream_budget(self) -> Ints:
        """(stream,) the power budget, 0 or 1, that each stream draws on.

        The shares of one budget add up to at most 1. Uplink users and time slots each have their own.
        """
        separate = self.direction == "uplink" or self.time_shares != (1.0, 1.0)
        return self.stream_user - 1 if separate else np.zeros_like(self.stream_user)
