"""Where errors start and spread, what causes them, and what cancelling leaves behind."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from linksim.report import style
from linksim.report.curves import Sweep, sweep
from linksim.report.run import Run
from linksim.report.text import cell

Spots = list[tuple[str, pd.DataFrame]]  # a curve's label, and one receiver's stages at one of its points

_MOST_PANELS, _MOST_LABELLED = 8, 12
_TITLE_LETTERS = 46  # fit over a panel
_STAGE = ["receiver", "user", "stream"]
_STAGE_REMARK = "A stage is receiver·user·stream; receiver 0 is the base station."
_CAUSES = {
    "own": ("its own: the genie fails too", "#999999"),
    "estimate_errors": ("residue of the channel estimate", style.COLOURS[3]),
    "induced_by_self": ("the same user's wrong stream", style.COLOURS[0]),
    "induced_by_sic": ("the other user's wrong stream", style.COLOURS[1]),
    "induced_by_both": ("both", style.COLOURS[2]),
    "induced_by_residue": ("residue, with no wrong stage", style.COLOURS[4]),
}
_LEVELS: dict[str, tuple[str, Any]] = {
    "model_residual": ("the constant set for the Gaussian rates", "--"),
    "estimate_residual": ("left by the channel estimate", ":"),
}


@style.look()
def figures(runs: list[Run]) -> dict[str, Figure]:
    streams = sweep(runs, "streams")
    failing = [
        (curve.label, _telling_point(rows, streams.column))
        for curve in streams.curves
        for _, rows in curve.rows.groupby("receiver")
        if rows["block_errors"].any()
    ]
    if not failing:
        return {}
    spots = failing[:_MOST_PANELS]
    remark = "Each receiver is shown where its BLER is nearest to 0.1."
    if len(spots) < len(failing):
        remark += f" The first {len(spots)} of {len(failing)} panels; the tables hold all."
    drawn = {
        "propagation": _heat_maps(runs, sweep(runs, "propagation"), spots, streams.column, remark),
        "causes": _causes(runs, spots, streams.column, remark),
    }
    if any(run.tables["residual"]["residual"].any() for run in runs):
        drawn["residual"] = _residuals(runs, sweep(runs, "residual"))
    return drawn


def _telling_point(rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    """One receiver's stages at the point where its BLER is nearest to 0.1."""
    sums = rows.groupby(axis, sort=False)[["block_errors", "blocks"]].sum()
    bler = sums["block_errors"] / sums["blocks"]
    return rows[rows[axis] == (bler[bler > 0] / 0.1).map(np.log).abs().idxmin()]


def _panels(count: int, height_inches: float, sharey: bool = False) -> tuple[Figure, Any]:
    """Two to a row."""
    columns, rows = min(2, count), -(-count // 2)
    figure = style.new_figure(style.PAGE_INCHES * (0.7, 1)[columns - 1], 0.5 + height_inches * rows)
    grid = figure.subplots(rows, columns, squeeze=False, sharey=sharey)
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    return figure, grid


def _names(stages: pd.DataFrame) -> list[str]:
    return ["·".join(map(str, stage)) for stage in stages[_STAGE].itertuples(index=False)]


def _where(label: str, stages: pd.DataFrame, axis: str) -> str:
    value = cell(stages[axis].iloc[0], 4)
    point = f"SNR {value} dB" if axis == "snr_db" else style.plain(f"{axis} = {value}")
    return textwrap.fill(", ".join(filter(None, [label, point])), _TITLE_LETTERS, break_long_words=False)


def _label_stages(axis: Axis, names: list[str], **look: Any) -> None:
    step = -(-len(names) // _MOST_LABELLED)
    axis.set_ticks(range(0, len(names), step), names[::step], **look)


def _heat_maps(runs: list[Run], pairs: Sweep, spots: Spots, axis: str, choice: str) -> Figure:
    figure, grid = _panels(len(spots), 2.6)
    rows_of = {curve.label: curve.rows for curve in pairs.curves}
    for axes, (label, stages) in zip(grid.flat, spots, strict=False):
        rows, spot = rows_of[label], stages.iloc[0]
        _heat_map(axes, rows[(rows[axis] == spot[axis]) & (rows["receiver"] == spot["receiver"])], _names(stages))
        axes.set_title(_where(label, stages, axis), fontsize=8)
    shrink = min(1.0, 1.2 / len(grid))
    figure.colorbar(grid[0, 0].images[0], ax=grid, label="Share of those frames", shrink=shrink, aspect=25)
    figure.suptitle(style.title(runs))
    remark = (
        "A row holds the frames whose first error was at that stage; the diagonal gives their number. "
        "A later cell is the share of them in which that stage failed although its genie was right."
    )
    style.footnote(figure, runs, remark, _STAGE_REMARK, choice)
    return figure


def _heat_map(axes: Axes, pairs: pd.DataFrame, names: list[str]) -> None:
    first, later = np.triu_indices(len(names))  # the table's order
    starts, shares = pairs["first_errors"].to_numpy(), np.full((len(names), len(names)), np.nan)
    shares[first, later] = pairs["induced_errors"].to_numpy() / np.where((starts > 0) & (first < later), starts, np.nan)
    axes.imshow(shares, cmap="Oranges", vmin=0, vmax=1, aspect="auto")
    if len(names) <= _MOST_LABELLED:
        size = 7 if len(names) <= 8 else 5
        for row, column, count in zip(first.tolist(), later.tolist(), starts, strict=True):
            share = shares[row, column]
            text = f"{count:,}" if row == column else "" if np.isnan(share) else f"{share:.0%}"
            colour, weight = "white" if share > 0.6 else "black", "bold" if row == column else "normal"
            axes.text(column, row, text, ha="center", va="center", fontsize=size, color=colour, weight=weight)
    _label_stages(axes.xaxis, names, rotation=45 * (len(names) > 6), fontsize=7)
    _label_stages(axes.yaxis, names, fontsize=7)
    axes.set(xlabel="Stage, in decoding order", ylabel="First wrong stage")
    axes.grid(False)


def _causes(runs: list[Run], spots: Spots, axis: str, choice: str) -> Figure:
    figure, grid = _panels(len(spots), 2.1, sharey=True)
    seen, highest = set(), 0.0
    for axes, (label, stages) in zip(grid.flat, spots, strict=False):
        counts, top = stages.assign(own=stages["own_errors"] - stages["estimate_errors"]), np.zeros(len(stages))
        for column, (_, colour) in _CAUSES.items():
            share = (counts[column] / counts["blocks"].clip(lower=1)).to_numpy()
            if share.any():
                axes.bar(range(len(stages)), share, bottom=top, color=colour)
                seen.add(column)
                top += share
        _label_stages(axes.xaxis, _names(stages), rotation=45 * (len(stages) > 6), fontsize=7)
        axes.set_title(_where(label, stages, axis), fontsize=8)
        highest = max(highest, top.max())
        axes.xaxis.grid(False)
    grid[0, 0].set_ylim(0, 1.05 * highest)
    for axes in grid[:, 0]:
        axes.set_ylabel("BLER of a stage, by cause")
    figure.suptitle(style.title(runs))
    style.footnote(figure, runs, _STAGE_REMARK, "Stages are in decoding order.", choice)
    style.legend_below(
        figure, [Patch(label=name, color=colour) for key, (name, colour) in _CAUSES.items() if key in seen]
    )
    return figure


def _residuals(runs: list[Run], residuals: Sweep) -> Figure:
    """For one curve a line per stage; for several, each curve's mean over its stages."""
    figure = style.new_figure(height_inches=3.0)
    overall, failed = figure.subplots(1, 2, sharex=True)
    curves = residuals.curves[: len(style.COLOURS)]
    lines = {curve.label or "mean over the stages": _pooled(curve.rows, residuals.column) for curve in curves}
    stages = curves[0].rows.groupby(_STAGE, sort=False)
    per_stage = len(curves) == 1 and len(stages) <= len(style.COLOURS)
    if per_stage:
        lines = {_names(rows)[0]: rows for _, rows in stages}
    keys, extras = [], {}
    for index, (label, rows) in enumerate(lines.items()):
        x, look = residuals.positions(rows), style.series(index)
        keys += overall.plot(x, rows["residual"].where(rows["residual"] > 0), label=label, **look)
        failed.plot(x, rows["residual_given_error"], **look)
        for column, (name, dashes) in _LEVELS.items():
            if rows[column].any():
                overall.plot(x, rows[column], color=look["color"] if len(curves) > 1 else "black", linestyle=dashes)
                extras[name] = Line2D([], [], color="black", linestyle=dashes, label=name)
    overall.set(title="All frames", ylabel="Share of the stream's power that is left", yscale="log")
    failed.set(title="Given a failed decode", ylim=(0, max(2.0, failed.get_ylim()[1])))
    for axes in (overall, failed):
        axes.set_xlabel(residuals.axis_label)
        if residuals.categories:
            axes.set_xticks(range(len(residuals.categories)), [style.plain(each) for each in residuals.categories])
    figure.suptitle(style.title(runs))
    style.footnote(figure, runs, _STAGE_REMARK if per_stage else "A line is the mean over all stages.")
    style.legend_below(figure, [*keys, *extras.values()])
    return figure


def _pooled(rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    weighted = rows.assign(
        residual=rows["residual"] * rows["blocks"],
        residual_given_error=rows["residual_given_error"] * rows["failed_decodes"],
    )
    points = weighted.groupby(axis, sort=False)
    sums = points[["residual", "residual_given_error", "blocks", "failed_decodes"]].sum()
    return (
        points[["model_residual", "estimate_residual"]]
        .mean()
        .assign(
            residual=sums["residual"] / sums["blocks"],
            residual_given_error=sums["residual_given_error"] / sums["failed_decodes"],
        )
        .reset_index()
    )
