"""What error propagation costs: the SNR between the real and the genie curve."""

import math

import numpy as np
import pandas as pd

from linksim.arrays import Real

TARGETS = (0.1, 0.01)
_COLUMNS = ("user", "target_bler", "genie_snr_db", "cost_db", "cost_low_db", "cost_high_db", "status")


def crossing_db(snr_db: Real, bler: Real, target: float) -> tuple[float, str]:
    """Where a curve first falls to `target`, by interpolating log BLER; or NaN and the reason."""
    below = np.flatnonzero(bler <= target)
    if not len(below):
        return math.nan, "not reached"
    at = below[0]
    if at == 0 or not bler[at - 1] > target:
        return math.nan, "below the sweep"
    if bler[at] == 0:
        return math.nan, "too few errors"
    share = math.log(bler[at - 1] / target) / math.log(bler[at - 1] / bler[at])
    return float(snr_db[at - 1] + share * (snr_db[at] - snr_db[at - 1])), "reached"


def _cost(curve: pd.DataFrame, target: float) -> dict[str, float | str]:
    def at(column: str) -> tuple[float, str]:
        return crossing_db(curve["snr_db"].to_numpy(float), curve[column].to_numpy(float), target)

    (real, status), (genie, genie_status) = at("bler"), at("genie_bler")
    # Each curve's interval comes from where the ends of its points' intervals cross. Adding the two as if they were
    # independent is on the safe side: they are measured on the same frames, and err together.
    down = math.hypot(real - at("bler_low")[0], at("genie_bler_high")[0] - genie)
    up = math.hypot(at("bler_high")[0] - real, genie - at("genie_bler_low")[0])
    cost = real - genie
    return {
        "snr_db": real,
        "target_bler": target,
        "genie_snr_db": genie,
        "cost_db": cost,
        "cost_low_db": cost - down,
        "cost_high_db": cost + up,
        "status": genie_status if status == "reached" else status,
    }


def cost_table(users: pd.DataFrame, point_columns: list[str]) -> pd.DataFrame:
    """A row per curve over SNR, user and target. Its `snr_db` is where the real curve crosses the target."""
    keys = [column for column in point_columns if column != "snr_db"] + ["user"]
    rows = [
        {key: curve[key].iloc[0] for key in keys} | _cost(curve.sort_values("snr_db"), target)
        for _, curve in users.groupby([users[key].map(repr) for key in keys], sort=False)
        if len(curve) > 1
        for target in TARGETS
    ]
    return pd.DataFrame(rows, columns=[*point_columns, *_COLUMNS])
