"""A rare-event point with an optimised precoder against the release, which takes about ten minutes for it.

Both decode the ten units that a trusted estimate needs at least. The times include the pilot, but not the compiler.
"""

import json
import sys
from typing import NamedTuple

from benchmarks.speed.release import Install, release_and_today, report

ALLOWED = 0.2
# User 2's BLER is near 1e-7. With the default streams, the optimiser leaves some of them too weak for their codes.
POINT = {
    "direction": "downlink",
    "antennas": {"users": [2, 2], "bs": 4},
    "channel": {"blocks": 3},
    "scheme": {"name": "rsma", "streams": [1, 1], "common_streams": 1},
    "power": {"allocation": "optimal"},
    "sweep": {"snr_db": [12.5]},
    "sampling": {"method": "rare"},
    "stop": {"frames": 5120},
}

_RUN = """
import json, sys, time, linksim
keys = json.loads(sys.argv[1])
linksim.run(keys | {"sampling": {"method": "plain"}, "stop": {"frames": 512}}, workers=1)
start = time.process_time()
user = linksim.run(keys, workers=1).users.iloc[1]
print(json.dumps([time.process_time() - start, user.bler, user.bler_low, user.bler_high, bool(user.trusted)]))
"""


class Found(NamedTuple):
    seconds: float
    bler: float
    low: float
    high: float
    trusted: bool


def run(name: str, install: Install) -> Found:
    found = Found(*json.loads(install.start("-c", _RUN, json.dumps(POINT)).communicate()[0]))
    doubt = "" if found.trusted else ", untrusted"
    print(f"{name}: user 2's BLER is {found.bler:.1e} ({found.low:.1e} to {found.high:.1e}){doubt}", flush=True)
    return found


def main() -> bool:
    with release_and_today() as (old, new):
        release, today = run("Release", old), run("Today", new)
    print("| case | release, s | today, s | ratio | allowed |\n|---|---|---|---|---|")
    is_fast = report("`rsma` (2,2,4) on three fades", release.seconds, today.seconds, ALLOWED)
    return is_fast and max(release.low, today.low) <= min(release.high, today.high) and 1e-8 < today.bler < 1e-6


if __name__ == "__main__":
    sys.exit(not main())
