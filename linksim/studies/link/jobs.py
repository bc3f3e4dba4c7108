"""A scenario's points become jobs."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from linksim import schemes
from linksim.channels.gaussian_map import GaussianMap
from linksim.diagnostics.point_warnings import warnings_on
from linksim.link.adaptation.outer_loop import calibrated
from linksim.link.code_cache import fill_cache
from linksim.link.counting import count_unit
from linksim.link.harq import stop_and_wait
from linksim.link.harq.counting import count_trials
from linksim.link.rule_margin import fitted
from linksim.link.settings import FixedCoding, Harq
from linksim.link.spec import Link, ready_coding
from linksim.model.csi import Csi
from linksim.model.design import Snr
from linksim.montecarlo.job import PILOT, Counts, Job
from linksim.numerics.arrays import Real
from linksim.phy.mcs import MCS_TABLES
from linksim.rare.pilot_run import pilot
from linksim.rare.sampling import Sampler
from linksim.rare.sampling_plan import Search
from linksim.scenario import Point
from linksim.scenario.keys.sections.study import StopSection
from linksim.statistics.estimators import estimates
from linksim.statistics.plain import FILE_FRAMES, MOST_BITS
from linksim.studies import plug_ins
from linksim.studies.link.metadata import identity, is_rare, meta_of
from linksim.studies.link.stopping import by_errors, by_precision
from linksim.studies.plug_in_outputs import FirstFrames
from linksim.studies.unit_sizes import block_frames, check_rare_block, plain_unit_frames, unit_frames

_RARE_PRECISION = 0.2


def link_of(point: Point) -> Link:
    coding = ready_coding(schemes.layout(point.scheme), point.coding)
    link = Link(
        point.scheme, point.rule, point.snr, coding, point.receiver, point.path, point.channel.fades, point.harq
    )
    return calibrated(fitted(link, point.channel), point.channel)


def sampler_of(point: Point) -> Sampler:
    return Sampler(link_of(point), GaussianMap(point.channel, point.snr), point.scenario.seed, block_frames(point))


def _reached(point: Point, stop: StopSection, meta: dict[str, Any]) -> Callable[[Counts], float]:
    precision, uncoded = stop.precision or _RARE_PRECISION * is_rare(point), point.scenario.coding.code == "none"

    def reached(counts: Counts) -> float:
        found = estimates(counts, meta)
        share = by_precision(found, precision, also_ber=uncoded) if precision else by_errors(found, stop.errors)
        share = max(share, found.draws_used_up) if precision else share  # a file may not give that precision
        return max(share, float(found.frames >= stop.frames))  # HARQ sends more frames than its trials count

    return reached


class _Units(NamedTuple):
    """How a point's frames are divided into units. See `Job`."""

    frames: int
    task: Callable[[int, int], Callable[[], Counts]]
    whole: bool = False  # a last unit is not cut short
    piloted: Callable[[Counts], None] | None = None


def _joined(draws: list[Callable[[Snr], Csi]], snr: Snr) -> Csi:
    return Csi.joined([draw(snr) for draw in draws])


def _plain(point: Point, size: int) -> _Units:
    seed, drawn, link = point.scenario.seed, block_frames(point), functools.cache(lambda: link_of(point))

    def task(unit: int, frames: int) -> Callable[[], Counts]:
        block, start = divmod(unit * size, drawn)
        draws = [point.channel.unit(seed, block + further, drawn) for further in range(-(-frames // drawn))]
        draw = draws[0] if len(draws) == 1 else functools.partial(_joined, draws)
        return functools.partial(count_unit, link(), draw, seed, block, block * drawn, range(start, start + frames))

    return _Units(size, task)


def _rare(point: Point) -> _Units:
    check_rare_block(point)
    plain, sampler = _plain(point, block_frames(point)), functools.cache(lambda: sampler_of(point))
    searches: list[Search] = []

    def task(unit: int, frames: int) -> Callable[[], Counts]:
        if unit == PILOT:
            return functools.partial(pilot, sampler())
        return (
            functools.partial(sampler().count, searches[0], unit)
            if len(searches[0].scores)
            else plain.task(unit, frames)
        )

    return _Units(plain.frames, task, True, lambda counts: searches.append(Search.of(counts)))


def unit_trials(point: Point) -> int:
    """The HARQ trials in one unit."""
    assert point.harq
    return unit_frames(point) if point.harq.same_fade else max(1, unit_frames(point) // 2)


def harq_draws(point: Point, unit: int) -> list[Callable[[Snr], Csi]]:
    assert point.harq
    return [
        point.channel.trials(point.scenario.seed, unit, number, unit_trials(point))
        for number in stop_and_wait.draw_numbers(point.harq, unit)
    ]


def _with_harq(point: Point, settings: Harq) -> _Units:
    seed, trials, run = point.scenario.seed, unit_trials(point), stop_and_wait.run_frames(settings)
    link = functools.cache(lambda: link_of(point))

    def task(unit: int, frames: int) -> Callable[[], Counts]:
        return functools.partial(
            count_trials, link(), harq_draws(point, unit), seed, unit, unit * trials, -(-frames // run)
        )

    return _Units(trials * run, task)


def _most_bits(point: Point) -> Real:
    """(user,) the most bits that one frame can deliver."""
    layout, coding = schemes.layout(point.scheme), point.coding
    if isinstance(coding, FixedCoding):
        by_stream = np.array([code.payload_bits for code in coding.codes])
    else:
        top = MCS_TABLES[coding.mcs_table][-1]
        by_stream = top.bits_per_symbol * top.rate * coding.symbols * layout.stream_time_share
    return np.asarray(layout.delivers @ by_stream[layout.stage_stream], float)


def _count_with(count: Callable[[], Counts], further: Counts) -> Counts:
    return count() | further


def _on_file(point: Point, units: _Units) -> _Units:
    """The first unit also tells what the intervals need to know of a file's draws."""
    if (file_frames := point.channel.independent_frames) is None:
        return units
    facts = {FILE_FRAMES: np.array(file_frames), MOST_BITS: _most_bits(point)}

    def task(unit: int, frames: int) -> Callable[[], Counts]:
        count = units.task(unit, frames)
        return count if unit else functools.partial(_count_with, count, facts)

    return units._replace(task=task)


def _witness(point: Point, units: _Units) -> FirstFrames | None:
    if not plug_ins.used(point, "run"):
        return None
    units = _plain(point, unit_frames(point)) if is_rare(point) else units  # its own frames wait for the pilot
    return FirstFrames(point, units.task, units.frames)


def job_of(point: Point, said: set[str], stop: StopSection | None = None) -> Job:
    """`said` has the warnings that were given already."""
    stop = stop or point.scenario.stop
    if point.harq:
        units = _with_harq(point, point.harq)
    else:
        units = _rare(point) if is_rare(point) else _plain(point, plain_unit_frames(point))
    units = _on_file(point, units)

    def prepare(say: Callable[[str], None]) -> None:
        for warning in warnings_on(point):
            if warning not in said:
                said.add(warning)
                say(warning.line)
        fill_cache(schemes.layout(point.scheme), point.coding, say, point.harq)

    meta, most = meta_of(point), -(-stop.frames // units.frames) * units.frames if units.whole else stop.frames
    reached = _reached(point, stop, meta)
    job = Job(identity(point), point.labels, meta, units.frames, most, units.task, reached, prepare, units.piloted)
    return replace(job, witness=_witness(point, units))


def jobs_of(points: list[Point]) -> list[Job]:
    said: set[str] = set()
    return [job_of(point, said) for point in points]
