"""The SNR that each user needs for a target BLER, against another swept key, and the best value of that key."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from linksim.errors import InputError
from linksim.numerics.arrays import Array
from linksim.report import labels
from linksim.report.figures import link_notes
from linksim.report.figures.chart import (
    UNTRUSTED,
    Axis,
    Chart,
    FigureText,
    Line,
    LineStyle,
    Mark,
    Panel,
    mark_keys,
    series,
)
from linksim.report.figures.curves import Sweep, X, relabelled, sweep
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.figures.user_panels import ALL, Arrangement, Trace, arrange
from linksim.report.run import Run
from linksim.report.selection import key_named, level_of, needed_level
from linksim.report.text import display_names
from linksim.studies import required_snr
from linksim.studies.axes import LEVELS

BEST = Mark("best", "best", "point", "s", 2.4)
_NOT_REACHED = Mark("not_reached", "not reached", "top", "^")
_BELOW = Mark("below", "reached below the sweep", "bottom", "v")
_MISSED, _MISSED_LABEL = "snr_missed_db", "needs more: too few errors"
_MOST_BESTS = 6
_ENDS = ["snr_db", "snr_low_db", "snr_high_db"]
_READING = (
    "Each point is where a curve falls to the target BLER, with its 95% interval; lower is better, and a square marks "
    "the lowest. A faint bar has an end that the sweep does not give. The worst user is the one that needs most."
)
_MISSED_READING = (
    "An open marker is the last point that misses the target, where the next has no errors. The crossing lies above it."
)
_NO_BEST = "No best value is marked on a line with a crossing below the sweep, or next to a point without errors."


def applies(runs: Sequence[Run]) -> bool:
    """Whether some run has a crossing, and another key that takes several values."""
    return any(
        table["snr_db"].notna().any() and table[key].map(repr).nunique() > 1
        for run in runs
        for table in [run.tables["cost"]]
        for key in run.point_columns
        if key not in (*LEVELS, level_of(run))
    )


def _worst(rows: pd.DataFrame) -> pd.DataFrame:
    """The worst user's row at each x. A user that meets the target below the sweep needs less than the others."""
    found = []
    for x, users in rows.groupby(X, sort=False):
        missing = set(users["status"][users["snr_db"].isna()])
        within = users.dropna(subset="snr_db")
        status = next((worst for worst in (required_snr.NOT_REACHED, required_snr.TOO_FEW) if worst in missing), None)
        row = users.iloc[0].to_dict() | {X: x}
        row |= dict.fromkeys([*_ENDS, _MISSED], np.nan)
        if status == required_snr.TOO_FEW:
            bounded = users.dropna(subset=["snr_db", _MISSED], how="all")
            row[_MISSED] = bounded[["snr_db", _MISSED]].max().max()
            row["snr_high_db"] = bounded["snr_high_db"].max(skipna=False)
        if status or within.empty:
            found.append(row | {"status": status or required_snr.BELOW})
        else:
            status = (
                required_snr.UNTRUSTED if (within["status"] == required_snr.UNTRUSTED).any() else required_snr.REACHED
            )
            ends = within[_ENDS].max().to_dict() | {"snr_high_db": within["snr_high_db"].max(skipna=False)}
            found.append(row | ends | {"status": status})
    return pd.DataFrame(found)


def _unknown(rows: pd.DataFrame) -> Array:
    return (rows["snr_db"].isna() & (rows["status"] != required_snr.NOT_REACHED)).to_numpy()


def _best(rows: pd.DataFrame) -> Array:
    """(row,) true at the lowest, unless an unmeasured crossing may be lower, or the key changes nothing."""
    snr_db = rows["snr_db"].to_numpy(float)
    if len(rows) < 2 or _unknown(rows).any() or np.isnan(snr_db).all() or np.ptp(snr_db) < 1e-9:
        return np.zeros(len(rows), bool)
    return np.arange(len(rows)) == np.nanargmin(snr_db)


def _lines(trace: Trace, look: LineStyle, level: str, options: PlotOptions) -> list[Line]:
    rows, bars = trace.rows, options.shows("intervals")
    x, snr_db, low, high, missed_db = rows[[X, *_ENDS, _MISSED]].to_numpy(float).T
    marks = {BEST: _best(rows), UNTRUSTED: (rows["status"] == required_snr.UNTRUSTED).to_numpy()}
    marks |= {_NOT_REACHED: np.isnan(snr_db) & ~_unknown(rows), _BELOW: _unknown(rows) & np.isnan(missed_db)}
    lines = [Line(level, trace.name, look, x, snr_db, (low, high) if bars else None, marks)]
    if (missed := np.isfinite(missed_db)).any():
        span = (missed_db, np.where(missed, high, np.nan)) if bars else None
        column = level.replace("_db", "_missed_db")
        lines.append(Line(column, trace.name, _open_marker(series(trace.series)), x, missed_db, span))
    return lines


def _open_marker(look: LineStyle) -> LineStyle:
    return replace(look, dashes="", filled=False, size=1.3)


def _look(trace: Trace, layout: Arrangement) -> LineStyle:
    """The worst user's line lies on some user's, so in a shared panel it is a pale band behind them."""
    look = series(trace.series)
    is_band = trace.user == ALL and len(layout.panels) == 1
    return replace(look, marker="", width=5, opacity=0.3, layer=1.5) if is_band else look


def _in_terms_of(run: Run, level: str) -> Run:
    """The run with its crossings in `level`, under the SNR's column names, which this module reads."""
    table = run.tables["cost"]
    found = {name: table[name.replace("snr", level.removesuffix("_db"))] for name in (*_ENDS, _MISSED)}
    if (found["snr_db"].isna() & table["snr_db"].notna()).any():
        raise InputError(f'{run.label} has no Eb/N0, since its store does not hold the payloads. Take y = "snr_db".')
    return replace(run, tables=run.tables | {"cost": table.assign(**found)})


def _arranged(runs: Sequence[Run], level: str, options: PlotOptions, page: int) -> tuple[Sweep, Arrangement]:
    runs = [_in_terms_of(run, level) for run in runs]
    swept = relabelled(sweep(runs, "cost", options, also=["target_bler"]), runs, options)
    return swept, arrange(runs, swept, options, page, ("Worst user", _worst))


def _best_rows(swept: Sweep, traces: Sequence[Trace]) -> list[list[str]]:
    """For each line that has one: its name, the best value, the SNR there, and the values that may be as good."""
    found = []
    for trace in traces:
        if (at := _best(trace.rows)).any():
            rows, best = trace.rows, trace.rows[at].iloc[0]
            # A missing end of an interval rules nothing out.
            rivals = rows[~at & rows["snr_db"].notna() & ~(rows["snr_low_db"] > best["snr_high_db"])]
            values = [
                ", ".join(map(display_names.value_text, points[swept.axis.column])) for points in (rows[at], rivals)
            ]
            doubt = ", not trusted" * (best["status"] == required_snr.UNTRUSTED)
            found.append([trace.label, values[0], f"{best['snr_db']:z.1f} dB{doubt}", values[1]])
    return found


def best_values(runs: Sequence[Run]) -> pd.DataFrame:
    """The best value of the swept key for each line of the figure's first page, as a table of text."""
    level = needed_level(runs)
    swept, layout = _arranged(runs, level, PlotOptions(), 1)
    fixed = [text for text in swept.fixed if text.startswith(display_names.noun("target_bler"))]
    rows = [[display_names.joined(name, *fixed), *rest] for name, *rest in _best_rows(swept, layout.traces)]
    columns = [
        "for",
        f"best {display_names.noun(swept.axis.column)}",
        f"{display_names.noun(level)} needed",
        "may be as good",
    ]
    return pd.DataFrame(rows, columns=columns)


def chart(runs: Sequence[Run], options: PlotOptions, page: int) -> Chart:
    runs = [run for run in runs if len(run.tables["cost"])]
    level = key_named(options.y, LEVELS, "y") if options.y else needed_level(runs)
    swept, layout = _arranged(runs, level, options, page)
    y = Axis(level, labels.level_label(runs, level, "needed"))
    panels = []
    for title, traces in layout.panels:
        worst_first = sorted((trace for trace in traces if len(trace.rows)), key=lambda trace: trace.user != ALL)
        lines = [line for trace in worst_first for line in _lines(trace, _look(trace, layout), level, options)]
        panels.append(Panel(title, y, lines))
    looks = {series(trace.series): _look(trace, layout) for trace in layout.traces}
    keys = {name: looks.get(look, look) for name, look in layout.keys.items()}
    marks, bests = mark_keys(panels), _best_rows(swept, layout.traces)
    if missed := any(trace.rows[_MISSED].notna().any() for trace in layout.traces if len(trace.rows)):
        marks[_MISSED_LABEL] = _open_marker(LineStyle(marker="o"))
    sentences = "; ".join(f"{value} ({display_names.joined(name, snr)})" for name, value, snr, _ in bests)
    notes = [f"Best {display_names.noun(swept.axis.column)}: {sentences}."] * (0 < len(bests) <= _MOST_BESTS)
    notes += [_MISSED_READING] * missed + [_NO_BEST] * (missed or _BELOW.label in marks)
    notes += labels.standing_notes(runs, level)
    shown = {trace.user for trace in layout.traces}
    users = [run.tables["users"][run.tables["users"]["user"].isin(shown)] for run in runs]
    cautions = link_notes.paging("required_snr", page, layout.pages) + link_notes.unequal_payloads(users)
    wording = FigureText(labels.title(runs, *swept.fixed), _READING, notes, cautions)
    return Chart(swept.axis, panels, layout.columns, [keys, marks], wording, pages=layout.pages)
