"""The first coded region against the release: one weight from empty caches, on the wall of an idle machine.

A region's weights all end together, so the first to finish is timed as a region of its own.
"""

import sys
import tempfile

from benchmarks.speed.release import Install, release_and_today, report
from benchmarks.speed.short_runs import command_seconds

ALLOWED = 0.5
COMMAND = ["-m", "linksim", "region", "coded-region-downlink", "--set", "region.weights=[0.5]"]


def seconds(install: Install) -> float:
    with tempfile.TemporaryDirectory() as out:
        return command_seconds(install, out, COMMAND)


def main() -> bool:
    print("| case | release, s | today, s | ratio | allowed |\n|---|---|---|---|---|")
    with release_and_today() as installs:
        return report("one weight of a coded region, from empty caches", *map(seconds, installs), ALLOWED)


if __name__ == "__main__":
    sys.exit(not main())
