"""How close st-plus comes to capacity, and how much of its gain real codes keep, at the paper's setting.

python -m benchmarks.st_plus [DRAWS]
"""

import itertools
import sys
import time

import numpy as np

import linksim
from linksim import schemes
from linksim.arrays import Real
from linksim.csi import Csi
from linksim.power.capacity import dpc, mac
from linksim.power.rule import PowerRule
from linksim.report.text import aligned
from linksim.scenario import Point, expand, from_dict

ANTENNAS = ((4, 4, 6), (2, 2, 4), (4, 4, 4), (2, 4, 4))
WEIGHTS = (0.25, 0.5, 0.75)


def setting(direction: str, antennas: tuple[int, int, int], draws: int) -> tuple[Point, Csi]:
    scenario = from_dict({"direction": direction, "antennas": {"users": list(antennas[:2]), "bs": antennas[2]}})
    (point,) = expand(scenario, "run")
    return point, point.channel.unit(scenario.seed, 0, draws)(point.snr)


def rates_bpcu(name: str, point: Point, csi: Csi, weight: float) -> tuple[Real, float]:
    """(draw, user), and the milliseconds that a draw took."""
    spec, rule = (
        schemes.SchemeSpec(name, point.scheme.direction, csi.true.antennas),
        PowerRule("optimal", weight=weight),
    )
    schemes.design(spec, csi.take(slice(1)), point.snr, rule)  # compiles
    start = time.process_time()
    design = schemes.design(spec, csi, point.snr, rule)
    seconds = time.process_time() - start
    return design.gains().user_rates_bpcu(design.precoding.powers), 1e3 * seconds / csi.true.draws


def row(direction: str, antennas: tuple[int, int, int], weight: float, draws: int) -> list[str]:
    point, csi = setting(direction, antennas, draws)
    worth = np.array([weight, 1 - weight] if direction == "downlink" else [1, 1])
    bound = (dpc if direction == "downlink" else mac)(csi.true, point.snr, weight).rates_bpcu @ worth
    plain = rates_bpcu("st", point, csi, weight)[0] @ worth
    by_user, milliseconds = rates_bpcu("st-plus", point, csi, weight)
    plus = by_user @ worth
    return [
        direction,
        str(antennas),
        f"{weight:g}" if direction == "downlink" else "sum",
        *(f"{each.mean():.2f}" for each in (plain, plus, bound)),
        f"{(plus - plain).mean() / (bound - plain).mean():.0%}",
        f"{(bound - plus).max():.3f}",
        str(np.count_nonzero(plus < plain - 1e-9)),
        f"{milliseconds:.2f}",
    ]


def coded_row(direction: str, antennas: tuple[int, int, int], table: int, frames: int) -> list[str]:
    """Sum rates at optimal power and weight 1/2, with adaptive codes and real cancellation."""
    scenario = {
        "direction": direction,
        "antennas": {"users": list(antennas[:2]), "bs": antennas[2]},
        "power": {"allocation": "optimal"},
        "coding": {"adaptive": True, "mcs_table": table},
        "sweep": {"scheme.name": ["st", "st-plus"]},
        "stop": {"frames": frames, "errors": frames},
    }
    goodput = linksim.run(scenario).users.groupby("scheme")["goodput_bpcu"].sum()
    point, csi = setting(direction, antennas, frames)
    plain, plus = (rates_bpcu(name, point, csi, 0.5)[0].sum(axis=1).mean() for name in ("st", "st-plus"))
    gain = goodput["st-plus"] - goodput["st"]
    rates = (goodput["st"], goodput["st-plus"], gain, plus - plain)
    return [direction, str(antennas), str(table), *(f"{each:.2f}" for each in rates), f"{gain / (plus - plain):.0%}"]


def main(draws: int = 2000) -> None:
    header = [
        "direction",
        "antennas",
        "weight",
        "st",
        "st-plus",
        "capacity",
        "gap closed",
        "worst gap",
        "below st",
        "ms",
    ]
    rows = [row("uplink", antennas, 0.5, draws) for antennas in ANTENNAS]
    rows += [row("downlink", antennas, weight, draws) for antennas in ANTENNAS for weight in WEIGHTS]
    print(f"Mean weighted rates in bpcu over {draws:,} draws; ms is st-plus's time a draw on one core.")
    print("\n".join(aligned([header, *rows])))
    header = ["direction", "antennas", "MCS table", "st", "st-plus", "coded gain", "Gaussian gain", "left"]
    cases = itertools.product(("uplink", "downlink"), ANTENNAS[:2], (1, 4))
    rows = [coded_row(*case, draws) for case in cases]
    print(f"\nBoth users' goodput in bpcu over {draws:,} frames.")
    print("\n".join(aligned([header, *rows])))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
