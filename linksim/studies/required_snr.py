"""The SNR that each user needs for a target BLER, and how much of it error propagation costs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from linksim.numerics.arrays import Real
from linksim.scenario.keys.sections.report import TARGET_BLERS
from linksim.statistics.pairing import Pairing, correlation
from linksim.studies.axes import LEVELS, level_key, numbers

REACHED, NOT_REACHED, BELOW, TOO_FEW = "reached", "not reached", "below the sweep", "too few errors"
UNTRUSTED = "rests on an untrusted point"
_COLUMNS = "user target_bler genie_snr_db cost_db cost_low_db cost_high_db status snr_low_db snr_high_db"
_COLUMNS += " snr_missed_db ebn0_db ebn0_low_db ebn0_high_db ebn0_missed_db"
_COLUMNS += " outage_snr_db finite_snr_db length_cost_db code_cost_db outage_snr_low_db outage_snr_high_db"
_COLUMNS += " finite_snr_low_db finite_snr_high_db genie_snr_low_db genie_snr_high_db"
SPARE = "spare_db"  # of a user on a channel that never changes: its SINR over the threshold of outage
_ENDS = ("", "_low", "_high")
_IDEALS = (*(name + end for name in ("outage", "finite_bler") for end in _ENDS), SPARE)
_CURVES = ("bler", "bler_low", "bler_high", "genie_bler", "genie_bler_low", "genie_bler_high")
_TRUST = ("trusted", "genie_trusted")
_LEVEL, _VALUE = "level_db", "key_value"


class _Crossing(NamedTuple):
    level_db: float
    status: str
    missed_db: float = math.nan  # with too few errors, the last level at which the curve is above the target
    slopes: Real | None = None  # (point,) dB for each unit of BLER there


def _crossing(level_db: Real, bler: Real, trusted: Real, target: float) -> _Crossing:
    """Where a curve first falls to `target`, by interpolating log BLER; or NaN and the reason."""
    below = np.flatnonzero(bler <= target)
    if not len(below):
        return _Crossing(math.nan, NOT_REACHED)
    at = below[0]
    if at == 0 or not bler[at - 1] > target:
        return _Crossing(math.nan, BELOW)
    if bler[at] == 0:
        return _Crossing(math.nan, TOO_FEW, float(level_db[at - 1]))
    share = math.log(bler[at - 1] / target) / math.log(bler[at - 1] / bler[at])
    found = float(level_db[at - 1] + share * (level_db[at] - level_db[at - 1]))
    slopes = np.zeros(len(bler))
    slopes[at - 1 : at + 1] = np.array([1 - share, share]) / bler[at - 1 : at + 1]
    slopes *= (level_db[at] - level_db[at - 1]) / math.log(bler[at - 1] / bler[at])
    return _Crossing(found, REACHED if trusted[at - 1] and trusted[at] else UNTRUSTED, slopes=slopes)


def _gap(curve: dict[str, Real], crossings: Sequence[_Crossing]) -> dict[str, float]:
    """The dB from the genie's crossing to the receiver's, with an interval from where the curves' own ends cross."""
    real, low, high, genie, genie_low, genie_high = (crossing.level_db for crossing in crossings)
    if not curve["cancels"].any() or math.isnan(cost := real - genie):
        return dict.fromkeys(("cost_db", "cost_low_db", "cost_high_db"), math.nan)
    rho = correlation(
        Pairing(*(curve[name] for name in Pairing._fields)),
        np.array([curve["bler"], curve["genie_bler"]]),
        np.array([crossings[0].slopes, crossings[3].slopes]),
    )

    def joined(first: float, second: float) -> float:
        return math.sqrt((first - second) ** 2 + 2 * (1 - rho) * abs(first * second))

    down, up = joined(real - low, genie_high - genie), joined(high - real, genie - genie_low)
    return {"cost_db": cost, "cost_low_db": cost - down, "cost_high_db": cost + up}


def _zero_crossing_db(level_db: Real, rising: Real) -> float:
    """Where `rising` first reaches 0, if that is between two finite points."""
    at = int(np.argmax(rising >= 0))
    if not at or not np.isfinite(rising[at - 1 : at + 1]).all():
        return math.nan
    return float(np.interp(0.0, rising[at - 1 : at + 1], level_db[at - 1 : at + 1]))


def _from_outage(curve: dict[str, Real], target: float, genie_db: float) -> dict[str, float]:
    """Where the ideal curves and the ends of their intervals cross, and the steps from there to the genie."""
    level_db, everywhere = curve[_LEVEL], np.ones(len(curve[_LEVEL]))
    row: dict[str, float] = {}
    for end in _ENDS:
        if np.isfinite(curve[SPARE]).all():
            from scipy.special import ndtri  # the drawing processes import this module, and need no SciPy

            # Without fading the outage is a step, and the approximation falls far too steeply for its logarithm.
            outage_db = _zero_crossing_db(level_db, curve[SPARE])
            finite_db = _zero_crossing_db(level_db, ndtri(target) - ndtri(curve[f"finite_bler{end}"]))
        else:
            outage_db, finite_db = (
                _crossing(level_db, curve[name + end], everywhere, target).level_db
                for name in ("outage", "finite_bler")
            )
        row |= {f"outage_snr{end}_db": outage_db, f"finite_snr{end}_db": finite_db}
    if curve["bits"].any():  # the ideal code takes neither step
        row["length_cost_db"] = row["finite_snr_db"] - row["outage_snr_db"]
        row["code_cost_db"] = genie_db - row["finite_snr_db"]
    return row


def _cost(curve: dict[str, Real], along: str, target: float) -> dict[str, float | str]:
    """`curve` has the columns (point,) of one user's curve, by rising level."""
    level_db = curve[_LEVEL]
    crossings = [_crossing(level_db, curve[name], curve[_TRUST[name.startswith("genie")]], target) for name in _CURVES]
    real, low, high, genie = (crossing.level_db for crossing in crossings[:4])
    status = crossings[0].status
    genie_status = crossings[3].status if curve["cancels"].any() else status
    row: dict[str, float | str] = {"target_bler": target, "status": genie_status if status == REACHED else status}
    row |= _gap(curve, crossings)
    if np.ptp(curve["snr_db"]):
        ends = {"db": real, "low_db": low, "high_db": high, "missed_db": crossings[0].missed_db}
        row |= {f"snr_{end}": end_db for end, end_db in ends.items()}
        row |= {f"genie_snr{end}_db": found.level_db for end, found in zip(_ENDS, crossings[3:], strict=True)}
        row |= _from_outage(curve, target, genie)
        row |= {f"ebn0_{end}": float(np.interp(end_db, level_db, curve["ebn0_db"])) for end, end_db in ends.items()}
    if along == "channel.distance_m":  # dB are linear in its logarithm
        row[along] = math.exp(np.interp(real, level_db, np.log(curve[_VALUE])))
    elif along != "snr_db":
        row[along] = float(np.interp(real, level_db, curve[_VALUE]))
    return row


def _level_db(curve: pd.DataFrame, along: str, scenario: Mapping[str, Any]) -> pd.Series:
    """User 1's SNR; where the sweep moves only another user, that user's received power."""
    if curve["snr_db"].nunique() > 1:
        return curve["snr_db"]
    if along != "channel.distance_m":
        return curve[_VALUE]
    variant = scenario["variants"][curve["variant"].iloc[0]] if "variant" in curve else {}
    exponent, offset = (
        curve.get(f"channel.{key}", variant.get(f"channel.{key}", scenario["channel"].get(key, 0.0)))
        for key in ("path_loss_exponent", "path_loss_offset")
    )
    return -10 * (offset + curve[_VALUE] ** exponent).map(math.log10)


def cost_table(
    users: pd.DataFrame, point_columns: Sequence[str], scenario: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """A row per curve, user and target. `snr_db`, and the key that the curve runs along, say where it crosses.

    Without the columns of a `Pairing` in `users`, the receiver and the genie are taken as independent.
    """
    scenario = scenario or {}
    targets = scenario["report"]["target_blers"] if "report" in scenario else TARGET_BLERS
    along = level_key(users, point_columns, scenario)
    keys = [column for column in point_columns if column not in (*LEVELS, along)] + ["user"]
    header = list(dict.fromkeys([*point_columns, along, *_COLUMNS.split()]))
    if users["user"].is_unique:  # a single point is no curve
        return pd.DataFrame([], columns=header)
    found = numbers(users[along])
    trust = {name: users[name].ne(False) if name in users else True for name in _TRUST}
    pairing = {name: users.get(name, 1.0 if name == "cancels" else math.nan) for name in Pairing._fields}
    ideals = {name: users.get(name, math.nan) for name in _IDEALS} | {
        "bits": users["bits"].notna() if "bits" in users else True
    }
    users = users.assign(
        **ideals,
        **trust,
        **pairing,
        ebn0_db=users.get("ebn0_db", math.nan),
        **{_VALUE: found.values if found else math.nan},
    )
    rows, names = [], (*_CURVES, *_TRUST, *LEVELS, _LEVEL, _VALUE, *pairing, *ideals)
    for _, curve in users.groupby([users[key].map(repr) for key in keys], sort=False):
        curve = curve.assign(**{_LEVEL: _level_db(curve, along, scenario)}).sort_values(_LEVEL)
        if curve[_LEVEL].nunique() > 1:
            columns = {name: curve[name].to_numpy(float) for name in names}
            rows += [{key: curve[key].iloc[0] for key in keys} | _cost(columns, along, target) for target in targets]
    return pd.DataFrame(rows, columns=header)
