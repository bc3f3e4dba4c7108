"""How often the 95% intervals hold the true BLER, under the engine's own stop rule.

Frames come from known laws instead of the link, so the true value is exact.
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from linksim.montecarlo.engine import run_jobs
from linksim.montecarlo.intervals import clopper_pearson, clustered
from linksim.montecarlo.job import Job
from linksim.montecarlo.seeds import generator
from linksim.report.text import aligned

RUNS = 1000
LEAST_COVERAGE = 0.93


@dataclass(frozen=True)
class Case:
    law: dict[tuple[int, int], float]  # (sent, failed) -> its probability in a frame
    errors: int = 100
    frames: int = 100_000
    unit_frames: int = 512

    @property
    def bler(self):
        sent, failed = np.array(list(self.law.values())) @ np.array(list(self.law))
        return failed / sent


def stage(bler):
    return {(1, 0): 1 - bler, (1, 1): bler}


def bursts(streams, by_size):
    return {(streams, 0): 1 - sum(by_size.values())} | {(streams, size): share for size, share in by_size.items()}


_ADAPTIVE = {(0, 0): 0.2, (1, 0): 0.29, (1, 1): 0.01, (2, 0): 0.29, (2, 1): 0.01, (4, 0): 0.19, (4, 4): 0.01}
CASES = {
    "stage, 0.5": Case(stage(0.5)),
    "stage, 0.1": Case(stage(0.1)),
    "stage, 0.01": Case(stage(0.01)),
    "stage, 0.001: either limit may end it": Case(stage(0.001)),
    "stage, 3e-5: often no error": Case(stage(3e-5)),
    "stage, 0.02, stop at 10 errors, units of 8": Case(stage(0.02), errors=10, unit_frames=8),
    "user, 4 streams that fail apart": Case({(4, failed): binom.pmf(failed, 4, 0.01) for failed in range(5)}),
    "user, 4 streams that fail together": Case(bursts(4, {4: 0.01})),
    "user, an error takes all later streams": Case(bursts(4, {1: 0.008, 2: 0.004, 3: 0.002, 4: 0.001})),
    "user, 16 streams, rare bursts of all": Case(bursts(16, {1: 0.0098, 16: 0.0002})),
    "user, rare bursts, stop at 10 errors": Case(bursts(16, {1: 0.009, 16: 0.001}), errors=10, unit_frames=32),
    "user, together, often no error": Case(bursts(4, {4: 1e-4}), frames=20_000),
    "user, streams sometimes off": Case(_ADAPTIVE),
}


def _job(case, seed):
    sent, failed = np.array(list(case.law)).T

    def count(unit, frames):
        histogram = np.zeros((sent.max() + 1,) * 2, int)
        histogram[sent, failed] = generator(seed, unit, "frames").multinomial(frames, list(case.law.values()))
        return {"histogram": histogram}

    return Job(
        {"seed": seed},
        {},
        {},
        case.unit_frames,
        case.frames,
        task=lambda unit, frames: lambda: count(unit, frames),
        reached=lambda counts: counts["histogram"][:, 1:].sum() / case.errors,
    )


def coverage(case, runs=RUNS):
    """The share of runs whose interval holds the truth; and that share if every block counted as a trial."""
    held = np.zeros(2)
    for record in run_jobs([_job(case, seed) for seed in range(runs)], workers=1):
        histogram = record.counts["histogram"]
        sizes = np.arange(len(histogram))
        by_blocks = clopper_pearson(histogram.sum(0) @ sizes, histogram.sum(1) @ sizes)
        reported = by_blocks if len(histogram) == 2 else clustered(histogram)
        held += [low <= case.bler <= high for low, high in (reported, by_blocks)]
    return held / runs


def main():
    shares = {name: coverage(case) for name, case in CASES.items()}
    rows = [[name, *(f"{share:.1%}" for share in pair)] for name, pair in shares.items()]
    print("\n".join(aligned([[f"{RUNS} runs each", "covered", "if blocks were trials"], *rows])))
    if min(pair[0] for pair in shares.values()) < LEAST_COVERAGE:
        sys.exit(f"Coverage is below {LEAST_COVERAGE:.0%}.")


if __name__ == "__main__":
    main()
