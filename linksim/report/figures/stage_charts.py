"""The error rate of each stage, and what cancelling leaves behind."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from linksim.report import labels
from linksim.report.figures import link_notes, sizes
from linksim.report.figures.chart import (
    BLACK,
    FEW_ERRORS,
    MARKERS,
    SERIES,
    UNTRUSTED,
    Axis,
    Chart,
    FigureText,
    LegendEntries,
    Line,
    LineStyle,
    Mark,
    Panel,
    mark_keys,
    series,
)
from linksim.report.figures.curves import Sweep, X, in_even_parts, page_of, relabelled, sweep
from linksim.report.figures.link_charts import (
    FEWEST_JOINED,
    is_error_rate,
    is_uncoded,
    line_of,
    quantity,
    reading_of_marks,
)
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.figures.user_panels import chosen_users
from linksim.report.run import Run
from linksim.report.selection import texts, with_keys
from linksim.report.text import display_names
from linksim.schemes.scheme import STRONGEST

STAGE = ["receiver", "user", "stream"]
FEWEST_CERTAIN = 20  # frames. A share of fewer has a 95% interval of ±20 points or more

_MOST_PANELS, _MOST_STREAMS = 10, 128
_FEW = Mark("uncertain", f"from fewer than {FEWEST_CERTAIN} failed decodes", "point", "o", 2.2)
_LEVELS = {
    "model_residual": ("the constant set for the Gaussian rates", "--"),
    "estimate_residual": ("left by the channel estimate", ":"),
}
_RESIDUAL_READING = (
    "The share of a stream's power that is left after it is cancelled: over all frames, and over those in which it was "
    "decoded wrongly. A wrong word, encoded again, can leave more than the stream had."
)


def weighted(rows: pd.DataFrame, count: str) -> pd.Series:
    """A count's column or, under rare-event sampling, its weighted rate."""
    return rows[f"{count}_rate"].fillna(rows[count]) if f"{count}_rate" in rows else rows[count]


def stages(runs: Sequence[Run], table: str, options: PlotOptions) -> Sweep:
    """The chosen users' rows: the stages at their receivers, and at the base station those of their streams."""
    swept = relabelled(sweep(runs, table, options), runs, options)
    users, curves = chosen_users(list(labels.user_titles(runs)), options), []
    for curve in swept.curves:
        whose = curve.rows["receiver"].where(curve.rows["receiver"] > 0, curve.rows["user"])
        curves.append(dataclasses.replace(curve, rows=curve.rows[whose.isin(users)]))
    return dataclasses.replace(swept, curves=[curve for curve in curves if len(curve.rows)])


def _stream_looks(streams: Sequence[tuple[int, int]]) -> tuple[dict[tuple[int, int], LineStyle], LegendEntries]:
    """Styles by (user, stream), and the legend. With many streams, colour is the user and marker the stream."""
    if len(streams) <= SERIES:
        looks = {stream: series(at) for at, stream in enumerate(streams)}
        return looks, {display_names.stream_name(*stream): look for stream, look in looks.items()}
    users = list(dict.fromkeys(user for user, _ in streams))
    numbers = sorted({number for _, number in streams})
    markers = {number: MARKERS[at % len(MARKERS)] for at, number in enumerate(numbers)}
    looks = {(user, number): LineStyle(users.index(user) % SERIES, markers[number]) for user, number in streams}
    keys = {f"user {user}" if user else "common": LineStyle(at % SERIES) for at, user in enumerate(users)}
    for first in numbers[: len(MARKERS)]:
        alike = ", ".join(str(number) for number in numbers if markers[number] == markers[first])
        keys[f"stream {alike}"] = LineStyle(marker=markers[first], dashes="")
    return looks, keys


def _thinned(streams: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Of too many (user, stream), each user keeps evenly spaced ones, with its first and its last."""
    if len(streams) <= _MOST_STREAMS:
        return streams
    by_user = [list(own) for _, own in itertools.groupby(streams, key=lambda stream: stream[0])]
    most = _MOST_STREAMS // len(by_user)
    return [own[at] for own in by_user for at in np.unique(np.linspace(0, len(own) - 1, most).round().astype(int))]


def error_rates(runs: Sequence[Run], options: PlotOptions, page: int) -> Chart:
    swept = stages(runs, "streams", options)
    column = quantity(runs, "streams", options.y) if options.y else "ber" if is_uncoded(runs) else "bler"
    receivers = swept.rows["receiver"].nunique()
    parts = in_even_parts(swept.curves, max(1, _MOST_PANELS // receivers))
    curves = page_of(parts, page)
    streams = {
        (user, number) for curve in curves for user, number in curve.rows[["user", "stream"]].to_numpy().tolist()
    }
    looks, keys = _stream_looks(_thinned(sorted(streams)))
    y = Axis(column, display_names.axis_label(column), is_error_rate(column))
    panels = []
    for curve in curves:
        for _, rows in curve.rows.groupby("receiver"):
            receiver = display_names.receiver_name(rows["receiver"].iloc[0])
            title, name = (display_names.joined(receiver, text) for text in (curve.label, curve.name))
            lines = [
                line_of(own, column, display_names.joined(name, display_names.stream_name(*stream)), look, options)
                for stream, look in looks.items()
                if len(own := rows[(rows["user"] == stream[0]) & (rows["stream"] == stream[1])])
            ]
            panels.append(Panel(title, y, lines))
    marks = mark_keys(panels)
    by_receiver = len(curves) > 1 and 1 < receivers <= 4 and not options.narrow
    reading = (
        f"{display_names.capitalised(display_names.noun(column))} of each stage: one receiver decoding one stream. "
        "A receiver that cancels another user's stream has a stage for it too."
    )
    notes = reading_of_marks(panels)
    if len(looks) < len(streams):
        notes.append(f"Only {len(looks)} of the {len(streams):,} streams are drawn; streams.csv has all.")
    notes += link_notes.streams_off(runs) + labels.standing_notes(runs, swept.axis.column)
    wording = FigureText(
        labels.title(runs, *swept.fixed), reading, notes, link_notes.paging("stages", page, len(parts))
    )
    columns = receivers if by_receiver else sizes.columns_for(len(panels), options)
    return Chart(swept.axis, panels, columns, [keys, marks], wording, pages=len(parts))


def _pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean over the stages that are cancelled, at each point."""
    rows = rows[rows["is_cancelled"] | ~rows.groupby(X)["is_cancelled"].transform("any")]
    points = rows.assign(trusted=~link_notes.untrusted(rows)).groupby(X, sort=False)
    pooled = points.agg(dict.fromkeys(_LEVELS, "mean") | {"failed_decodes": "sum", "trusted": "all"})
    for column, count in (("residual", "blocks"), ("residual_given_error", "failed_decodes")):
        weights = weighted(rows, count)
        pooled[column] = (rows[column] * weights).groupby(rows[X]).sum() / weights.groupby(rows[X]).sum()
    return pooled.reset_index()


def _with_cancelled(run: Run) -> Run:
    """With a column that is false for each receiver's last stage, unless the order changes from frame to frame."""
    table = run.tables["residual"]
    has_later = pd.DataFrame({key: texts(table[key]) for key in (*run.point_columns, "receiver")}).duplicated(
        keep="last"
    )
    any_order = (with_keys(run, "residual", ["scheme.order"])["scheme.order"] == STRONGEST).to_numpy()
    table = table.assign(is_cancelled=has_later.to_numpy() | any_order)
    return dataclasses.replace(run, tables=run.tables | {"residual": table})


def _measure_alike(traces: Sequence[pd.DataFrame]) -> bool:
    """Whether several curves have the same measured residuals, as in a sweep of `receiver.residual_factor`."""
    first, *others = (rows[[X, "residual", "residual_given_error", "estimate_residual"]] for rows in traces)
    return bool(others) and all(map(first.equals, others))


def residuals(runs: Sequence[Run], options: PlotOptions, page: int) -> Chart:
    """For one curve a line per stage; for several, each curve's mean over the stages that are cancelled."""
    swept = stages([*map(_with_cancelled, runs)], "residual", options)
    each_stage = [rows for _, rows in swept.curves[0].rows.groupby(STAGE, sort=False)]
    per_stage = len(swept.curves) == 1 and len(each_stage) <= SERIES
    parts = in_even_parts(swept.curves, SERIES)
    curves = page_of(parts, page)
    traces = {curve.label or "mean over the stages": _pooled(curve.rows) for curve in curves}
    in_data = {curve.label: curve.name for curve in curves}
    if per_stage:
        names = [rows[STAGE].iloc[0].tolist() for rows in each_stage]
        titles = [
            f"{display_names.receiver_name(receiver).lower()}: {display_names.stream_name(*stream)}"
            for receiver, *stream in names
        ]
        traces = dict(zip(titles, each_stage, strict=True))
    overall, failed, levels = [], [], {}
    if not per_stage and _measure_alike([*traces.values()]):  # one line would hide the others
        for at, (shown, rows) in enumerate(traces.items(), 1):
            if rows["model_residual"].any():
                levels[shown] = LineStyle(at % SERIES, dashes="--")
                points = rows[[X, "model_residual"]].to_numpy(float).T
                overall.append(Line("model_residual", in_data.get(shown, shown), levels[shown], *points))
        traces = {"measured, the same for all curves": rows.assign(model_residual=0.0)}
    for at, (shown, rows) in enumerate(traces.items()):
        name = in_data.get(shown, shown)
        x, look, doubt = rows[X].to_numpy(float), series(at), link_notes.untrusted(rows)
        mean, given = (rows[column].to_numpy(float) for column in ("residual", "residual_given_error"))
        few = (rows["failed_decodes"] < FEWEST_CERTAIN).to_numpy() & np.isfinite(given)
        apart = rows["failed_decodes"].between(1, FEWEST_JOINED - 1).to_numpy()
        overall.append(Line("residual", name, look, x, mean, marks={UNTRUSTED: doubt & (mean > 0), FEW_ERRORS: apart}))
        failed.append(Line("residual_given_error", name, look, x, given, marks={_FEW: few, FEW_ERRORS: apart}))
        for column, (label, dashes) in _LEVELS.items():
            if rows[column].any():
                levels[label] = LineStyle(BLACK, dashes=dashes)
                level = LineStyle(BLACK if per_stage else at, dashes=dashes)
                overall.append(Line(column, name, level, x, rows[column].to_numpy(float)))
    panels = [
        Panel("All frames", Axis("residual", "Share of the power left", log=True), overall),
        Panel("Given a failed decode", Axis("residual", "Share of the power left", from_zero=True), failed),
    ]
    notes = ["A line is the mean over the stages that are cancelled, or over all if none is."] * (
        not per_stage
    ) + labels.standing_notes(runs, swept.axis.column)
    if any(line.apart.any() for line in overall):
        notes.append(f"A point from fewer than {FEWEST_JOINED} failed decodes is not joined to its curve.")
    cautions = link_notes.paging("residual", page, len(parts))
    wording = FigureText(labels.title(runs, *swept.fixed), _RESIDUAL_READING, notes, cautions)
    legends = [{name: series(at) for at, name in enumerate(traces)}, levels | mark_keys(panels)]
    return Chart(swept.axis, panels, sizes.columns_for(2, options), legends, wording, shared_y=False, pages=len(parts))
