"""Which curves a point asks for, and which of them have a meaning there."""

from dataclasses import dataclass

from linksim.errors import InputError
from linksim.scenario import Scenario
from linksim.studies.region.corners import ROW_BY_ROW
from linksim.studies.region.curve import BOUNDS, CAPACITY

_PAPER = {
    "downlink": ("st", "st-upper", "st-lower", "gsvd", "ua-sd", "oma", "hybrid", "dpc"),
    "uplink": ("st", "zf", "svd", "gsvd", "oma", "hybrid", "mac"),
}
_GAUSSIAN_ONLY = (*BOUNDS, *CAPACITY.values())
GAP_SIGNALLING = ("gaussian", "qam", "finite", "coded")


@dataclass(frozen=True)
class Choice:
    shown: list[tuple[str, str]]  # (scheme, signalling) of each region in the table, hybrid included
    itemised: list[str]  # the schemes whose gap is itemised
    computed: list[tuple[str, str]]  # what those take
    remarks: list[str]


def choose(point: Scenario) -> Choice:
    """Raises an InputError for a curve that was asked for by name and has no meaning; a default one is left out."""
    region = point.region
    _check_settings(point)
    names, remarks = [], []
    for name in region.schemes or _default(point):
        reason = _objection(point, name)
        if reason and region.schemes:
            raise InputError(f'region.schemes: "{name}" {reason}. Take it out of region.schemes, or change that key.')
        if reason:
            remarks.append(f"{name} is left out: it {reason}.")
        else:
            names.append(name)

    shown = [
        (name, way) for name in names for way in region.signalling if way == "gaussian" or name not in _GAUSSIAN_ONLY
    ]
    computed = [(part, way) for name, way in shown for part in (("st", "oma") if name == "hybrid" else (name,))]
    itemised = [name for name in names if region.gap and name not in (*_GAUSSIAN_ONLY, "hybrid")]
    if region.gap and not itemised:
        raise InputError('region.gap needs a scheme that can be coded. Add one, such as "st", to region.schemes.')
    if itemised:
        computed += [(CAPACITY[point.direction], "gaussian"), *((n, w) for n in itemised for w in GAP_SIGNALLING)]
    if point.receiver.residual_factor and "coded" in region.signalling:
        remarks.append("receiver.residual_factor lowers the gaussian and qam rates only; coded ones are measured.")
    if point.direction == "uplink" and any(name in ROW_BY_ROW and way != "gaussian" for name, way in computed):
        remarks.append(
            "Uplink corners of st and gsvd maximise the sum rate, and QAM and codes divide it differently between the "
            "users. Compare signallings at weight 0.5: elsewhere a real region may reach past the Gaussian one."
        )
    return Choice(shown, itemised, list(dict.fromkeys(computed)), remarks)


def _default(point: Scenario) -> list[str]:
    """The paper has the uplink's GSVD only for equal antenna counts."""
    square = len(set(point.antenna_counts)) == 1
    return [name for name in _PAPER[point.direction] if name != "gsvd" or square or point.direction == "downlink"]


def _inexact(point: Scenario) -> str | None:
    """The first key that makes designs rest on something other than the true channel."""
    exact = {"csi.tx_error": 0, "csi.rx_error": 0, "csi.tx_age_ms": 0, "csi.estimator": "none"}
    exact["channel.subcarriers_per_design"] = 1
    return next((key for key, value in exact.items() if point.get(key) != value), None)


def _objection(point: Scenario, name: str) -> str | None:
    if name in _GAUSSIAN_ONLY and (key := _inexact(point)):
        return f"is a bound for exact channel knowledge, which {key} takes away"
    if name in _GAUSSIAN_ONLY and "gaussian" not in point.region.signalling:
        return 'is a bound for Gaussian signals, and region.signalling lacks "gaussian"'
    return None


def _check_settings(point: Scenario) -> None:
    key = _inexact(point) or ("receiver.residual_factor" if point.receiver.residual_factor else None)
    if key and point.region.gap:
        raise InputError(
            f"region.gap starts from capacity, with exact channel knowledge and perfect cancellation, and {key} takes "
            f"that away. Remove {key}, or set region.gap = false."
        )
    if key and point.power.solver == "polyblock":
        raise InputError(
            f'power.solver = "polyblock" solves the downlink as the paper has it, without {key}. Remove that key, or '
            'set power.solver = "batched".'
        )
