"""Which figures there are, and which of them a run gets."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.figure import Figure

from linksim.errors import InputError
from linksim.report.figures import (
    drawing,
    link_charts,
    link_notes,
    propagation_plots,
    receiver_charts,
    region_plots,
    required_snr,
    snr_gap,
    stage_charts,
    style,
)
from linksim.report.figures.chart import Chart
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.run import Run
from linksim.report.selection import kept, told_apart, with_users_columns
from linksim.report.text.formatting import cell
from linksim.scenario.spelling import nearest

MOST_PAGES = 10  # of the main figure that a folder gets. Of the others it gets the first
_PAGED = re.compile(r"(.*?)(?:-([1-9]\d{0,5}))?", re.DOTALL)
_ALWAYS_TAKEN = ("where", "show", "width", "ax", "math")


@dataclass(frozen=True)
class _Kind:
    heading: str
    table: str  # the main table of the runs that it is for
    make: Callable[[Sequence[Run], PlotOptions, int], Chart | Figure]  # for a page, from 1
    takes: str  # the options besides those that all take
    applies: Callable[[Sequence[Run], PlotOptions], bool] = lambda runs, options: True


def _of_users(heading: str, name: str, column: str, **rest: Any) -> _Kind:
    make = functools.partial(link_charts.chart, name=name, column=column)
    return _Kind(heading, "users", make, "x y users labels", **rest)


def _of_receivers(heading: str, name: str, work: str | None) -> _Kind:
    make = functools.partial(receiver_charts.chart, name=name, work=work)
    return _Kind(
        heading, "users", make, "x users labels", lambda runs, _: not work or receiver_charts.counts_work(runs)
    )


def _any(table: str, column: str) -> Callable[[Sequence[Run], PlotOptions], bool]:
    return lambda runs, _: any(column in run.tables.get(table, ()) and run.tables[table][column].any() for run in runs)


def _has_bits(runs: Sequence[Run], options: PlotOptions) -> bool:
    return any(run.tables["users"]["bits"].notna().any() for run in runs)


def _has_propagation(runs: Sequence[Run], options: PlotOptions) -> bool:
    return _any("streams", "bler")(runs, options) and not link_charts.has_single_stage(runs)


def _has_residual(runs: Sequence[Run], options: PlotOptions) -> bool:
    return _any("residual", "residual")(runs, options) and not link_charts.has_single_stage(runs)


_KINDS = {
    "bler": _of_users("Block error rate", "bler", "bler"),
    "ber": _of_users("Bit error rate", "ber", "ber", applies=_has_bits),
    "required_snr": _Kind(
        "SNR needed", "users", required_snr.chart, "x y users labels", lambda runs, _: required_snr.applies(runs)
    ),
    "mean_bler": _of_receivers("BLER over all users", "mean_bler", None),
    "work": _of_receivers("BLER against work", "work", "decoder_iterations"),
    "serial_decodes": _of_receivers("BLER against serial decodes", "serial_decodes", "serial_decodes"),
    "snr_gap": _Kind(
        "From outage to the real link", "users", snr_gap.chart, "y users labels", lambda runs, _: snr_gap.applies(runs)
    ),
    "stages": _Kind("Errors of each stage", "users", stage_charts.error_rates, "x y users labels"),
    "goodput": _of_users("Goodput", "goodput", "goodput_bpcu"),
    "spent": _of_users("Spent power", "spent", "spent_mw", applies=lambda runs, _: link_notes.saves_power(runs)),
    "propagation": _Kind("Error propagation", "users", propagation_plots.heat_maps, "users labels", _has_propagation),
    "causes": _Kind("Causes of errors", "users", propagation_plots.causes, "users labels", _has_propagation),
    "residual": _Kind("What cancelling leaves", "users", stage_charts.residuals, "x users labels", _has_residual),
    "region": _Kind("Rate regions", "region", region_plots.regions, "users labels"),
    "rate_against_snr": _Kind(
        "Weighted sum rate",
        "region",
        region_plots.weighted_rates,
        "x labels",
        lambda runs, options: region_plots.has_sweep(runs, "weighted", options),
    ),
    "gap": _Kind("Gap to capacity, by weight", "region", region_plots.gap_by_weight, "", _any("gap", "draws")),
    "gap_against_snr": _Kind(
        "Gap to capacity, along the sweep",
        "region",
        region_plots.gap_by_sweep,
        "x",
        lambda runs, options: region_plots.has_sweep(runs, "gap", options),
    ),
}


def _runs_for(runs: Sequence[Run], name: str) -> list[Run]:
    return [run for run in runs if run.main_table == _KINDS[name].table]


def _names(runs: Sequence[Run], options: PlotOptions) -> Iterator[str]:
    """The figures that these runs have, the main one first."""
    main = "region" if runs[0].main_table == "region" else "ber" if link_charts.is_uncoded(runs[:1]) else "bler"
    for name in dict.fromkeys([main, *_KINDS]):
        if (own := _runs_for(runs, name)) and _KINDS[name].applies(own, options):
            yield name


def _prepared(runs: Sequence[Run], options: PlotOptions) -> list[Run]:
    return kept([with_users_columns(run) for run in told_apart(runs)], options.where or {})


def _drawn(runs: Sequence[Run], name: str, options: PlotOptions, page: int) -> Any:
    with (
        contextlib.nullcontext() if options.ax else style.look(options.narrow),
        style.settings({"text.parse_math": True}) if options.math else contextlib.nullcontext(),
    ):
        made = _KINDS[name].make(_runs_for(runs, name), options, page)
        if isinstance(made, Chart) and _KINDS[name].table == "users":
            reading = " ".join([made.wording.reading, *link_notes.chosen_keys(_runs_for(runs, name))])
            made = replace(made, wording=replace(made.wording, reading=reading))
        return drawing.figure(made, options) if isinstance(made, Chart) else made


def figure(runs: Sequence[Run], asked: str | None, options: PlotOptions) -> tuple[str, style.Plot]:
    """One figure, and the stem of its files. With `options.ax`, the figure is the caller's."""
    runs = _prepared(runs, options)
    name, number = _PAGED.fullmatch(cell(asked or "")).groups()  # type: ignore[union-attr]
    stem = name = name or next(_names(runs, options))
    if not asked and options.x and name == "region":
        stem = name = "rate_against_snr"
    if not asked and options.y and name in ("bler", "ber"):
        stem = link_charts.quantity(_runs_for(runs, name), "users", options.y).removesuffix("_bpcu")
        name = stem if stem in _KINDS else name
    if name not in _KINDS or not _runs_for(runs, name) or not _KINDS[name].applies(_runs_for(runs, name), options):
        known = list(_names(runs, options))
        hint = "" if name in _KINDS else nearest(name, known)
        raise InputError(f"There is no plot {name!r}. This result has: {', '.join(known)}.{hint}")
    taken = [*_KINDS[name].takes.split(), *_ALWAYS_TAKEN]
    if refused := [option for option in options.given if option not in taken]:
        raise InputError(f"The plot {name!r} has no use for {refused[0]}. It takes {', '.join(taken)}.")
    if options.ax and options.width:
        raise InputError("width has no effect with ax, whose figure has its own size. Give one of them.")
    page = int(number or 1)
    if page > 1 and _KINDS[name].table == "region":
        raise InputError(f"The plot {name!r} has one page. Choose its panels with where.")
    return _stem(stem, page), _drawn(runs, name, options, page)


def of_folder(runs: Sequence[Run]) -> list[str]:
    """The names of the figures that a folder gets, the main one first."""
    runs = _prepared(runs, PlotOptions())
    main, *others = _names(runs, PlotOptions())
    wanted = {"ber": _wants_ber} | dict.fromkeys(("mean_bler", "work", "serial_decodes"), receiver_charts.compares_work)
    return [main, *(name for name in others if name not in wanted or wanted[name](_runs_for(runs, name)))]


def pages(runs: Sequence[Run], name: str) -> Iterator[tuple[str, style.Plot]]:
    """What a folder gets of this figure, with the stems of the files."""
    options = PlotOptions()
    runs = _prepared(runs, options)
    yield name, (first := _drawn(runs, name, options, 1))
    for page in range(2, 1 + min(first.pages, MOST_PAGES if name == next(_names(runs, options)) else 1)):
        yield _stem(name, page), _drawn(runs, name, options, page)


def _wants_ber(runs: Sequence[Run]) -> bool:
    """Whether there is an interval to draw, which older tables lack."""
    return any("ber_high" in run.tables["users"] and run.tables["users"]["ber_high"].notna().any() for run in runs)


def _stem(name: str, page: int) -> str:
    return name if page == 1 else f"{name}-{page}"


def heading(stem: str) -> str:
    name, _, page = stem.partition("-")
    return _KINDS[name].heading + f", page {page}" * bool(page)
