"""Which plots each kind of run gets."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from linksim.report import link_plots, propagation_plots, region_plots
from linksim.report.run import Run
from linksim.report.text import cell

# By the main table of a run. Each gives {file stem: Figure}.
_DRAWERS: dict[str, list[Callable[[list[Run]], dict[str, Figure]]]] = {
    "users": [link_plots.figures, propagation_plots.figures],
    "region": [region_plots.figures],
}


def figures(runs: Sequence[Run]) -> dict[str, Figure]:
    """All plots of these runs by file stem, the main one first."""
    runs = _told_apart(runs)
    found: dict[str, Figure] = {}
    for table in dict.fromkeys(run.main_table for run in runs):
        for draw in _DRAWERS[table]:
            found |= draw([run for run in runs if run.main_table == table])
    return found


def _told_apart(runs: Sequence[Run]) -> Sequence[Run]:
    """Variants of one scenario share its name, so they are named by the keys in which they differ."""
    if len({run.label for run in runs}) == len(runs):
        return runs
    settings = [_settings(run.scenario) for run in runs]
    differing = [key for key, value in settings[0].items() if any(each.get(key) != value for each in settings)]
    labels = [", ".join(f"{key} = {cell(each.get(key))}" for key in differing) for each in settings]
    if len(set(labels)) < len(runs):
        labels = [f"{run.label} ({number})" for number, run in enumerate(runs, 1)]
    return [dataclasses.replace(run, label=label) for run, label in zip(runs, labels, strict=True)]


def _settings(scenario: dict[str, Any]) -> dict[str, Any]:
    settings = {}
    for name, value in scenario.items():
        if not isinstance(value, dict):
            settings[name] = value
        elif name != "sweep":
            settings |= {f"{name}.{key}": each for key, each in value.items()}
    return settings
