"""`linksim run` and `linksim region`."""

import sys
from pathlib import Path

from linksim.montecarlo.progress import Effort
from linksim.report.progress import TRIAL_NAMES, duration, watching
from linksim.report.text import aligned, cell
from linksim.scenario import Scenario
from linksim.scenario.effects import Command


def simulate(
    scenario: Scenario, command: Command, out: str | None, workers: int | None, scheduler: str | None, profile: bool
) -> None:
    from linksim import api
    from linksim.report.files import PAGE_NAME

    folder = str(Path("results", scenario.source_name)) if out is None else out
    interrupted = False
    try:
        with watching(command) as watcher:
            result = api.simulate(scenario, command, folder, workers, scheduler, None, watcher)
    except api.Interrupted as interruption:
        result, interrupted = interruption.result, True
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        raise
    trials, effort = TRIAL_NAMES[command], result.effort
    print(result)
    if profile:
        print("\n".join(_profile(effort, trials.removesuffix("s"))))
    reused = f", and took {effort.reused_trials:,} from the store" if effort.reused_trials else ""
    print(f"Computed {effort.computed_trials:,} {trials} in {duration(effort.wall_seconds)}{reused}.")
    print(f"Tables, plots and {PAGE_NAME} are in {cell(folder)}")
    if interrupted:
        print("Interrupted. The tables hold what is done, and the same command resumes.", file=sys.stderr)
        raise KeyboardInterrupt


def _profile(effort: Effort, trial: str) -> list[str]:
    if not effort.computed_trials:
        return ["Nothing was computed, so there is no profile. Choose a new --out."]
    blocks: list[tuple[str, float]] = [*effort.block_seconds.most_common()]
    blocks += [("rest, and start-up", effort.unit_seconds - effort.block_seconds.total()), ("all", effort.unit_seconds)]
    rows = [
        [name, f"{1e6 * seconds / effort.computed_trials:,.1f}", f"{seconds / effort.unit_seconds:.0%}"]
        for name, seconds in blocks
    ]
    return ["", *aligned([["block", f"µs a {trial} on one worker", "share"], *rows]), ""]
