"""Long runs against the release: the processor time of a frame, in whole `linksim.run` calls with one worker."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.speed.link import scenario
from benchmarks.speed.release import Install, release_and_today
from benchmarks.speed.timing import times_the_first

FRAMES, ROUNDS = 20_480, 9
# Each link's scenario, and how many times as fast as the release it should be
LINKS = {
    "downlink": (scenario("downlink", FRAMES), 1.2),
    "uplink": (scenario("uplink", FRAMES), 1.2),
    "`tdl`": (scenario("downlink", FRAMES, {"channel.model": "tdl"}), 1.3),
    "`cdl`": (scenario("downlink", FRAMES, {"channel.model": "cdl"}), 1.3),
}

# Each line of input is a scenario, and each line of output its processor time.
_TIMER = """
import json, sys, time, linksim
for line in sys.stdin:
    start = time.process_time()
    linksim.run(json.loads(line), workers=1)
    print(time.process_time() - start, flush=True)
"""


@contextlib.contextmanager
def timer(install: Install) -> Iterator[Callable[[dict], float]]:
    """A function that runs a scenario in one lasting process, and returns its µs a frame."""
    with install.start("-c", _TIMER, stdin=subprocess.PIPE) as process:

        def frame_us(keys: dict) -> float:
            print(json.dumps(keys), file=process.stdin, flush=True)
            return float(process.stdout.readline()) / FRAMES * 1e6

        yield frame_us


def meets_targets(old: Install, new: Install) -> bool:
    """Print a row for each link."""
    met = True
    with timer(old) as release, timer(new) as today:
        for name, (keys, target) in LINKS.items():
            rounds = np.array([[release(keys), today(keys)] for _ in range(1 + ROUNDS)])[1:]  # the first compiles
            release_us, gain = rounds[:, 0].min(), 1 / times_the_first(rounds)[1]
            figures = (
                f"{release_us:.0f} | {release_us / gain:.0f} | {gain:.2f} | {target}{', missed' * int(gain < target)}"
            )
            print(f"| {'on' if new.avx512 else 'off'} | {name} | {figures} |", flush=True)
            met &= gain >= target
    return met


def main() -> bool:
    print("| AVX-512 | link | release, µs a frame | today | times as fast | target |\n|---|---|---|---|---|---|")
    with release_and_today() as (old, new):
        met = [meets_targets(old._replace(avx512=on), new._replace(avx512=on)) for on in (True, False)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
