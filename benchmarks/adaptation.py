"""Each user's measured BLER under link adaptation, as a multiple of the target."""

import sys

import linksim

FRAMES = 5120
LIMIT = 1.5


def main() -> bool:
    sweep = {
        "snr_db": list(range(0, 31, 5)),
        "direction": ["downlink", "uplink"],
        "power.allocation": ["optimal", "fixed"],
        "channel.blocks": [1, 4],
        "coding.target_bler": [0.1, 0.01],
    }
    scenario = {"coding": {"adaptive": True}, "sweep": sweep, "stop": {"frames": FRAMES, "errors": FRAMES + 1}}
    users = linksim.run(scenario, progress=False).users
    worst = users.assign(ratio=users["bler"] / users["coding.target_bler"]).pivot_table(
        index=list(sweep)[1:], columns="snr_db", values="ratio", aggfunc="max"
    )
    print(f"(4,4,6), MCS table 1, 512 symbols, {FRAMES:,} frames a point: the worse user's BLER over the target")
    print(worst.round(2).to_string())
    return bool(worst.max(axis=None) <= LIMIT)


if __name__ == "__main__":
    sys.exit(not main())
