"""How often the 95% intervals hold the truth, under the engine's own stop rule.

`laws`: frames come from known laws instead of the link, so the true BLER is exact.
`files`: the link runs on a new small file of Rayleigh or Rician draws each time. The truth is a long run on the
built-in model, and every interval of the tables is checked. Without an argument, both parts run.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom, norm

import linksim
from linksim.montecarlo.engine import run_jobs
from linksim.montecarlo.intervals import clopper_pearson, clustered
from linksim.montecarlo.job import Job
from linksim.montecarlo.seeds import generator
from linksim.report.text.formatting import aligned

RUNS = 1000
LEAST_COVERAGE = 0.93
FILE_RUNS, FILE_FRAMES, TRUE_FRAMES = 200, 2048, 400_000
LEAST_FILE_COVERAGE = 0.90  # three standard errors below 95%
_KINDS = {"genie": "genie", "bler": "BLER", "ber": "BER", "outage": "outage", "goodput": "goodput"}
_KINDS |= {"transmissions": "transmissions", "snr": "SNR", "ebn0": "SNR", "cost": "cost"}
_NOT_SAMPLED = ("spent", "infeasible")  # they vary only under a power rule with demands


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


def laws():
    """Prints its table, and returns the least coverage."""
    shares = {name: coverage(case) for name, case in CASES.items()}
    rows = [[name, *(f"{share:.1%}" for share in pair)] for name, pair in shares.items()]
    print("\n".join(aligned([[f"{RUNS} runs each", "covered", "if blocks were trials"], *rows])))
    return min(pair[0] for pair in shares.values())


@dataclass(frozen=True)
class FileCase:
    draws: int
    keys: dict
    k_factor_db: float | None = None  # Rician fading, for single antennas
    command: str = "run"


_ONE_USER = {"direction": "downlink", "antennas.bs": 1, "antennas.users": [1], "coding.symbols": 64}
_TWO_USERS = {"direction": "uplink", "antennas.bs": 2, "antennas.users": [1, 1], "channel.distance_m": [100, 50]}
_CURVE = {"sweep.snr_db": [0, 4, 8, 12, 16], "report.target_blers": [0.1]}
_REGION = {"antennas.users": [1, 1], "region.schemes": ["st"], "region.weights": [0.7], "sweep.snr_db": [10]}
FILE_CASES = {
    "400 draws, BLER 0.4": FileCase(400, {"sweep.snr_db": [4]}),
    "400 draws, BLER 0.008": FileCase(400, {"sweep.snr_db": [22]}),
    "20 draws": FileCase(20, {"sweep.snr_db": [8]}),
    "3 draws": FileCase(3, {"sweep.snr_db": [4]}),
    "400 draws, 4 fades a frame": FileCase(400, {"sweep.snr_db": [5], "channel.blocks": 4}),
    "100 draws, uncoded": FileCase(100, {"sweep.snr_db": [15], "coding.code": "none"}),
    "100 draws, adaptive": FileCase(100, {"sweep.snr_db": [12], "coding.adaptive": True}),
    "100 draws, two users with SIC, 5 SNRs": FileCase(100, _TWO_USERS | _CURVE),
    "100 draws, HARQ": FileCase(100, {"sweep.snr_db": [2], "harq.transmissions": 3}),
    "100 draws, HARQ on one fade": FileCase(100, {"sweep.snr_db": [2], "harq.transmissions": 2, "harq.fading": "same"}),
    "100 draws, noise decides (K = 30 dB)": FileCase(100, {"sweep.snr_db": [2]}, k_factor_db=30),
    "100 draws, rate region": FileCase(100, _REGION, command="region"),
}


def _draws(case, rng):
    keys, shares = _ONE_USER | case.keys, [0.0, 1.0]
    if case.k_factor_db is not None:
        shares = np.array([10 ** (case.k_factor_db / 10), 1]) / (10 ** (case.k_factor_db / 10) + 1)
    shapes = [(case.draws, rows, 2 * keys["antennas.bs"]) for rows in keys["antennas.users"]]
    return tuple(
        np.sqrt(shares[0]) + rng.normal(scale=np.sqrt(shares[1] / 2), size=shape).view(complex) for shape in shapes
    )


def _intervals(case, keys, frames):
    """A row for each interval that the tables give, with its kind, estimate and ends."""
    keys = _ONE_USER | case.keys | keys
    if case.command == "region":
        table = linksim.region(keys | {"region.draws": frames}, workers=1).weighted
        off = norm.ppf(0.975) * table.weighted_stderr
        return pd.DataFrame(
            {"kind": "rate", "value": table.weighted_bpcu}
            | {"low": table.weighted_bpcu - off, "high": table.weighted_bpcu + off}
        )
    tables = linksim.run(keys | {"stop.frames": frames, "stop.errors": frames}, workers=1).tables
    parts = []
    for table in (tables[name] for name in ("users", "streams", "harq", "cost") if len(tables.get(name, ()))):
        for low in (column for column in table.filter(like="_low") if not column.startswith(_NOT_SAMPLED)):
            name, high = low.replace("_low", ""), low.replace("_low", "_high")
            kind = next(kind for word, kind in _KINDS.items() if word in name)
            parts.append(pd.DataFrame({"kind": kind, "value": table[name], "low": table[low], "high": table[high]}))
    return pd.concat(parts, ignore_index=True)


def file_coverage(case, runs):
    """By kind of interval, the least share of a column's intervals that hold the truth."""
    model = {} if case.k_factor_db is None else {"channel.model": "rician", "channel.k_factor_db": case.k_factor_db}
    truth, held, printed = _intervals(case, model, TRUE_FRAMES), 0, 0
    for seed in range(runs):
        linksim.register_channel("few", _draws(case, np.random.default_rng(seed)))
        # The file's power is part of its luck, so it is not normalised.
        found = _intervals(case, {"channel.model": "few", "seed": seed}, FILE_FRAMES)
        held += ~(found.low > truth.value) & ~(found.high < truth.value)  # an end that is not given is open
        printed += found.low.notna() | found.high.notna()
    return (1 - (runs - held) / printed)[truth.low.notna()].groupby(truth.kind).min()


def files(runs=FILE_RUNS):
    """Prints its table, and returns the least coverage."""
    shares = pd.DataFrame({name: file_coverage(case, runs) for name, case in FILE_CASES.items()}).T
    shares = shares[list(dict.fromkeys([*_KINDS.values(), "rate"]))]
    rows = [[name, *("" if np.isnan(share) else f"{share:.1%}" for share in row)] for name, row in shares.iterrows()]
    print("\n".join(aligned([[f"{runs} files each, {FILE_FRAMES:,} frames", *shares], *rows])))
    return shares.min(axis=None)


def main():
    parts = {"laws": (laws, LEAST_COVERAGE), "files": (files, LEAST_FILE_COVERAGE)}
    short = [name for name in sys.argv[1:] or parts if parts[name][0]() < parts[name][1]]
    if short:
        sys.exit("; ".join(f"Coverage for {name} is below {parts[name][1]:.0%}" for name in short) + ".")


if __name__ == "__main__":
    main()
