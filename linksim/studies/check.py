"""What a scenario would simulate, and what may go wrong with it."""

import itertools
import math
import operator
from dataclasses import dataclass, replace
from typing import Any

from linksim import schemes
from linksim.channels.models.recorded import Recorded
from linksim.diagnostics import run_notes
from linksim.diagnostics.check_warnings import curve_warnings
from linksim.diagnostics.error_floor import Prediction, predict, predictable, work_per_frame
from linksim.diagnostics.note import Note, as_notes
from linksim.diagnostics.scenario_notes import notes
from linksim.errors import InputError
from linksim.link.settings import AdaptiveCoding, FixedCoding, Harq
from linksim.model.layout import Layout
from linksim.scenario import Point, Scenario, expand
from linksim.scenario.keys.sections.cell import CellSection
from linksim.scenario.resolve.open_scheme_keys import as_typed
from linksim.schemes.scheme import STRONGEST
from linksim.studies import plug_ins
from linksim.studies.unit_sizes import check_rare_block

# Work is counted, not timed, so that the answer is the same on every machine.
_WORK = 1500.0
ENOUGH_FRAMES, _MOST_FRAMES = 50, 1000  # below the first, fewer curves are examined
_MOST_CURVES = 12


@dataclass(frozen=True)
class DrawsRead:
    """What was taken from a channel file, or from registered arrays."""

    source: str
    reading: str  # which arrays, with which axes
    draws: int
    subcarriers: int
    gain: str  # channel.gain
    gain_db: tuple[float, ...]  # each user's mean power of an entry, as given
    true_snr_db: tuple[tuple[float, ...], ...]  # each point's mean SNR of every user, with that power counted


@dataclass(frozen=True)
class CheckedCurve:
    """The points that differ in SNR alone."""

    labels: dict[str, Any]  # scheme, and the swept keys
    layout: Layout
    coding: FixedCoding | AdaptiveCoding
    allocation: str
    snr_db: tuple[tuple[float, ...], ...]  # each point's mean SNR of every user
    prediction: Prediction | None
    warnings: tuple[Note, ...]
    read: DrawsRead | None
    harq: Harq | None
    cancellation: str
    chosen: tuple[tuple[float, str], ...]  # from each SNR on, the keys that linksim chose. `layout` is of the first
    cell: CellSection
    strongest_first: bool


@dataclass(frozen=True)
class Findings:
    curves: tuple[CheckedCurve, ...]
    notes: tuple[Note, ...]


@plug_ins.running()
def check(scenario: Scenario) -> Findings:
    """Raises InputError where `run` would."""
    points = expand(scenario, "run")
    plug_ins.try_out(points)
    for point in points:
        check_rare_block(point)
    on_regions = _region_notes(scenario)
    groups = [list(group) for _, group in itertools.groupby(points, key=_curve_labels)]
    wanted = [index for index, group in enumerate(groups) if predictable(group[0])]
    frames = _frames_by_curve({index: groups[index][0] for index in wanted})
    curves = tuple(_curve(group, frames.get(index), scenario.finds_snr) for index, group in enumerate(groups))
    warned = {warning for curve in curves for warning in curve.warnings}
    on_channels = (note for first, *_ in groups for note in first.channel.notes(first.scenario.stop.frames))
    found = as_notes(
        notes(scenario, "run"),
        on_regions,
        (note for note in on_channels if note not in warned),
        run_notes.limits_of_check(scenario.finds_snr, len(frames), len(wanted)),
    )
    return Findings(curves, tuple(found))


def _region_notes(scenario: Scenario) -> list[Note]:
    """If it sets keys of [region]. A region that cannot be computed does not keep `run` from working."""
    if not any(name.startswith("region.") for name in (*scenario.changed(), *scenario.varied)):
        return []
    from linksim.studies.region.curve_selection import choose

    points = expand(scenario, "region")
    try:
        for point in points:
            choose(point.scenario)
    except InputError as error:
        return [run_notes.region_refused(error)]
    return []


def _curve_labels(point: Point) -> dict[str, Any]:
    return {name: value for name, value in point.labels.items() if name != "snr_db"}


def _frames_by_curve(points: dict[int, Point]) -> dict[int, int]:
    """As many curves as the work allows, evenly spaced over the sweep, and the frames for each."""
    indices = list(points)
    for count in range(min(len(indices), _MOST_CURVES), 0, -1):
        chosen = [indices[round(step * (len(indices) - 1) / max(count - 1, 1))] for step in range(count)]
        frames = int(_WORK / sum(work_per_frame(points[index]) for index in chosen))
        if frames >= ENOUGH_FRAMES or count == 1:
            return dict.fromkeys(chosen, min(max(frames, 1), _MOST_FRAMES))
    return {}


def _curve(points: list[Point], frames: int | None, finds_snr: bool) -> CheckedCurve:
    first = min(points, key=lambda point: point.snr_db)
    if finds_snr and len(first.choices) > 1:
        first = first.at(min(first.snr_db, first.choices[1][0] - 1))
    prediction = predict(_at_unit_gain(max(points, key=lambda point: point.snr)), frames) if frames else None
    if prediction and prediction.floor and finds_snr:
        prediction = replace(prediction, at_top=prediction.floor)  # the search goes on until it meets the floor
    warnings = curve_warnings(first, prediction, plug_ins.sending(first))
    snr_db = tuple(tuple(10 * math.log10(snr) for snr in point.snr) for point in points)
    layout = schemes.layout(first.scheme)
    allocation = "its own" if schemes.scheme_of(first.scheme).sets_powers else first.rule.allocation
    labels, read = _curve_labels(first), _draws_read(first, snr_db)
    link = first.harq, first.receiver.cancellation.name, _chosen(points, finds_snr)
    users = first.scenario.cell, first.scheme.order == STRONGEST
    return CheckedCurve(
        labels, layout, first.coding, allocation, snr_db, prediction, tuple(warnings), read, *link, *users
    )


def _chosen(points: list[Point], finds_snr: bool) -> tuple[tuple[float, str], ...]:
    """The choices that some point gets, or may get."""
    used = [point.chosen for point in points]
    return tuple((from_db, as_typed(keys)) for from_db, keys in points[0].choices if finds_snr or keys in used)


def _at_unit_gain(point: Point) -> Point:
    """So that the prediction's very high SNR is a true one."""
    channel, snr = point.channel.at_unit_gain(point.snr)
    return replace(point, channel=channel, snr=snr)


def _draws_read(point: Point, snr_db: tuple[tuple[float, ...], ...]) -> DrawsRead | None:
    read = point.channel.fading
    if not isinstance(read, Recorded):
        return None
    gain_db = tuple(10 * math.log10(power) if power else -math.inf for power in read.powers)
    true_db = (
        tuple(tuple(map(operator.add, point_db, gain_db)) for point_db in snr_db) if read.gain == "fading" else snr_db
    )
    return DrawsRead(read.source, read.reading, read.held, read.subcarriers, read.gain, gain_db, true_db)
