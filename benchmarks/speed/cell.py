"""What a cell and the order "strongest" cost, against the link without them. Run it on an idle machine.

The rings are thin and the shadowing is slight, so that the decoder has the same work on both sides.
"""

import sys

from benchmarks.speed.link import UNIT, units
from benchmarks.speed.timing import in_turn, times_the_first

ROUNDS = 60
MOST_FOR_A_CELL, MOST_FOR_THE_ORDER = 0.1, 0.3  # of the link's speed

THIN = {"cell.ring_m": [[249.9, 250], [49.9, 50]], "cell.shadowing_db": 0.01}
SINGLE = {"direction": "downlink", "antennas.users": [1, 1], "antennas.bs": 1, "sweep.snr_db": [50]}
RANKED = {"cell.ring_m": [249.9, 250], "cell.rank_by": "channel", "cell.candidates": 5, "cell.ranks": [1, 4]}
FOUR = {"direction": "uplink", "antennas.users": [1] * 4, "antennas.bs": 4, "channel.distance_m": 100}
FOUR |= {"power.tx_dbm": 20, "coding.modulation": "qpsk", "sweep.snr_db": [30]}
STRONGEST = {"scheme.order": "strongest"}
# The link, the keys that are added to it, and the most that they may cost
CASES = {
    "a cell, default downlink": ({"direction": "downlink"}, THIN, MOST_FOR_A_CELL),
    "a cell, uplink (2,2,4)": (
        {"direction": "uplink", "antennas.users": 2, "antennas.bs": 4, "sweep.snr_db": [8]},
        THIN,
        MOST_FOR_A_CELL,
    ),
    "a cell, single antennas": (SINGLE, THIN, MOST_FOR_A_CELL),
    "2 of 5 by their channel, single antennas": (SINGLE, RANKED, MOST_FOR_A_CELL),
    "the order, 4 users on 4 antennas": (FOUR, STRONGEST, MOST_FOR_THE_ORDER),
    "the order, 4 users with 2 antennas on 8": (
        FOUR | {"antennas.users": [2] * 4, "antennas.bs": 8},
        STRONGEST,
        MOST_FOR_THE_ORDER,
    ),
    "the order, 4 users with 4 codes, balanced": (
        FOUR | {"coding.rate": [0.3, 0.4, 0.5, 0.6], "power.allocation": "balanced"},
        STRONGEST,
        MOST_FOR_THE_ORDER,
    ),
}


def main() -> bool:
    met = True
    for name, (link, added, most) in CASES.items():
        seconds = in_turn(units(link), units(link | added), rounds=ROUNDS)
        cost, plain_us = 1 - 1 / times_the_first(seconds)[1], seconds[:, 0].min() / UNIT * 1e6
        met &= cost <= most
        print(f"{name}: {cost:.0%} of the speed, at most {most:.0%}; {plain_us:.0f} µs a frame without", flush=True)
    return bool(met)


if __name__ == "__main__":
    sys.exit(not main())
