"""Error rates, goodput, or any other column of users.csv, for each user."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from linksim.errors import InputError
from linksim.numerics.arrays import Array, Real
from linksim.report import labels
from linksim.report.figures import link_notes
from linksim.report.figures.chart import (
    BLACK,
    FEW_ERRORS,
    GREY,
    NO_ERROR,
    OFF,
    UNTRUSTED,
    Axis,
    Chart,
    FigureText,
    LegendEntries,
    Line,
    LineStyle,
    Panel,
    mark_keys,
    series,
)
from linksim.report.figures.curves import Sweep, X, relabelled, sweep
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.figures.user_panels import Trace, arrange
from linksim.report.run import Run
from linksim.report.selection import values_left
from linksim.report.text import display_names
from linksim.report.text.formatting import cell
from linksim.scenario.spelling import nearest
from linksim.studies.axes import LEVELS

_MOST_WITH_OUTAGE = 3  # curves in a panel
_WIDEST_JOINED = 10.0  # the ratio of the ends of a point's interval
FEWEST_JOINED = 4  # independent errors, which give an interval of that width
_REFERENCE_MARKERS = ("x", "s", "D", "^", "1", "p", "<", ">")
_DASHES = {"--": "Dashed", ":": "Dotted", "-.": "Dash-dotted"}
_SHORT_SYMBOLS = 256  # beside other curves, only such words get a line for finite length
_UNIT = "(_bpcu|_mw)?$"  # it follows _low and _high in the name of a column
_CLOSED_FORMS = {
    "ber": "exact_ber",
    "genie_ber": "exact_genie_ber",
    "sic_outage": "exact_sic_outage",
    "chain_outage": "exact_outage",
}


@dataclass(frozen=True)
class _Kind:
    """A kind of line that is drawn for each curve: the simulation, the genie or an ideal bound."""

    column: str
    label: str
    reading: str
    dashes: str = "-"
    lone_colour: int | str = 0  # a lone curve needs no colour to name it, so colour tells its lines apart
    marker: str = ""  # in place of the curve's, where another kind has the same dashes

    def look(self, curve: LineStyle, lone: bool) -> LineStyle:
        look = replace(curve, colour=self.lone_colour) if lone else curve
        if self.dashes == "-":
            return look
        look = replace(look, dashes=self.dashes, width=0.8, size=1.2, filled=False, layer=2.5)
        if self.dashes == "-." or self.marker:
            return replace(look, marker=self.marker)
        if self.dashes == ":":  # in grey, only its marker says whose it is
            return replace(look, marker="+") if lone else replace(look, size=0.7)
        return look


def _genie(column: str) -> _Kind:
    reading = "the genie, which cancels the true symbols; the gap to it is error propagation"
    return _Kind(column, "genie (perfect SIC)", reading, "--", 1)


def _dotted(column: str, label: str, meaning: str) -> _Kind:
    return _Kind(column, label, meaning, ":", GREY)


_SIC_OUTAGE = _dotted(
    "sic_outage",
    "outage, one SIC pass",
    "the blocks that ideal codes with Gaussian signals lose in one pass of SIC, where a failed stream stays as noise",
)
_OUTAGE = _dotted(
    "outage", "outage, perfect SIC", "the blocks that ideal codes with Gaussian signals lose with perfect SIC"
)
_CHAIN_OUTAGE = _Kind(
    "chain_outage",
    "outage of the SIC chain",
    "the outage of most NOMA papers, where ideal codes lose a block if its stage or any earlier one fails",
    ":",
    3,
    "x",
)
_FINITE = _Kind(
    "finite_bler",
    "finite length, perfect SIC",
    "the normal approximation for the best codes of this length, with Gaussian signals and perfect SIC",
    "-.",
    2,
)
_IDEAL_HARQ = _dotted(
    "ideal_goodput_bpcu", "ideal HARQ", "ideal codes of the same rates, with Gaussian signals and perfect SIC"
)
_GAUSSIAN = _dotted(
    "gaussian_bpcu", "Gaussian rate", "the Gaussian rate at the power rule's own powers, without link adaptation"
)


def is_error_rate(column: str) -> bool:
    return column.rpartition("_")[2] in ("bler", "ber", "outage")


def has_single_stage(runs: Sequence[Run]) -> bool:
    """Whether the link has one stage only. Then nothing is cancelled, and the genie is the receiver."""
    return all(len(run.tables["streams"].groupby(["receiver", "user", "stream"])) == 1 for run in runs)


def quantity(runs: Sequence[Run], table: str, name: str) -> str:
    """The column that `y` names."""
    known = [
        column
        for run in runs
        for column, values in run.tables[table].items()
        if isinstance(column, str) and pd.api.types.is_float_dtype(values) and values.notna().any()
        if column not in (*run.point_columns, *LEVELS) and not re.search(f"_(low|high){_UNIT}", column)
    ]
    known = list(dict.fromkeys(["bler", *known]))
    if found := [column for column in known if name in (column, column.removesuffix("_bpcu"))]:
        return found[0]
    elsewhere = [other for run in runs for other, rows in run.tables.items() if other != table and name in rows]
    hint = f" It is a column of {elsewhere[0]}.csv." if elsewhere else nearest(name, known)
    raise InputError(f'y = "{name}" is none of {", ".join(known)}.{hint}')


def _interval(rows: pd.DataFrame, column: str) -> tuple[Real, Real] | None:
    low, high = (re.sub(_UNIT, rf"_{end}\1", column, count=1) for end in ("low", "high"))
    return (rows[low].to_numpy(float), rows[high].to_numpy(float)) if _has(rows, low) and _has(rows, high) else None


def _has_few_errors(rows: pd.DataFrame, column: str) -> Array:
    """(row,) true where an error rate rests on too few errors. Bit errors come in blocks, so BER goes by BLER."""
    y, column = rows[column].to_numpy(float), re.sub("ber$", "bler", column)
    if column.startswith("exact_"):
        return np.zeros(len(y), bool)
    if interval := _interval(rows, column):
        return (y > 0) & (interval[1] > _WIDEST_JOINED * interval[0])
    # Without an interval the count decides, but a weighted estimate has none.
    errors = (rows[column] * rows["blocks"]).to_numpy(float).round(6)
    return (y > 0) & (errors < FEWEST_JOINED) & ("trusted" not in rows)


def line_of(rows: pd.DataFrame, column: str, name: str, look: LineStyle, options: PlotOptions) -> Line:
    """The line of one column, with its intervals and marks. The column may be a weighted estimate."""
    y, interval = rows[column].to_numpy(float), _interval(rows, column) if options.shows("intervals") else None
    of_genie = column.startswith("genie_") and "genie_trusted" in rows
    marks = {UNTRUSTED: link_notes.untrusted(rows, "genie_trusted" if of_genie else "trusted") & (y > 0)}
    if is_error_rate(column):
        marks[FEW_ERRORS] = _has_few_errors(rows, column)
        marks[OFF] = rows["blocks"].to_numpy() == 0
        if options.shows("bounds"):
            marks[NO_ERROR] = y == 0
    return Line(column, name, look, rows[X].to_numpy(float), y, interval, marks)


def reading_of_marks(panels: Sequence[Panel]) -> list[str]:
    keys, lines = mark_keys(panels), [line for panel in panels for line in panel.lines]
    intervals = any(line.interval for line in lines)
    sentences = ["Bars are 95% intervals."] * intervals
    if NO_ERROR.label in keys:
        bound = "; the faint bar over the first one ends at its upper bound" * intervals
        sentences.append(f"A triangle on the lower edge is a point without errors{bound}.")
    if any(line.apart.any() for line in lines):
        sentences.append(
            "A point whose interval spans more than a decade has too few errors to be joined to its curve."
        )
    if UNTRUSTED.label in keys:
        sentences.append("A ringed point failed the checks of rare-event sampling, and may be far off.")
    return sentences


def _kinds(runs: Sequence[Run], rows: pd.DataFrame, column: str, most_traces: int, options: PlotOptions) -> list[_Kind]:
    kinds = [_Kind(column, "goodput" if column == "goodput_bpcu" else "simulated", "")]
    repeats = _has(rows, "first_bler")
    if options.shows("genie", (is_error_rate(column) or repeats) and not has_single_stage(runs)):
        kinds.append(_genie(f"genie_{column}"))
    # Adaptive codes, HARQ and older stores have only the outage with perfect SIC, and one figure draws one kind.
    outage = _SIC_OUTAGE if (rows["sic_outage"].notna() | rows["outage"].isna()).all() else _OUTAGE
    if values_left(runs, "receiver.cancellation") == {"genie"}:
        outage = _OUTAGE
    has_room = _has(rows, "exact_outage") or most_traces <= _MOST_WITH_OUTAGE
    is_a_curve = bool(rows[outage.column].between(0, 1, inclusive="neither").any())  # a step without fading
    lengths = values_left(runs, "coding.symbols") - {None}  # a slot leaves that key empty
    is_short = any(symbols <= _SHORT_SYMBOLS for symbols in lengths)
    if column == "bler" and options.shows("finite", most_traces <= (_MOST_WITH_OUTAGE if is_short else 1)):
        alone = replace(_FINITE, label="finite length", reading=_FINITE.reading.removesuffix(" and perfect SIC"))
        kinds.append(alone if has_single_stage(runs) else _FINITE)
    for kind in (_CHAIN_OUTAGE, _SIC_OUTAGE):
        if options.shows(kind.column, False):
            if column != "bler" or not _has(rows, kind.column):
                raise InputError(
                    f'show has "{kind.column}", which is drawn beside the BLER where users.csv has that column. '
                    'Adaptive codes and uncoded links have none, and HARQ has no chain. Take it out, or take "outage".'
                )
            kinds.append(kind)
    if column == "bler" and options.shows("outage", has_room and is_a_curve) and outage not in kinds:
        alone = replace(outage, label="outage", reading="the blocks that an ideal code would lose")
        kinds.append(alone if has_single_stage(runs) else outage)
    if column == "goodput_bpcu" and options.shows("gaussian"):
        kinds.append(_IDEAL_HARQ if repeats else _GAUSSIAN)
    return kinds[:1] + [kind for kind in kinds[1:] if _has(rows, kind.column)]


def is_uncoded(runs: Sequence[Run]) -> bool:
    """Whether every point is uncoded."""
    return values_left(runs, "coding.code") == {"none"}


def _has(rows: pd.DataFrame, column: str) -> bool:
    return column in rows and bool(rows[column].notna().any())


def _lines(trace: Trace, kinds: Sequence[_Kind], lone: bool, options: PlotOptions) -> list[Line]:
    lines, x = [], trace.rows[X].to_numpy(float)
    for kind in kinds:
        look, exact = kind.look(series(trace.series), lone), _CLOSED_FORMS.get(kind.column, "")
        if options.shows("closed_form") and _has(trace.rows, exact):
            thin = LineStyle(BLACK if lone else look.colour, width=0.55, layer=2)
            lines.append(Line(exact, trace.name, thin, x, trace.rows[exact].to_numpy(float), scales=False))
            if trace.rows[exact].notna().all():  # a line through the simulated points would hide it
                look = replace(look, dashes="", size=1.15)
        line, of_genie = line_of(trace.rows, kind.column, trace.name, look, options), kind.column.startswith("genie_")
        if kind is not kinds[0]:  # the edges of the axes are kept for the main curve's marks
            kept = (FEW_ERRORS, UNTRUSTED) if of_genie and "genie_trusted" in trace.rows else (FEW_ERRORS,)
            line = replace(line, marks={mark: at for mark, at in line.marks.items() if mark in kept}, all_bars=of_genie)
        if kind.dashes == "-.":  # without fading it falls by hundreds of decades, so it does not set the axis
            line = replace(line, interval=None, scales=False)
        lines.append(line)
    return lines


def _closed_form(lines: Sequence[Line]) -> str:
    return "closed form" + " of the outage" * any(
        line.column.endswith("_outage") and "exact" in line.column for line in lines
    )


def _reading(kind: _Kind, look: LineStyle) -> str:
    if kind.marker:
        return f"{_DASHES[kind.dashes] + ', marked' if look.dashes else 'Marked'} ×: {kind.reading}."
    markers = "Crosses" if look.marker == "+" else "Small open markers" if kind.dashes == ":" else "Open markers"
    return f"{_DASHES.get(look.dashes, markers)}: {kind.reading}."


def _kind_keys(kinds: Sequence[_Kind], lines: Sequence[Line], lone: bool) -> LegendEntries:
    keys = {}
    for kind in kinds:
        look = max((line.look for line in lines if line.column == kind.column), key=lambda look: look.dashes)
        keys[kind.label] = look if lone else replace(look, colour=GREY, marker=kind.marker or "o" * bool(look.marker))
    if any(line.column in _CLOSED_FORMS.values() for line in lines):
        keys[_closed_form(lines)] = LineStyle(BLACK if lone else GREY, width=0.55)
    return keys


def _references(runs: Sequence[Run], swept: Sweep, column: str) -> list[tuple[int, Line]]:
    """Published points, each with its user. Eb/N0 becomes an SNR, or the reverse, if all curves agree on how."""
    tables = {repr(table): table for run in runs for table in run.scenario.get("report", {}).get("reference", ())}
    rows, along, found = swept.rows, swept.axis.column, []
    offsets_db = (rows["snr_db"] - rows.get("ebn0_db", np.nan)).round(3).unique()
    for at, table in enumerate(points for points in tables.values() if column in points and along in LEVELS):
        if along in table:
            x = np.array(table[along], float)
        elif len(offsets_db) == 1 and np.isfinite(offsets_db[0]):
            x = np.add(table["ebn0_db"], offsets_db) if along == "snr_db" else np.subtract(table["snr_db"], offsets_db)
        else:
            continue
        look = LineStyle(BLACK, _REFERENCE_MARKERS[at % len(_REFERENCE_MARKERS)], "", size=1.5, filled=False, layer=5)
        line = Line(f"reference_{column}", cell(table["label"]), look, x, np.array(table[column], float))
        found.append((table.get("user", 1), line))
    return found


def _sum(rows: pd.DataFrame) -> pd.DataFrame:
    columns = [name for name in rows if str(name).endswith(("goodput_bpcu", "gaussian_bpcu", "_mw"))]
    points = rows.assign(trusted=~link_notes.untrusted(rows)).groupby((rows["user"] == 1).cumsum())
    return points[columns].sum(min_count=1).join(points[[X]].first()).join(points[["trusted"]].all())


def chart(runs: Sequence[Run], options: PlotOptions, page: int, name: str, column: str) -> Chart:
    """`name` is the figure's, and `column` what it draws unless `options.y` says otherwise."""
    column = quantity(runs, "users", options.y) if options.y else column
    swept = relabelled(sweep(runs, "users", options), runs, options)
    layout = arrange(runs, swept, options, page, ("Sum", _sum) if column in ("goodput_bpcu", "spent_mw") else None)
    kinds, lone = (
        _kinds(runs, swept.rows, column, layout.most_traces, options),
        layout.most_traces == 1 and len(layout.keys) < 2,
    )
    lone = lone and not options.ax  # the caller may add other curves
    log = is_error_rate(column)
    named = f"residual_{column}" if column in ("bler", "genie_bler") and labels.harq_lines(runs) else column
    spans_decades = log or (column == "estimate_mse" and bool(swept.rows[column].min() > 0))
    label = display_names.axis_label("rate_bpcu" if _GAUSSIAN in kinds else named)
    y = Axis(column, label, spans_decades, from_zero=not spans_decades)
    references = _references(runs, swept, column) if options.shows("reference") else []
    panels = []
    for title, traces in layout.panels:
        lines = [line for trace in traces if len(trace.rows) for line in _lines(trace, kinds, lone, options)]
        users = {trace.user for trace in traces}
        lines += [
            replace(line, name=display_names.joined(line.name, f"user {user}" * (len(users) > 1)))
            for user, line in references
            if user in users
        ]
        panels.append(Panel(title, y, lines))
    lines = [line for panel in panels for line in panel.lines]
    keys = _kind_keys(kinds, lines, lone)
    keys = (keys if len(keys) > 1 or (references and lone) else {}) | mark_keys(panels)
    keys |= {line.name: line.look for line in lines if line.column.startswith("reference_")}

    reading = [
        f"{display_names.capitalised(display_names.noun(named))} against {display_names.noun(swept.axis.column)}."
    ]
    reading += [_reading(kind, keys[kind.label]) for kind in kinds[1:]]
    reading += [f"Thin lines: the {_closed_form(lines)}."] * (_closed_form(lines) in keys)
    mark_notes = reading_of_marks(panels)
    cautions = link_notes.paging(name, page, layout.pages)
    if log:
        cautions += link_notes.unequal_payloads([trace.rows for trace in layout.traces])
    infeasible = link_notes.infeasible_frames(swept.rows)
    if column == "spent_mw":
        cautions, infeasible = [*cautions, *infeasible], []
    if kinds[-1].dashes == ":" and kinds[-1] != _CHAIN_OUTAGE and (ends := _interval(swept.rows, column)):
        ideal = swept.rows[kinds[-1].column].to_numpy(float)
        if (ends[1] < ideal if log else ends[0] > ideal).any():
            cautions.append(link_notes.why_not_a_bound(runs, "outage" if log else kinds[-1].label))
    notes = [*mark_notes, *infeasible, *(link_notes.streams_off(runs)), *labels.standing_notes(runs, swept.axis.column)]
    if swept.former_names and (len(labels.code_lines(runs, in_words=True)) > 1 or link_notes.chosen_keys(runs)):
        notes.append(f"In the legend, {'; '.join(f'{new} is {old}' for new, old in swept.former_names)}.")
    wording = FigureText(labels.title(runs, *swept.fixed), " ".join(reading), notes, cautions)
    return Chart(swept.axis, panels, layout.columns, [layout.keys, keys], wording, shared_y=log, pages=layout.pages)
