"""The optimised precoders against the release, with and without AVX-512. python -m benchmarks.speed.optimisers"""

import contextlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator

import llvmlite.binding
import numpy as np

from benchmarks.speed.release import Install, release_and_today
from benchmarks.speed.timing import times_the_first
from linksim.montecarlo.process_settings import ONE_THREAD

DRAWS, ROUNDS, TARGET, RATE_TOLERANCE_BPCU = 512, 5, 4.0, 0.01
SCHEMES = (("sdma", "downlink"), ("rsma", "downlink"), ("st-plus", "downlink"), ("st-plus", "uplink"))

# Each line of input is a scenario, and each line of output the µs that a draw's design takes, and its mean sum rate.
_DESIGNER = f"""
import json, sys, time
from linksim import schemes
from linksim.scenario import expand, from_dict
for line in sys.stdin:
    (point,) = expand(from_dict(json.loads(line)), "run")
    csi = point.channel.unit(1, 0, {DRAWS})(point.snr)
    start = time.process_time()
    design = schemes.design(point.scheme, csi, point.snr, point.rule)
    draw_us = (time.process_time() - start) / {DRAWS} * 1e6
    print(draw_us, design.gains().user_rates_bpcu(design.precoding.powers).sum(axis=1).mean(), flush=True)
"""


@contextlib.contextmanager
def designer(install: Install) -> Iterator[Callable[[dict], list[float]]]:
    with install.start("-c", _DESIGNER, stdin=subprocess.PIPE) as process:

        def designed(keys: dict) -> list[float]:
            print(json.dumps(keys), file=process.stdin, flush=True)
            return list(map(float, process.stdout.readline().split()))

        yield designed


def compare(old: Install, new: Install, label: str) -> bool:
    met = True
    with designer(old) as release, designer(new) as today:
        for *users, bs in ((2, 2, 4), (4, 4, 6)):
            for name, direction in SCHEMES:
                keys = {"direction": direction, "antennas": {"users": users, "bs": bs}}
                keys |= {"scheme": {"name": name}, "power": {"allocation": "optimal"}}
                rounds = np.array([[release(keys), today(keys)] for _ in range(1 + ROUNDS)])[1:]  # the first compiles
                release_us, ratio = np.median(rounds[:, 0, 0]), 1 / times_the_first(rounds[..., 0])[1]
                gain_bpcu = rounds[0, 1, 1] - rounds[0, 0, 1]
                cells = f"{release_us:.0f} | {release_us / ratio:.0f} | {ratio:.1f} | {gain_bpcu:+.4f}"
                print(f"| {label} | {name}, {direction} | {(*users, bs)} | {cells} |", flush=True)
                met &= bool(ratio >= TARGET and gain_bpcu >= -RATE_TOLERANCE_BPCU)
    return met


def main() -> bool:
    print(f"The target is {TARGET:g} times as fast, at a mean sum rate at most {RATE_TOLERANCE_BPCU} bpcu lower.")
    print("| AVX-512 | scheme | antennas | release, µs a draw | today | times as fast | bpcu gained |")
    features = llvmlite.binding.get_host_cpu_features().flatten()
    met = True
    os.environ.update(ONE_THREAD)  # as in a run. Threads of BLAS that wait for work would count as processor time
    for label, chosen in {"on": features, "off": re.sub(r"\+(avx512|avx10|evex512)", r"-\1", features)}.items():
        os.environ["NUMBA_CPU_FEATURES"] = chosen
        with release_and_today() as installs:
            met &= compare(*installs, label)
    return met


if __name__ == "__main__":
    sys.exit(not main())
