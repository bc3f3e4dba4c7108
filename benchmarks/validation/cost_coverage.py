"""How often the interval of cost.csv holds the cost, and how much the pairing of receiver and genie narrows it."""

import sys

import numpy as np

import linksim
from linksim.studies.required_snr import cost_table

SEEDS, FEWER_SEEDS = 200, {"HARQ": 60, "rare events": 30}
UPLINK = {"direction": "uplink", "antennas.users": 1, "antennas.bs": 2, "coding.symbols": 32, "stop.frames": 1024}
UPLINK |= {"coding.modulation": "qpsk", "coding.rate": 0.5, "report.target_blers": [0.1], "stop.errors": 10**9}
SISO = UPLINK | {
    "direction": "downlink",
    "antennas.bs": 1,
    "channel.distance_m": [250, 150],
    "sweep.snr_db": [8, 12, 16, 20],
}
CASES = {
    "hardly any cost": SISO | {"power.far_share": 0.85},
    "a small cost": SISO | {"power.far_share": 0.75},
    "points of unequal length": SISO | {"power.far_share": 0.75, "stop.errors": 150, "stop.frames": 4096},
    "a large cost": UPLINK | {"antennas.bs": 3, "power.tx_dbm": [30, 16], "sweep.snr_db": [0, 3, 6, 9, 12]},
    "two streams a user": UPLINK | {"antennas.users": 2, "antennas.bs": 4, "sweep.snr_db": [-3, 1, 5, 9, 13, 17, 21]},
    "HARQ": SISO | {"power.far_share": 0.8, "harq.transmissions": 2, "sweep.snr_db": [3, 6, 9, 12]},
    "rare events": SISO
    | {"power.far_share": 0.75, "sampling.method": "rare", "stop.errors": None, "stop.frames": 4096}
    | {"sweep.snr_db": [36, 44, 52], "report.target_blers": [1e-4]},
}


def measure(keys, seeds):
    """By user: the cost of all seeds' mean curves, the share of the intervals that hold it, and their widths."""
    result = linksim.run(keys | {"sweep.seed": range(seeds)}, workers=1)
    scenario, columns = result.scenario, ["scheme", "snr_db"]
    pooled = result.users.groupby([*columns, "user"], as_index=False).mean(numeric_only=True)
    truth = cost_table(pooled, columns, scenario).set_index("user").cost_db
    unpaired = cost_table(result.users, [*columns, "seed"], scenario)
    rows = result.cost.assign(truth=result.cost.user.map(truth), unpaired=unpaired.cost_high_db - unpaired.cost_low_db)
    rows = rows.dropna(subset=["cost_low_db", "cost_high_db"])
    rows = rows.assign(
        held=rows.truth.between(rows.cost_low_db, rows.cost_high_db), width=rows.cost_high_db - rows.cost_low_db
    )
    return rows.groupby("user").agg(
        runs=("held", "size"),
        cost_db=("truth", "first"),
        coverage=("held", "mean"),
        width_db=("width", "median"),
        unpaired_width_db=("unpaired", "median"),
        spread_db=("cost_db", lambda costs: 3.92 * np.std(costs)),
    )


def main() -> bool:
    """Whether every coverage is within three standard errors of 95%, or above."""
    met = True
    for name in sys.argv[1:] or CASES:
        found = measure(CASES[name], FEWER_SEEDS.get(name, SEEDS))
        print(name, found.round(2).to_string(), sep="\n", flush=True)
        met &= len(found) > 0 and (found.coverage >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / found.runs)).all()
    return bool(met)


if __name__ == "__main__":
    sys.exit(not main())
