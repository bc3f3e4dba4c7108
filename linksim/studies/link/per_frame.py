"""The first frames of a run, one row for each block."""

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from linksim import schemes
from linksim.diagnostics.ineffective_keys import ineffective_key_notes
from linksim.diagnostics.note import Note, as_notes
from linksim.diagnostics.point_warnings import warnings_on
from linksim.errors import InputError
from linksim.link.code_cache import fill_cache
from linksim.link.frames import simulate
from linksim.link.ideal.rates import stage_sinr
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.model.csi import Channel, Csi
from linksim.model.design import Snr
from linksim.montecarlo.cores import usable_cores
from linksim.montecarlo.counts import unpack
from linksim.montecarlo.errors import RunError
from linksim.montecarlo.executors import open_workers
from linksim.montecarlo.job import Counts
from linksim.montecarlo.process_settings import kept_warning_filters, one_blas_thread
from linksim.numerics.arrays import Complex, Real
from linksim.scenario import Point, Scenario, expand
from linksim.scenario.keys.code_conditions import has_ideal_code
from linksim.studies import plug_ins
from linksim.studies.link.jobs import link_of
from linksim.studies.link.metadata import is_rare, link_digest
from linksim.studies.link.stages import stage_table
from linksim.studies.unit_sizes import block_frames, unit_frames

_MOST_ROWS = 50_000_000  # about 4 GB
_FEW_UNITS = 8  # this process finishes so many before workers would have started
_FLAGS = ("wrong", "genie_wrong", "crc_passed")


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    """What happened to each block of some frames.

    `table` has a row for each block that a receiver decoded:

    snr_db, and each other swept key: the point.
    frame: from 0, as `replay` takes it.
    receiver, user, stream: the stage. Receiver 0 is the base station, and user 0 a common stream.
    sinr_db: if all that is cancelled is right. Over several fades, the one SINR that has the same Gaussian rate.
    wrong, genie_wrong, crc_passed, bit_errors: the outcome. The ideal code has no bit errors.
    iterations: of the last decode; 0 with a decoder that does not tell.

    `notes` has warnings, and names the keys that changed nothing.

    >>> import linksim
    >>> found = linksim.frames({"direction": "downlink", "sweep.snr_db": [0, 30]}, 4)
    >>> len(found.table), found.channels[0].shape
    (80, (4, 4, 6))
    """

    table: pd.DataFrame
    _points: list[Point] = field(repr=False)
    _count: int
    notes: list[Note]

    @cached_property
    def channels(self) -> tuple[Complex, ...]:
        """Per user, the true channel (draw, M_k, N), without path loss: draw = frame * fades + fade.

        In a cell it includes `large_scale_db`.
        """
        return self._true.h

    @cached_property
    def large_scale_db(self) -> Real:
        """(frame, user) in a cell, the gain by distance and shadowing, over that at the ring's outer edge."""
        gains = self._true.gains[:: self._points[0].channel.fades]
        return 10 * np.log10(np.broadcast_to(gains, (self._count, gains.shape[1])))

    @cached_property
    def _true(self) -> Channel:
        def deciding(point: Point) -> tuple[Any, ...]:
            channel = point.channel
            ranked_on = channel.knowledge if channel.cell and channel.cell.rank_by == "channel" else None
            return channel.fading, channel.knowledge.slot, channel.cell, ranked_on, point.scenario.seed

        first = self._points[0]
        if any(deciding(point) != deciding(first) for point in self._points):
            raise InputError("The points of this sweep have different channels. Call frames for one of them at a time.")
        return first_draws(first, self._count).true

    def __repr__(self) -> str:
        return with_notes(f"{self._count:,} frames at {len(self._points)} point(s):\n{self.table!r}", self.notes)


def notes_on(scenario: Scenario, points: list[Point]) -> list[Note]:
    return as_notes(*map(warnings_on, points), ineffective_key_notes(scenario, "run"))


def with_notes(text: str, notes: list[Note]) -> str:
    return "\n".join([text, *(note.line for note in notes)])


def definite_points(scenario: Scenario) -> list[Point]:
    if scenario.finds_snr:
        raise InputError(
            'Only a run finds the SNRs of snr_db = "auto". Give some, as in scenario.replace({"snr_db": 10}).'
        )
    return expand(scenario, "run")


def checked_count(count: Any, points: list[Point]) -> int:
    most = _MOST_ROWS // sum(len(schemes.layout(point.scheme).stage_stream) * point.channel.fades for point in points)
    if (
        isinstance(count, bool)
        or not isinstance(count, int | float | np.number)
        or not 1 <= count <= most
        or count != int(count)
    ):
        raise InputError(f"The number of frames must be a whole number from 1 to {most:,} here, not {count!r}.")
    return int(count)


def first_draws(point: Point, frames: int) -> Csi:
    size = block_frames(point)
    blocks = [point.channel.unit(point.scenario.seed, block, size)(point.snr) for block in range(-(-frames // size))]
    return Csi.joined(blocks).take(slice(frames * point.channel.fades))


def _blocks(link: Link, draw: Callable[[Snr], Csi], seed: int, block: int, frames: range) -> Counts:
    """The outcomes of some frames, each (frame, stage)."""
    parts = []
    for batch in simulate(link, draw(link.snr), seed, block, frames, Stopwatch()):
        sinr = stage_sinr(batch.ideal.design, link.receiver).reshape(len(batch.frames), link.at_receivers.fades, -1)
        found = {name: getattr(batch, name).T for name in ("decoded", *_FLAGS, "wrong_bits", "iterations")}
        if (infeasible := batch.design.precoding.infeasible) is not None:
            found["infeasible"] = np.broadcast_to(infeasible[:: link.fades, None], found["decoded"].shape)
        parts.append(found | {"sinr": np.expm1((np.log1p(sinr) * link.at_receivers.fade_weights).sum(axis=1))})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _calls(point: Point, count: int) -> list[Callable[[], Counts]]:
    fill_cache(schemes.layout(point.scheme), point.coding, lambda text: None)
    link, seed, size, drawn = link_of(point), point.scenario.seed, unit_frames(point), block_frames(point)
    calls: list[Callable[[], Counts]] = []
    for first in range(0, count, size):
        block, start = divmod(first, drawn)
        frames = range(start, start + min(size, count - first))
        calls.append(functools.partial(_blocks, link, point.channel.unit(seed, block, drawn), seed, block, frames))
    return calls


def _table(point: Point, swept: list[str], units: list[Counts]) -> pd.DataFrame:
    found = {name: np.concatenate([unit[name] for unit in units]) for name in units[0]}
    (frame, stage), stages = np.nonzero(found["decoded"]), stage_table(point)
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(found["sinr"][frame, stage])
    return pd.DataFrame(
        {name: point.labels[name] for name in swept}
        | {"frame": frame}
        | {name: stages[name].to_numpy()[stage] for name in ("receiver", "user", "stream")}
        | {"sinr_db": sinr_db}
        | {name: found[name][frame, stage] > 0 for name in (*_FLAGS, "infeasible") if name in found}
        | {"bit_errors": np.nan if has_ideal_code(point.scenario) else found["wrong_bits"][frame, stage]}
        | {"iterations": found["iterations"][frame, stage]}
    )


@plug_ins.running()
def first_frames(scenario: Scenario, count: int, workers: int | None) -> Frames:
    points = definite_points(scenario)
    if any(map(is_rare, points)):
        raise InputError(
            'frames gives plain draws, which are not those of sampling.method = "rare". Set it to "plain".'
        )
    if any(point.harq for point in points):
        raise InputError("frames gives independent frames, which those of HARQ are not. Set harq.transmissions = 1.")
    count = checked_count(count, points)
    plug_ins.try_out(points)
    links = list(map(link_digest, points))  # points that differ in a key which they do not use are one link
    calls = {link: _calls(point, count) for link, point in dict(zip(links, points, strict=True)).items()}
    if workers is None:
        workers = 1 if sum(map(len, calls.values())) <= _FEW_UNITS else usable_cores()
    pool = open_workers(workers)
    swept = [name for name in points[0].labels if name != "scheme" or "scheme.name" in scenario.varied]
    with contextlib.closing(pool), one_blas_thread(), kept_warning_filters:
        try:
            futures = {link: [pool.submit([call]) for call in of_link] for link, of_link in calls.items()}
            tables = [
                _table(point, swept, [unpack(future.result().units[0]) for future in futures[link]])
                for point, link in zip(points, links, strict=True)
            ]
        except BrokenExecutor as error:
            raise RunError("A worker died, most likely for lack of memory. Ask for fewer frames or workers.") from error
    return Frames(pd.concat(tables, ignore_index=True), points, count, notes_on(scenario, points))
