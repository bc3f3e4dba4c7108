"""From outage to the real link: the dB that finite length, the real code and error propagation each add."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linksim.phy.code import CodeKind
from linksim.report import labels
from linksim.report.figures import link_notes
from linksim.report.figures.chart import UNTRUSTED, Axis, Chart, FigureText, Line, Mark, Panel, mark_keys, series
from linksim.report.figures.curves import Curve, Sweep, X, relabelled, sweep
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.figures.user_panels import Trace, arrange
from linksim.report.run import Run
from linksim.report.selection import key_named, with_keys
from linksim.report.text import display_names
from linksim.studies import required_snr

# By column of cost.csv, from the ideal to the real link.
_STEPS = {
    "outage_snr_db": "outage",
    "finite_snr_db": "length",
    "genie_snr_db": "code",
    "snr_db": "real SIC",
}
_MOST_NAMED = 4  # lines whose figures stand under the plot
_WIDEST_DB = 3.0
_UNCERTAIN = Mark("uncertain", f"uncertain: its SNR's interval exceeds {_WIDEST_DB:g} dB", "point", "o", 2.2)
_READING = (
    "Each point is the SNR at which a curve reaches the target BLER: the outage with perfect SIC, its normal "
    "approximation for this length, the real code with the genie, and the real receiver. "
)
_INTERVALS = {
    "gap_db": "The curves share their frames, so a step is known better than the SNRs at its ends. With y = snr_db, "
    "the figure has those SNRs and their intervals.",
    "snr_db": "A bar is that SNR's 95% interval.",
}
_MISSING = (
    "A step is missing where its curve does not cross the target between two points with errors. If that curve is the "
    "outage, only y = snr_db shows the other steps."
)
_UNBOUNDED = "A bar that runs to the edge has no end within the sweep. Run more frames, or widen the sweep."
_NEGATIVE = (
    "A step may be negative. The first two take interference as Gaussian noise in one pass of SIC, and QAM "
    "interference or a better receiver can do less harm."
)


def applies(runs: Sequence[Run]) -> bool:
    """Whether a real code and its outage both cross a target."""
    return any(len(_of_real_codes(run).tables["cost"].dropna(subset=["outage_snr_db", "snr_db"])) for run in runs)


def _of_real_codes(run: Run) -> Run:
    """The ideal code takes none of the first steps."""
    is_real = [not CodeKind(name).ideal for name in with_keys(run, "cost", ["coding.code"])["coding.code"]]
    return replace(run, tables=run.tables | {"cost": run.tables["cost"].loc[is_real]})


def _each_row(swept: Sweep) -> Sweep:
    """A curve for each value of the key that `sweep` took for an axis."""
    key, varies = swept.axis.column, swept.rows[X].nunique() > 1
    curves = [
        Curve(({key: display_names.setting(key, rows[key].iloc[0])} if varies else {}) | curve.parts, rows)
        for curve in swept.curves
        for _, rows in curve.rows.groupby(X, sort=False)
    ]
    return replace(swept, curves=curves)


def _line(trace: Trace, column: str, options: PlotOptions) -> Line:
    row = trace.rows.iloc[0]
    levels_db, low_db, high_db = (
        row[[step.replace("_db", f"{end}_db") for step in _STEPS]].to_numpy(float) for end in ("", "_low", "_high")
    )
    bars = (low_db, high_db) if column == "snr_db" and options.shows("intervals") else None
    levels_db = levels_db - (row["outage_snr_db"] if column == "gap_db" else 0.0)
    places = np.arange(float(len(_STEPS)))
    marks = {UNTRUSTED: (places >= 2) & (row["status"] == required_snr.UNTRUSTED)}
    marks[_UNCERTAIN] = np.isfinite(levels_db) & ~(high_db - low_db <= _WIDEST_DB)
    return Line(column, trace.name, replace(series(trace.series), width=2.5), places, levels_db, bars, marks)


def _in_words(trace: Trace) -> str:
    first_db, *others_db = trace.rows[list(_STEPS)].iloc[0].dropna()
    low_db, high_db = trace.rows[["outage_snr_low_db", "outage_snr_high_db"]].iloc[0]
    interval = "" if low_db == high_db else f" ({low_db:z.1f} to {high_db:z.1f})".replace("nan", "beyond the sweep")
    steps = ", ".join(f"{step_db:+z.1f}" for step_db in np.diff([first_db, *others_db]))
    text = display_names.joined(trace.label, f"outage at {first_db:z.1f} dB{interval}, then {steps} dB.")
    return display_names.capitalised(text)


def chart(runs: Sequence[Run], options: PlotOptions, page: int) -> Chart:
    column = key_named(options.y, list(_INTERVALS), "y") if options.y else "gap_db"
    runs = [run for run in map(_of_real_codes, runs) if len(run.tables["cost"])]
    swept = relabelled(_each_row(sweep(runs, "cost", PlotOptions(), also=["target_bler"])), runs, options)
    layout = arrange(runs, swept, options, page)
    y = Axis(
        column, "SNR beyond the outage's (dB)" if column == "gap_db" else labels.level_label(runs, column, "needed")
    )
    panels = [
        Panel(title, y, [_line(trace, column, options) for trace in traces if len(trace.rows)])
        for title, traces in layout.panels
    ]
    shown = [trace for trace in layout.traces if len(trace.rows)]
    levels_db = np.array([trace.rows[list(_STEPS)].iloc[0] for trace in shown], float).reshape(-1, len(_STEPS))
    whole = [trace for trace, known in zip(shown, np.isfinite(levels_db).all(axis=1), strict=True) if known]
    notes = [*map(_in_words, whole)] * (len(whole) <= _MOST_NAMED)
    notes += [_NEGATIVE] * bool((np.diff(levels_db[:, 1:3]) < 0).any()) + labels.standing_notes(runs, "snr_db")
    cautions = link_notes.paging("snr_gap", page, layout.pages) + [_MISSING] * (len(whole) < len(shown))
    lines = [line for panel in panels for line in panel.lines]
    unbounded = (np.isfinite(line.y) & np.isnan(np.add(*line.interval)) for line in lines if line.interval)
    cautions += [_UNBOUNDED] * any(points.any() for points in unbounded)
    if reasons := link_notes.genie_against_ideals(runs):
        cautions.append(
            "The ideals are those of one pass behind the scheme's combiners. So the code's step also holds what the "
            f"receiver gains or loses against that: {'; '.join(reasons)}."
        )
    without_sic = [trace.rows for trace in shown if trace.rows["cost_db"].isna().all()]
    if any((rows["snr_db"] > rows["genie_snr_db"]).all() for rows in without_sic):
        cautions.append("Where the receiver cancels nothing, the last step is what it loses by that.")
    wording = FigureText(labels.title(runs, *swept.fixed), _READING + _INTERVALS[column], notes, cautions)
    x = Axis("step", "From the ideal to the real link", categories=tuple(_STEPS.values()))
    drawn = {(line.look.colour, line.look.marker) for line in lines if np.isfinite(line.y).any()}
    keys = {name: look for name, look in layout.keys.items() if (look.colour, look.marker) in drawn}
    return Chart(x, panels, layout.columns, [keys, mark_keys(panels)], wording, pages=layout.pages)
