"""What each receiver wins back of the SNR that error propagation costs, and what it does to the uplink's floor."""

import sys

import pandas as pd

import linksim

POLICIES = ["hard", "none", "symbol", "crc", "soft"]
FRAMES = 10_240


def _run(name: str, sweep: dict[str, list]) -> linksim.Result:
    settings = {"sweep": sweep, "power.allocation": "fixed", "stop.frames": FRAMES, "stop.errors": FRAMES + 1}
    return linksim.run(linksim.load(name, settings), progress=False)


def won_back(name: str, snr_db: list[float]) -> pd.DataFrame:
    """User 1 at BLER 0.1. Each receiver is set against `hard` and the genie with the same demapper and passes."""
    kinds = {"receiver.passes": [1, 3], "receiver.demapper": ["gaussian", "joint"]}
    cost = _run(name, {"snr_db": snr_db, **kinds, "receiver.cancellation": POLICIES}).cost
    rows = cost.query("user == 1 and target_bler == 0.1").set_index([*kinds, "receiver.cancellation"])
    hard_db = rows["cost_db"].xs("hard", level="receiver.cancellation").reindex(rows.index.droplevel(2)).to_numpy()
    return rows[["snr_db", "genie_snr_db", "cost_db", "cost_low_db", "cost_high_db"]].assign(
        won_back=1 - rows["cost_db"] / hard_db
    )


def floor() -> pd.DataFrame:
    sweep = {
        "snr_db": [40],
        "receiver.cancellation": ["hard", "soft"],
        "receiver.demapper": ["gaussian", "joint"],
        "receiver.passes": [1, 2, 4],
    }
    return _run("uplink-446", sweep).users.pivot(index=list(sweep)[1:], columns="user", values="bler")


def main() -> bool:
    best = []
    for name, snr_db in (("downlink-446", range(2, 16, 2)), ("uplink-224", range(0, 22, 2))):
        table = won_back(name, list(snr_db))
        best.append(table.loc[(1, "gaussian"), "won_back"].max())
        print(f"{name}, user 1 at BLER 0.1, {FRAMES:,} frames a point\n{table.round(2).to_string(na_rep='-')}\n")
    print(f"uplink-446 with fixed power, BLER by user at 40 dB\n{floor().to_string(float_format='{:.2g}'.format)}")
    print(f"\nThe best one-pass receiver with the Gaussian demapper wins back {best[0]:.0%} and {best[1]:.0%}.")
    return min(best) >= 0.5


if __name__ == "__main__":
    sys.exit(not main())
