"""Split a table into curves along one swept key, and distribute many curves over panels and pages."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from linksim.errors import InputError
from linksim.report.figures.chart import SERIES, Axis
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.labels import level_label
from linksim.report.run import Run
from linksim.report.selection import key_named, level_of, texts, with_keys
from linksim.report.text import display_names
from linksim.report.text.formatting import cell
from linksim.studies.axes import LEVELS, numbers

X, RUN = "position", "run"  # columns of a curve's rows: the place on the axis, and the run's number
Item = TypeVar("Item")


@dataclass(frozen=True)
class Curve:
    parts: dict[str, str]  # of its name, by the key that each is about
    rows: pd.DataFrame  # sorted along the axis

    @property
    def label(self) -> str:
        return display_names.joined(*self.parts.values())

    @property
    def name(self) -> str:
        """The label for a figure's data, which has the scheme as the tables do."""
        key = self.rows["scheme"].iloc[0] if "scheme" in self.parts else None
        is_renamed = self.parts.get("scheme") != display_names.scheme_name(key)
        return self.label if is_renamed else display_names.joined(*(self.parts | {"scheme": cell(key)}).values())


@dataclass(frozen=True)
class Sweep:
    axis: Axis
    curves: list[Curve]
    fixed: list[str]  # in words, the swept keys that have one value here
    former_names: Sequence[tuple[str, str]] = ()  # the caller's labels, each with the one that the notes still use

    @property
    def rows(self) -> pd.DataFrame:
        return pd.concat([curve.rows for curve in self.curves])


def sweep(
    runs: Sequence[Run], table: str, options: PlotOptions, also: Sequence[str] = (), keep_levels: bool = False
) -> Sweep:
    """The curves of a table. The columns `also` separate curves too, as does with `keep_levels` a swept level.

    In the table "cost", the SNR is a result and no key.
    """
    levels = [level_of(run) for run in runs]
    keys = list(dict.fromkeys(key for run in runs for key in run.naming_columns if key not in LEVELS))
    frames = [with_keys(run, table, keys).assign(**{RUN: at}) for at, run in enumerate(runs)]
    rows = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    if table == "cost":
        if options.x in LEVELS:
            raise InputError(f'This figure has {options.x} on its vertical axis. Give y = "{options.x}" in place of x.')
        keys = [key for key in keys if key not in levels]
        along = _x_key(rows, keys, keys, options.x)
    else:
        # Where it is not swept, the SNR follows from the other keys.
        swept = [key for key in LEVELS if key in levels and any(key in run.scenario.get("sweep", {}) for run in runs)]
        swept = [key for key in swept if key in rows][:1]
        level = levels[0] if len(set(levels)) == 1 else "snr_db"
        known = [*(key for key in LEVELS if key in rows and rows[key].notna().all()), *keys]
        along = _x_key(rows, [level, *keys], known, options.x)
        keys = [key for key in keys if keep_levels or key not in levels] if along in LEVELS else [*keys, *swept]
    axis, rows[X] = _axis(rows[along])
    if along in LEVELS:
        axis = dataclasses.replace(axis, label=level_label(runs, along))
    keys = [key for key in (*keys, *also) if key != along]
    naming = [key for key in keys if texts(rows[key]).nunique() > 1]
    fixed = [key for key in keys if key not in naming]
    if along not in LEVELS and table != "cost" and "snr_db" not in keys and rows["snr_db"].nunique() == 1:
        fixed += ["snr_db"] * ("ebn0_db" not in keys)

    curves = []
    for _, own in rows.groupby([rows[RUN], *(texts(rows[key]) for key in naming)], sort=False):
        run = runs[own[RUN].iloc[0]]
        told = [key for key in naming if cell(own[key].iloc[0]) and (key != "scheme" or key in run.naming_columns)]
        parts = {RUN: cell(run.label)} if len(runs) > 1 else {}
        parts |= {key: display_names.setting(key, own[key].iloc[0]) for key in told}
        curves.append(Curve(parts, own.sort_values(X, kind="stable")))
    sentences = [display_names.setting(key, rows[key].iloc[0]) for key in fixed]
    return Sweep(axis, curves, sentences)


def _x_key(rows: pd.DataFrame, preferred: Sequence[str], known: Sequence[str], asked: str | None) -> str:
    """The key for the x axis: the one asked for, else the first that varies within a run, numbers before names."""
    if asked:
        return key_named(asked, known, "x")
    varying = [key for key in preferred if (texts(rows[key]).groupby(rows[RUN]).nunique() > 1).any()]
    return [*(key for key in varying if numbers(rows[key])), *varying, *preferred][0]


def _without_inner_spaces(name: str) -> str:
    """So that a tick's label breaks between the groups of a list of lists, and not within one."""
    return re.sub(r"(?<=\d), (?=\d)", ",", name) if name.startswith("[[") else name


def _axis(column: pd.Series) -> tuple[Axis, pd.Series]:
    """The x axis for a column, and each row's position on it."""
    name, found = str(column.name), numbers(column)
    if found is None or np.isnan(found.values).any():
        names = column.map(display_names.value_text).map(_without_inner_spaces)
        places = {text: at for at, text in enumerate(names.unique())}
        shown = tuple(map(display_names.scheme_name, places) if name == "scheme" else places)
        axis = Axis(name, display_names.axis_label(name), categories=shown, values=tuple(places))
        return axis, names.map(places).astype(float)
    values = np.unique(found.values)
    spread = len(values) > 2 and values[0] > 0 and values[-1] >= 50 * values[0] and np.median(values) < values[-1] / 4
    log = bool(spread) and not name.endswith(("_db", "_dbm"))
    return Axis(name, display_names.axis_label(name, found.user), log=log), pd.Series(found.values, column.index)


def _parts_by_value(curves: Sequence[Curve]) -> dict[str, str]:
    """The part of a name that each swept value stands for, unless several keys take that value."""
    found: dict[str, set[str]] = {}
    for curve in curves:
        for key, part in curve.parts.items():
            if key != RUN and key in curve.rows and len(curve.rows):
                value = curve.rows[key].iloc[0]
                for spelling in (cell(value), display_names.value_text(value)):
                    found.setdefault(spelling, set()).add(part)
    return {value: parts.pop() for value, parts in found.items() if len(parts) == 1}


def relabelled(swept: Sweep, runs: Sequence[Run], options: PlotOptions) -> Sweep:
    """Apply the caller's labels: one for each curve or run, or new names for old ones or their parts."""
    labels, curves = options.labels, swept.curves
    if labels is None:
        return swept
    if isinstance(labels, dict):
        known = list(dict.fromkeys(name for curve in curves for name in (curve.label, *curve.parts.values()) if name))
        schemes = [curve for curve in curves if "scheme" in curve.parts]
        by_value = _parts_by_value(curves) | {curve.rows["scheme"].iloc[0]: curve.parts["scheme"] for curve in schemes}
        by_value |= {curve.name: curve.label for curve in schemes}
        labels = {old if old in known else by_value.get(old, old): new for old, new in labels.items()}
        if unknown := [old for old in labels if old not in known]:
            names = "; ".join(known[:30]) or "none, so give a list with one label"
            raise InputError(f'labels renames "{unknown[0]}", and the names here are: {names}.')
        parts = [
            {"label": labels[curve.label]}
            if curve.label in labels
            else {key: labels.get(part, part) for key, part in curve.parts.items()}
            for curve in curves
        ]
    elif len(labels) == len(curves):
        parts = [{"label": label} for label in labels]
    elif len(labels) == len(runs):
        parts = [{RUN: ""} | curve.parts | {RUN: labels[curve.rows[RUN].iloc[0]]} for curve in curves]
    else:
        names = "; ".join(curve.label for curve in curves[:30])
        raise InputError(f"There are {len(labels)} label(s) for {len(curves)} curve(s). Give one for each: {names}.")
    renamed = [Curve(new, old.rows) for new, old in zip(parts, curves, strict=True)]
    pairs = [(new.label, old.label) for new, old in zip(renamed, curves, strict=True) if old.label not in new.label]
    return dataclasses.replace(swept, curves=renamed, former_names=pairs)


Group = tuple[str, list[tuple[int, str, Curve]]]  # a title, and the curves under it with their series and legend label


def pages(curves: Sequence[Curve], most_groups: int) -> list[list[Group]]:
    """Distribute the curves: some keys choose the colour, and the other keys the panel and then the page."""
    keys = list(dict.fromkeys(key for curve in curves for key in curve.parts))
    if len(curves) <= SERIES or not keys:
        return [[("", [(at, curve.label, curve) for at, curve in enumerate(curves)])]]

    def name(curve: Curve, chosen: Sequence[str]) -> str:
        return display_names.joined(*(curve.parts.get(key, "") for key in chosen))

    subsets = [subset for size in (1, 2, 3) for subset in itertools.combinations(keys, size)]
    counts = {subset: len({name(curve, subset) for curve in curves}) for subset in subsets}
    fitting = [subset for subset in subsets if 1 < counts[subset] <= SERIES]
    inner = max(fitting or subsets, key=lambda subset: counts[subset])
    outer = [key for key in keys if key not in inner]
    legend = list(dict.fromkeys(name(curve, inner) for curve in curves))
    found: list[list[Group]] = []
    for names in in_even_parts(legend, SERIES):
        groups: dict[str, list[tuple[int, str, Curve]]] = {}
        for curve in curves:
            if (label := name(curve, inner)) in names:
                groups.setdefault(name(curve, outer), []).append((names.index(label), label, curve))
        found += in_even_parts(list(groups.items()), most_groups)
    return found


def in_even_parts(items: Sequence[Item], most: int) -> list[list[Item]]:
    size = -(-len(items) // -(-len(items) // most))
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def page_of(parts: Sequence[Item], page: int) -> Item:
    """`page` counts from 1."""
    if page > len(parts):
        raise InputError(f"There is no page {page}: this figure has {len(parts)}.")
    return parts[page - 1]
