"""A run in a few lines of plain text."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from linksim.report.figures import required_snr
from linksim.report.figures.stage_charts import weighted
from linksim.report.labels import standing_notes
from linksim.report.run import Run
from linksim.report.selection import needed_level
from linksim.report.text.formatting import aligned, cell, with_interval_db
from linksim.report.text.region_weights import has_weight_lists, weighted_sum
from linksim.studies.required_snr import NOT_REACHED, REACHED, UNTRUSTED

_MAX_ROWS = 24
_NOT_REACHED_CURE = "not reached: sweep further, or see whether `linksim check` predicts a floor."
_BY_ESTIMATE = "estimate_errors"
_MOST_USERS_IN_FULL = 2  # with more, each has its BLER alone


def summary(run: Run) -> str:
    header, *rows = _link_rows(run) if run.main_table == "users" else _region_rows(run)
    shown = [rows[at] for at in np.linspace(0, len(rows) - 1, min(len(rows), _MAX_ROWS)).round().astype(int)]
    lines = aligned([header, *shown])
    if len(rows) > _MAX_ROWS:
        lines.append(f"... and, between these, {len(rows) - _MAX_ROWS} more rows in the tables.")
    estimates = [text for row in shown for text in row[len(run.point_columns) :]]
    if any(text.startswith("<") for text in estimates):
        lines.append("<: no error was seen, and this is the upper end of the 95% interval.")
    if any(text.endswith("?") for text in estimates):
        lines.append("?: this estimate is not to be trusted. The notes say why.")
    if _BY_ESTIMATE in header:
        lines.append(f"{_BY_ESTIMATE}: the share of lost blocks that SIC through the true channel would save.")
    if "cost" in run.tables:
        lines += _cost_lines(run)
    lines += standing_notes([run], needed_level([run]), in_words=False)
    return "\n".join(lines + [f"Note: {cell(note)}" for note in run.notes])


def _link_rows(run: Run) -> list[list[str]]:
    users, sweep = run.tables["users"], run.scenario["sweep"]
    points: list[list[dict[Any, Any]]] = []
    for row in users.to_dict("records"):
        if row["user"] == 1 or not points:
            points.append([])
        points[-1].append(row)
    most = max(map(len, points))
    columns = ["ebn0_db" if name == "snr_db" and "ebn0_db" in sweep else name for name in run.point_columns]
    uncoded = users["code"].astype(str).str.contains("uncoded").any()
    shown: dict[str, Callable[[dict[Any, Any]], str]] = {"BLER": _bler}
    if most <= _MOST_USERS_IN_FULL:
        shown = {"BLER": _bler, "genie": _genie, "BER": _ber}
        if uncoded:
            shown = {"BLER": _bler, "BER": _ber, "genie": _genie_ber}
        if len(run.tables["streams"]) == len(users) == len(points):  # one stream, with nothing to cancel
            del shown["genie"]
        if users["bits"].isna().all():
            del shown["BER"]
        if "harq" in run.tables:
            shown["sent"] = lambda row: f"{row['mean_transmissions']:.2f}x"
        elif "parallel" in run.values_of("receiver.schedule"):
            shown["decodes (in turn)"] = lambda row: f"{row['decodes']:.2f} ({row['serial_decodes']:.2f})"
    of_rule = _rule_columns(users)
    bler = "residual BLER" if "harq" in run.tables else "BLER"
    of_users = [f"user {user} {bler}" if name == "BLER" else name for user in range(1, most + 1) for name in shown]
    table = [[*map(cell, columns), "frames", *of_users, "goodput_bpcu", *of_rule]] + [
        [
            *(cell(rows[0][column], 4) for column in columns),
            f"{rows[0]['frames']:,}",
            *(text(row) if row["blocks"] else "off" for row in rows for text in shown.values()),
            *[""] * (len(shown) * (most - len(rows))),
            _goodput([row["goodput_bpcu"] for row in rows]),
            *(text(rows) for text in of_rule.values()),
        ]
        for rows in points
    ]
    if run.tables["streams"][_BY_ESTIMATE].any():
        return [[*row, text] for row, text in zip(table, [_BY_ESTIMATE, *_lost_to_estimate(run)], strict=True)]
    return table


def _lost_to_estimate(run: Run) -> list[str]:
    """By point, over all stages."""
    streams = run.tables["streams"]
    points = [streams[key].map(repr) for key in run.point_columns]
    saved, lost = (weighted(streams, name).groupby(points, sort=False).sum() for name in (_BY_ESTIMATE, "block_errors"))
    return [f"{own / whole:.0%}" if whole else "" for own, whole in zip(saved, lost, strict=True)]


def _rule_columns(users: pd.DataFrame) -> dict[str, Callable[[list[dict[Any, Any]]], str]]:
    """What a power rule with demands achieved, each from the rows of one point."""
    columns: dict[str, Callable[[list[dict[Any, Any]]], str]] = {}
    if "fair_bpcu" in users:
        columns["fair_bpcu"] = lambda rows: _with_interval(rows[:1], "fair", "_bpcu")
    if "feasible_bler" in users:
        columns["total spent_mw"] = lambda rows: _with_interval(rows, "spent", "_mw")
    if "feasible_bler" in users or ("infeasible" in users and (users["infeasible"] > 0).any()):
        columns["infeasible"] = lambda rows: cell(rows[0]["infeasible"], 3)
    return columns


def _with_interval(rows: list[dict[Any, Any]], name: str, unit: str) -> str:
    """The sum over the users' `rows`. Adding the ends can only make the interval too wide."""
    mean, low, high = (sum(row[name + end + unit] for row in rows) for end in ("", "_low", "_high"))
    if math.isnan(mean):
        return ""
    mean, low, high = (float(f"{value:.3g}") for value in (mean, low, high))
    return f"{mean:g}" + f" ({low:g} to {high:g})" * (low < high)


def _goodput(users_bpcu: list[float]) -> str:
    return " + ".join(f"{rate:.2f}" for rate in (users_bpcu if len(users_bpcu) <= 4 else [sum(users_bpcu)]))


def _bler(row: dict[Any, Any]) -> str:
    text = f"{row['bler']:.2e}" if row["block_errors"] else f"<{row['bler_high']:.1e}"
    return text + "?" * (not row.get("trusted", True))


def _genie(row: dict[Any, Any], column: str = "genie_bler") -> str:
    return f"{row[column]:.2e}" + "?" * (not row.get("genie_trusted", True)) if row["genie_errors"] else "no error"


def _genie_ber(row: dict[Any, Any]) -> str:
    return "" if math.isnan(row["ber"]) else _genie(row, "genie_ber")


def _ber(row: dict[Any, Any]) -> str:
    if math.isnan(row["ber"]):  # the ideal code has no bits
        return ""
    if math.isnan(row["ber_high"]):  # stores of format 1 hold no spread
        return f"{row['ber']:.2e}" if row["block_errors"] else "no error"
    if not row["block_errors"]:
        return f"<{row['ber_high']:.1e}"
    return f"{row['ber']:.2e} ±{max(row['ber_high'] / row['ber'] - 1, 1 - row['ber_low'] / row['ber']):.0%}"


def _cost_lines(run: Run) -> list[str]:
    table, level = run.tables["cost"], needed_level([run])
    keys = [key for key in run.point_columns if key != "snr_db"]
    header = [*map(cell, keys), "user", "at BLER", f"needs {level}", "error propagation costs"]
    shown = table["snr_db"].isna().to_numpy().argsort(kind="stable")[: _MAX_ROWS // 2]  # crossings come first
    rows = [
        [*(cell(row[key], 4) for key in (*keys, "user", "target_bler")), _needed(row, level), _cost(row)]
        for row in table.iloc[np.sort(shown)].to_dict("records")
    ]
    more = [f"... and {len(table) - len(rows)} more rows in cost.csv."] * (len(table) > len(rows))
    more += [_NOT_REACHED_CURE] * any(NOT_REACHED in row[-2:] for row in rows)
    columns = len(header) - (not any(row[-1] for row in rows))
    lines = aligned([row[:columns] for row in (header, *rows)])
    return ["", *map(str.rstrip, lines), *more, "", *_best_lines(run)] if rows else []


def _best_lines(run: Run) -> list[str]:
    if not required_snr.applies([run]) or not len(best := required_snr.best_values([run]).head(_MAX_ROWS // 2)):
        return []
    best = best.loc[:, (best != "").any()]
    heading = "The best among the values that were run. If it is the lowest or highest number, widen the sweep."
    return [heading, *aligned([list(best), *best.map(cell).to_numpy().tolist()]), ""]


def _needed(row: dict[Any, Any], level: str) -> str:
    if pd.isna(row[level]):
        return "" if row["status"] in (REACHED, UNTRUSTED) else str(row["status"])
    doubt = ", not trusted" * (row["status"] == UNTRUSTED and pd.isna(row["cost_db"]))
    return with_interval_db(row, level.removesuffix("_db"), unit="") + doubt


def _cost(row: dict[Any, Any]) -> str:
    """The cell for the cost of error propagation. Empty without cancellation, or if the target is not reached."""
    if pd.isna(row["cost_db"]):
        lacks_genie = pd.notna(row["snr_db"]) and row["status"] not in (REACHED, UNTRUSTED)
        return f"the genie: {row['status']}" * lacks_genie
    return with_interval_db(row, "cost") + ", not trusted" * (row["status"] == UNTRUSTED)


def _region_rows(run: Run) -> list[list[str]]:
    table = run.tables["region"]
    keys = [*run.point_columns, "signalling"]
    if has_weight_lists(table):
        return _rows_by_weight(run, keys)
    unmet = ["infeasible"] * ("infeasible" in table)
    rows = [[*map(cell, keys), "draws", "max r1_bpcu", "max r2_bpcu", "max sum_bpcu", *unmet]]
    corners: pd.DataFrame
    for _, corners in table.groupby([table[key].map(repr) for key in keys], sort=False):
        rates = corners["r1_bpcu"], corners["r2_bpcu"], corners["r1_bpcu"] + corners["r2_bpcu"]
        names = [cell(corners[key].iloc[0], 4) for key in keys]
        rows.append([*names, f"{corners['draws'].min():,}", *(f"{rate.max():.2f}" for rate in rates)])
        rows[-1] += [_share(corners[name].max()) for name in unmet]
    return rows


def _share(value: float) -> str:
    return "" if pd.isna(value) else cell(value, 3)


def _rows_by_weight(run: Run, keys: list[str]) -> list[list[str]]:
    """A row for each list of weights. Beyond two users, so few corners do not span a region."""
    table = run.tables["region"]
    rates = table.filter(regex=r"^r\d+_bpcu$")
    rows = [[*map(cell, keys), "draws", "weight", *rates, "weighted_bpcu"]]
    for row, own in zip(table.to_dict("records"), rates.to_numpy(), strict=True):
        values = ["" if pd.isna(rate) else f"{rate:.2f}" for rate in (*own, weighted_sum(row))]
        rows.append([*(cell(row[key], 4) for key in keys), f"{row['draws']:,}", cell(row["weight"], 4), *values])
    return rows
