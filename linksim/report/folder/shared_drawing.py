"""Deal a folder's figures out to this process and those of a pool."""

import itertools
from collections.abc import Sequence
from dataclasses import fields

from linksim.montecarlo.workers import Processes
from linksim.report.export.page import RenderedPage
from linksim.report.run import Run


def all_pages(runs: Sequence[Run], pool: Processes | None = None) -> list[RenderedPage]:
    """A folder's figures, in the order of the report."""
    others = pool.count() if pool else 0
    tables_only = [Run(**{field.name: getattr(run, field.name) for field in fields(Run)}) for run in runs]
    futures = [pool.call(_share, tables_only, place, others + 1) for place in range(others)] if pool else []
    # This process comes last in each round, since the others have their imports behind them.
    own = _share(runs, others, others + 1)
    # A failure there is repeated here, where it either passes or is shown.
    shares = [
        _share(runs, place, others + 1) if future.exception() else future.result()
        for place, future in enumerate(futures)
    ]
    return [page for turn in itertools.zip_longest(*shares, own, fillvalue=()) for pages in turn for page in pages]


def _share(runs: Sequence[Run], place: int, processes: int) -> list[list[RenderedPage]]:
    """The pages of each figure that falls to one process. Matplotlib loads only now, so the others need not wait."""
    from linksim.report.figures import plots
    from linksim.report.folder import rendering

    return [rendering.pages(runs, name) for name in plots.of_folder(runs)[place::processes]]
