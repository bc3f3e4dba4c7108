"""What a figure of the link must say so that it does not mislead."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from linksim.numerics.arrays import Array
from linksim.report.run import Run
from linksim.report.selection import values_left
from linksim.report.text import display_names
from linksim.report.text.formatting import cell

_SAME_PAYLOAD = 0.02  # block sizes are rounded, and each stream has its own CRC
_MOST_NAMED = 4


def untrusted(rows: pd.DataFrame, column: str = "trusted") -> Array:
    """(row,) true at the points that rare-event sampling has marked."""
    return rows[column].eq(False).to_numpy(bool) if column in rows else np.zeros(len(rows), bool)


def streams_off(runs: Sequence[Run]) -> list[str]:
    off = any((run.tables["streams"]["off"] > 0).any() for run in runs)
    return ["Streams were off in some frames, and error rates count only the blocks that were sent."] * off


def infeasible_frames(rows: pd.DataFrame) -> list[str]:
    """A caution if the power rule missed its demands. `rows` are of users.csv."""
    if "infeasible" not in rows or not rows["infeasible"].max() > 0:
        return []
    return [
        f"The power rule could not meet its demands in up to {100 * rows['infeasible'].max():.3g}% of a point's frames "
        "(the column infeasible). They are sent at full power, and count here."
    ]


def unequal_payloads(users: Sequence[pd.DataFrame]) -> list[str]:
    """A caution if the curves carry different payloads. `users` are rows of users.csv."""
    known = [rows[["user", "payload_bpcu"]].dropna() for rows in users if "payload_bpcu" in rows]
    spans = pd.concat(known).groupby("user")["payload_bpcu"].agg(["min", "max"]) if known else pd.DataFrame()
    found = [
        f"{cell(low, 3)} to {cell(high, 3)} bpcu" + f" for user {user}" * (len(spans) > 1)
        for user, low, high in spans.itertuples()
        if high > (1 + _SAME_PAYLOAD) * low
    ]
    named = ", ".join(found[:_MOST_NAMED]) + ", and so on" * (len(found) > _MOST_NAMED)
    return [f"The payloads differ: {named}."] if found else []


def genie_against_ideals(runs: Sequence[Run]) -> list[str]:
    """How the receiver differs from that of the outage, even with perfect SIC."""

    def differs(key: str, usual: object) -> bool:
        return bool(values_left(runs, f"receiver.{key}") - {usual, None})

    is_linear = bool(values_left(runs, "receiver.detector") & {"linear", None})
    reasons = {
        "the demapper knows the interferer's constellation": "joint" in values_left(runs, "receiver.demapper"),
        "a joint detector knows all streams' constellations": differs("detector", "linear"),
        "later passes try again" + " with MMSE combiners" * is_linear: differs("passes", 1),
        "the parallel schedule has MMSE combiners": is_linear and differs("schedule", "successive"),
        "the simulation has no receiver.residual_factor": differs("residual_factor", 0),
    }
    return [reason for reason, holds in reasons.items() if holds]


def why_not_a_bound(runs: Sequence[Run], ideal: str) -> str:
    """Why a real link does better than the curve that is named `ideal`."""
    reasons = [
        "adaptation moves power between the users, such as what one cannot use below the lowest MCS or beyond the top"
        if any(values_left(runs, "coding.adaptive"))
        else "QAM interference can do less harm than Gaussian",
        *genie_against_ideals(runs),
    ]
    if {"soft", "symbol"} & values_left(runs, "receiver.cancellation"):
        reasons.append("soft or sliced symbols cancel part of a failed stream")
    return (
        f"The {ideal} is no bound here. It is that of Gaussian signals in one pass behind the scheme's combiners, "
        f"while {'; '.join(reasons)}."
    )


def saves_power(runs: Sequence[Run]) -> bool:
    return any("feasible_bler" in run.tables["users"] for run in runs)


def chosen_keys(runs: Sequence[Run]) -> list[str]:
    """What linksim chose for each curve, and from which of its points on."""
    curves = []
    for run in runs:
        users = run.tables["users"]
        if "chosen" not in users:
            continue
        naming = [column for column in run.naming_columns if column != "snr_db"]
        told_apart = [column for column in naming if users[column].nunique() > 1] or naming[:1]
        for _, rows in users.dropna(subset="chosen").groupby(told_apart, sort=False, dropna=False):
            points = rows.sort_values("snr_db").drop_duplicates("chosen")
            later = (f"from an SNR of {cell(row.snr_db)} dB, {row.chosen}" for row in points[1:].itertuples())
            name = display_names.joined(*(display_names.setting(column, rows[column].iloc[0]) for column in told_apart))
            curves.append(
                f"{f'{cell(run.label)}, ' * (len(runs) > 1)}{name}: {'; '.join([points.chosen.iloc[0], *later])}."
            )
    aim = "serve the worst user best" + ", and under least power the time shares to need the least" * saves_power(runs)
    if any("fair_bpcu" in run.tables["users"] for run in runs):
        aim += ", which for a time share under max-min without a set payload means the highest max-min rate"
    return [f"These settings were chosen to {aim}.", *(f"For {curve}" for curve in curves)] if curves else []


def paging(name: str, page: int, pages: int) -> list[str]:
    if pages == 1:
        return []
    return [f'Page {page} of {pages}. Plot "{name}-{page % pages + 1}" for another, or choose curves with "where".']
