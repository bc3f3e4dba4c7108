"""Heat maps of error propagation and bars of error causes, at one point for each receiver."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import PercentFormatter

from linksim.errors import InputError
from linksim.numerics.arrays import Real
from linksim.report import labels
from linksim.report.figures import link_notes
from linksim.report.figures.chart import COLOURS, FigureText
from linksim.report.figures.curves import RUN, Curve, X, in_even_parts, page_of
from linksim.report.figures.figure_layout import FigureLayout
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.figures.stage_charts import FEWEST_CERTAIN, stages, weighted
from linksim.report.run import Run
from linksim.report.selection import level_of, texts
from linksim.report.text import display_names
from linksim.schemes.scheme import STRONGEST
from linksim.studies.axes import LEVELS

_MOST_PANELS, _MOST_LABELLED, _MOST_BARS = 8, 12, 128
_CAUSES = {
    "own_errors": ("its own: the genie fails too", "#bbbbbb"),
    "estimate_errors": ("residue of the channel estimate", COLOURS[3]),
    "induced_by_self": ("the same user's wrong stream", COLOURS[0]),
    "induced_by_sic": ("another user's wrong stream", COLOURS[4]),
    "induced_by_both": ("both", COLOURS[9]),
    "induced_by_residue": ("residue, with no wrong stage", COLOURS[2]),
}
_HATCHED: dict[str, Any] = {"hatch": "/////", "fill": False, "linewidth": 0}
_FIRST: dict[str, Any] = {"facecolor": "#9aa5b1", "linewidth": 0}
_SPREAD_READING = (
    "A row holds the frames whose first error was at that stage, and its label counts them. "
    "A cell is the share of them in which the column's stage failed although its genie was right."
)
_ONLY_SOME_ROWS = f"Up to {_MOST_LABELLED} rows are shown, the fullest ones."
_CAUSES_READING = (
    "A bar is a stage's BLER, split by cause. The genie makes the grey errors too; the others are induced by what "
    "earlier stages left behind."
)


@dataclass(frozen=True)
class _ReceiverPoint:
    """One receiver at one point."""

    title: str
    stages: pd.DataFrame  # its rows of streams.csv
    any_order: bool  # each frame has its own decoding order

    @property
    def streams(self) -> list[tuple[int, int]]:
        return list(zip(self.stages["user"], self.stages["stream"], strict=True))


def _shared_level(curves: Sequence[Curve], receiver: int) -> Any:
    """Where all curves with errors have some, and the receiver's mean BLERs are nearest to 0.1. None if nowhere."""
    blers = pd.concat(
        [curve.rows[curve.rows["receiver"] == receiver].groupby(X)["bler"].mean() for curve in curves], axis=1
    )
    blers = blers.loc[:, (blers > 0).any().to_numpy()]
    blers = blers[(blers > 0).all(axis=1)]
    return (blers / 0.1).map(np.log).abs().sum(axis=1).idxmin() if len(blers) else None


def _receiver_points(
    runs: Sequence[Run], options: PlotOptions, page: int, name: str
) -> tuple[list[_ReceiverPoint], int, FigureText]:
    swept, receivers, chosen = stages(runs, "streams", options), [], False
    # One point can stand for a curve along the signal level. The values of any other key are there to be compared.
    along_level, faultless = swept.axis.column in (*LEVELS, *map(level_of, runs)), []
    apart, shared_level = False, functools.cache(functools.partial(_shared_level, swept.curves))
    for curve in swept.curves:
        for _, rows in curve.rows.groupby(["receiver"] if along_level else [X, "receiver"]):
            bler = rows.groupby(X, sort=False)["bler"].mean()
            if not (bler > 0).any():
                point = display_names.setting(swept.axis.column, rows[swept.axis.column].iloc[0]) * (not along_level)
                faultless.append(
                    display_names.joined(display_names.receiver_name(rows["receiver"].iloc[0]), curve.label, point)
                )
            else:
                chosen |= len(bler) > 1
                level = shared_level(rows["receiver"].iloc[0]) if along_level else None
                if level is None:
                    level, apart = (bler[bler > 0] / 0.1).map(np.log).abs().idxmin(), along_level
                own = rows[rows[X] == level].drop_duplicates(["user", "stream"])
                point = display_names.setting(swept.axis.column, own[swept.axis.column].iloc[0])
                doubt = "not trusted" * bool(link_notes.untrusted(own).any())
                title = display_names.joined(
                    display_names.receiver_name(own["receiver"].iloc[0]), curve.label, point, doubt
                )
                run = runs[own[RUN].iloc[0]]
                order = own.iloc[0].get("scheme.order") or run.setting("scheme.order", own.iloc[0].get("variant"))
                receivers.append(_ReceiverPoint(title, own, order == STRONGEST))
    if not receivers:
        raise InputError(f"These users have no errors, so {name} has nothing to show.")
    parts = in_even_parts(receivers, _MOST_PANELS)
    notes = ["Each receiver is shown where its stages' mean BLER is nearest to 0.1."] * chosen
    cautions = link_notes.paging(name, page, len(parts))
    cautions += ["These curves have errors at no common point, so do not compare their panels."] * apart
    named = "; ".join(faultless[:_MOST_PANELS]) + "; and others" * (len(faultless) > _MOST_PANELS)
    notes += [f"Not drawn, since no error was seen: {named}."] * bool(faultless)
    notes += labels.standing_notes(runs, swept.axis.column)
    wording = FigureText(labels.title(runs, *swept.fixed), "", notes, cautions)
    return page_of(parts, page), len(parts), wording


def _layout(
    options: PlotOptions, receivers: Sequence[_ReceiverPoint], panel_inches: float, **shared: bool
) -> FigureLayout:
    return FigureLayout(options, len(receivers), 1 if options.narrow else 2, panel_inches, **shared)


def _stage_label(receivers: Sequence[_ReceiverPoint]) -> str:
    return "Stage" if any(receiver.any_order for receiver in receivers) else "Stage, in decoding order"


def _points() -> float:
    return 0.9 * matplotlib.rcParams["font.size"]


def _needs_short_names(layout: FigureLayout, receivers: Sequence[_ReceiverPoint], room: float = 1.0) -> bool:
    """Whether the stages' names in words need more than this share of some panel."""
    most = max(len(receiver.streams) for receiver in receivers)
    return most * layout.width_inches("stream 00", _points()) > room * layout.panel_size[0]


def _name_stages(layout: FigureLayout, axes: Axes, receiver: _ReceiverPoint, short: bool, room: float = 0.85) -> None:
    names = [display_names.stream_name(*stream, short=short) for stream in receiver.streams]
    names = [name.replace(" ", "\n", 1) if short or name[0] == "c" else name.replace(", ", "\n") for name in names]
    step = 1 + int(len(names) * layout.width_inches("S00", _points()) / (room * layout.panel_size[0]))
    axes.set_xticks(range(0, len(names), step), names[::step], fontsize=_points())


def _finish(
    layout: FigureLayout,
    receivers: Sequence[_ReceiverPoint],
    wording: FigureText,
    reading: str,
    short: bool,
    **rest: Any,
) -> Figure:
    common = any(user == 0 for receiver in receivers for user, _ in receiver.streams)
    key = "U2 S1 is user 2, stream 1" + ", and C S1 is common stream 1" * common + "."
    return layout.finish(FigureText(wording.title, reading, [key] * short + [*wording.notes], wording.cautions), **rest)


def heat_maps(runs: Sequence[Run], options: PlotOptions, page: int) -> Figure:
    receivers, pages, wording = _receiver_points(runs, options, page, "propagation")
    most = max(len(receiver.streams) for receiver in receivers)
    layout = _layout(options, receivers, min(2.6, 0.9 + 0.3 * most))
    short, few = _needs_short_names(layout, receivers, room=0.72), False
    for at, (axes, receiver) in enumerate(zip(layout.axes, receivers, strict=True)):
        run = runs[receiver.stages[RUN].iloc[0]]
        pairs = run.tables["propagation"]
        for key in (*run.point_columns, "receiver"):
            pairs = pairs[texts(pairs[key]) == texts(receiver.stages[key]).iloc[0]]
        few |= _heat_map(axes, pairs, receiver, short, numbered=most <= _MOST_LABELLED)
        _name_stages(
            layout, axes, receiver, short, room=0.85 if most <= _MOST_LABELLED else 0.55
        )  # beside a colour bar
        layout.title(at, receiver.title, room=0.8)
        if layout.is_lowest(at):
            layout.label(axes.xaxis, _stage_label(receivers))
        if layout.is_first(at):
            layout.label(axes.yaxis, "First wrong stage" + " (frames)" * (short or most > _MOST_LABELLED))
        axes.grid(False)
    if most > _MOST_LABELLED:  # else the cells hold their numbers
        scale: dict[str, Any] = {"label": "Share of those frames", "format": PercentFormatter(1), "aspect": 30}
        layout.figure.colorbar(layout.axes[0].images[0], ax=layout.axes, **scale)
    hatched = Patch(edgecolor="#999999", **_HATCHED)
    legend = [("the first error", Patch(**_FIRST))]
    legend += [(f"uncertain: a share of fewer than {FEWEST_CERTAIN} frames", hatched)] * few
    notes = [_SPREAD_READING, *[_ONLY_SOME_ROWS] * (most > _MOST_LABELLED), *wording.notes]
    wording = FigureText(wording.title, "", notes, wording.cautions)
    return _finish(
        layout, receivers, wording, "Where errors start, and how they spread.", short, legends=[legend], pages=pages
    )


def _heat_map(axes: Axes, pairs: pd.DataFrame, receiver: _ReceiverPoint, short: bool, numbered: bool) -> bool:
    """Draw one heat map; if not `numbered`, only its fullest rows. Returns whether some shares are uncertain."""
    streams, any_order = receiver.streams, receiver.any_order
    size, place = len(streams), {stream: at for at, stream in enumerate(streams)}
    may_follow = np.triu(np.ones((size, size), bool), 1) | any_order & ~np.eye(size, dtype=bool)
    shares, starts = np.full((size, size), np.nan), np.zeros(size, int)
    cells = zip(
        zip(pairs["first_user"], pairs["first_stream"], strict=True),
        zip(pairs["user"], pairs["stream"], strict=True),
        pairs["first_errors"],
        weighted(pairs, "induced_errors") / weighted(pairs, "first_errors").where(pairs["first_errors"] > 0),
        strict=True,
    )
    for first, later, count, share in cells:
        if first in place and later in place:
            starts[place[first]] = count
            shares[place[first], place[later]] = np.nan if first == later else share
    shares[np.isnan(shares) & may_follow & (starts > 0)[:, None]] = 0.0  # a large table leaves out its rows of zeros
    few = (starts > 0) & (starts < FEWEST_CERTAIN) & may_follow.any(axis=1)
    fullest = np.argsort(-starts, kind="stable")[: np.clip(np.count_nonzero(starts), 1, _MOST_LABELLED)]
    rows = list(range(size)) if numbered else sorted(fullest.tolist())
    axes.imshow(np.where(few[:, None], np.nan, shares)[rows], cmap="Oranges", vmin=0, vmax=1, aspect="auto")
    counts = [
        f"\n{count:,} frame{'s' * int(count != 1)}" if numbered and not short else f" ({count:,})" for count in starts
    ]
    names = [display_names.stream_name(*streams[row], short=short) + counts[row] for row in rows]
    axes.set_yticks(range(len(rows)), names, fontsize=_points())
    for at, row in enumerate(rows):
        if starts[row]:
            axes.add_patch(Rectangle((row - 0.5, at - 0.5), 1, 1, **_FIRST))
        if few[row]:
            for first, count in [(0, row)] * any_order + [(row + 1, size - row - 1)]:
                axes.add_patch(Rectangle((first - 0.5, at - 0.5), count, 1, edgecolor="#cccccc", **_HATCHED))
    points = matplotlib.rcParams["font.size"] * min(0.85, 5.6 / size)
    percent = r"\%" if matplotlib.rcParams["text.usetex"] else "%"
    for row, column in itertools.product(range(size * numbered), repeat=2):
        share = shares[row, column]
        if np.isfinite(share):
            text = f"{100 * share:.0f}{percent}" + "?" * int(few[row])
            look: dict[str, Any] = {"color": "white" if share > 0.6 and not few[row] else "black", "in_layout": False}
            axes.text(column, row, text, ha="center", va="center", fontsize=points, **look)
    return bool(few[rows].any())


def _bars(axes: Axes, bottoms: Real, heights: Real, **look: Any) -> None:
    """Draw a bar for each stage. Very many become one shape, which is quicker to draw and shows no moiré."""
    if len(heights) > _MOST_BARS:
        look = {"fill": True, "linewidth": 0} | look
        axes.stairs(bottoms + heights, np.arange(len(heights) + 1) - 0.5, baseline=bottoms, **look)
    else:
        there = np.flatnonzero(heights > 0)
        axes.bar(there, heights[there], bottom=bottoms[there], **look)


def causes(runs: Sequence[Run], options: PlotOptions, page: int) -> Figure:
    receivers, pages, wording = _receiver_points(runs, options, page, "causes")
    layout = _layout(options, receivers, 1.7 if len(receivers) <= 2 else 1.3, sharey=True)
    seen, short, few = set(), _needs_short_names(layout, receivers), False
    for at, (axes, receiver) in enumerate(zip(layout.axes, receivers, strict=True)):
        parts = pd.DataFrame({column: weighted(receiver.stages, column) for column in _CAUSES})
        parts["own_errors"] -= parts["estimate_errors"]
        shares = parts.mul(receiver.stages["bler"] / parts.sum(axis=1), axis=0).fillna(0.0)
        places, top = np.arange(len(shares)), np.zeros(len(shares))
        for column, (_, colour) in _CAUSES.items():
            if (shares[column] > 0).any():
                _bars(axes, top, shares[column].to_numpy(), color=colour, gid=column)
                seen.add(column)
                top = top + shares[column].to_numpy()
        if (uncertain := (top > 0) & (receiver.stages["block_errors"].to_numpy() < FEWEST_CERTAIN)).any():
            _bars(axes, np.zeros(len(top)), top * uncertain, edgecolor="white", gid="uncertain", **_HATCHED)
            few = True
        _name_stages(layout, axes, receiver, short)
        layout.title(at, receiver.title)
        axes.set(
            xlim=(-0.6, len(places) - 0.4), ylim=(0, 1.05 * max(other.stages["bler"].max() for other in receivers))
        )
        axes.xaxis.grid(False)
        if layout.is_first(at):
            layout.label(axes.yaxis, "BLER, by cause")
        if layout.is_lowest(at):
            layout.label(axes.xaxis, _stage_label(receivers))
    legend = [(name, Patch(color=colour)) for column, (name, colour) in _CAUSES.items() if column in seen]
    if any(user == 0 for receiver in receivers for user, _ in receiver.streams):
        legend = [(name.replace("another user's", "a common or another user's"), patch) for name, patch in legend]
    hatched = Patch(facecolor="#999999", edgecolor="white", hatch=_HATCHED["hatch"], linewidth=0)
    legend += [(f"uncertain: fewer than {FEWEST_CERTAIN} errors", hatched)] * few
    return _finish(layout, receivers, wording, _CAUSES_READING, short, legends=[legend], pages=pages)
