"""Which plots each kind of run gets."""

from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from linksim.report import link_plots, propagation_plots, region_plots
from linksim.report.run import Run

# By the main table of a run. Each gives {file stem: Figure}.
_DRAWERS: dict[str, list[Callable[[list[Run]], dict[str, Figure]]]] = {
    "users": [link_plots.figures, propagation_plots.figures],
    "region": [region_plots.figures],
}


def figures(runs: Sequence[Run]) -> dict[str, Figure]:
    """All plots of these runs by file stem, the main one first."""
    found: dict[str, Figure] = {}
    for table in dict.fromkeys(run.main_table for run in runs):
        for draw in _DRAWERS[table]:
            found |= draw([run for run in runs if run.main_table == table])
    return found
