"""Which plots each kind of run gets."""

import importlib
import importlib.util
from collections.abc import Sequence

from matplotlib.figure import Figure

from linksim.report.run import Run

# The table that marks a kind of run -> the modules that draw it. Each offers figures(runs) -> {file stem: Figure}.
_MODULES = {
    "users": ("link_plots", "propagation_plots"),
    "region": ("region_plots",),
}


def figures(runs: Sequence[Run]) -> dict[str, Figure]:
    """All plots of these runs by file stem, the main one first."""
    found: dict[str, Figure] = {}
    for table, modules in _MODULES.items():
        if fitting := [run for run in runs if table in run.tables]:
            for name in modules:
                if importlib.util.find_spec(f"linksim.report.{name}"):
                    found |= importlib.import_module(f"linksim.report.{name}").figures(fitting)
    return found
