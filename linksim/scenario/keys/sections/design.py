"""The keys of [scheme], [power] and [region]."""

from dataclasses import dataclass
from typing import Any, get_args

from linksim.power.rule import SolverName
from linksim.power.rules.registry import ALLOCATORS
from linksim.scenario import limits
from linksim.scenario.keys import conditions, design_conditions, parsers
from linksim.scenario.keys.conditions import one_of, that
from linksim.scenario.keys.declaration import Effect, always, key, never, user_key
from linksim.scenario.keys.parsers import choice, count, flag, number, one_or, per_user, several
from linksim.scenario.keys.region_entries import scheme_names
from linksim.scenario.keys.weights import REGION_WEIGHTS
from linksim.schemes.grouping import Groups, Separation

_share = number(0, 1)
_inner_share = number(0, 1, open_low=True, open_high=True)
_scheme = choice(scheme_names, {"st+": "st-plus"})


def _stream_shares(value: Any) -> tuple[float, ...]:
    """A user without private streams has an empty list."""
    return () if isinstance(value, list | tuple) and not value else several(_share, limits.ANTENNAS)(value)


def _region_weights(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return count(2, limits.WEIGHTS)(value)
    lists = any(isinstance(item, list | tuple) for item in value)
    if not lists and len(value) > 2 and any(isinstance(item, int | float) and item > 1 for item in value):
        raise ValueError("user 1's weights must be at most 1. With a weight for each user, write [[3, 2, 1]].")
    return several(parsers.weights if lists else _share, limits.WEIGHTS, distinct=True)(value)


@dataclass(frozen=True, kw_only=True)
class SchemeSection:
    """Beside its name, each key is a field of `SchemeSpec`."""

    name: str = key(
        "st",
        _scheme,
        "The transmission scheme. Both directions: `st`, `st-plus`, `gsvd`, `oma`. Downlink: `ua-sd`, `bd`, `rzf`, "
        "`sdma`, `rsma`. Uplink: `zf`, `mmse`, `svd`. Or a registered name.",
        label="name",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
        main=True,
    )
    order: str = key(
        "2-1",
        parsers.order,
        'Uplink: the SIC order, or `"strongest"`. `"2-1"` decodes user 2 first. Default: nearest user first.',
        that(lambda point: point.direction == "uplink", "only the uplink has a decoding order to choose"),
        design_conditions.users_overlap,
        design_conditions.scheme_reads("order"),
        label="decoding order",
        effect=Effect.LINK,
        closed_forms=("2-1", "1-2"),
        region=lambda point: len(point.antenna_counts.users) > 2,
        default_for=lambda direction, users: "-".join(map(str, range(users, 0, -1))),
    )
    time_share: float | tuple[float, ...] | None = key(
        None,
        one_or(_inner_share, per_user(_inner_share)),
        "`oma`: user 1's share of the frame, or a list with each user's. Default: equal, unless linksim chooses it.",
        design_conditions.scheme_reads("time_share"),
        design_conditions.several_users,
        that(
            lambda point: (
                len(point.antenna_counts.users) == 2
                or point.get("scheme.time_share") == 0.5
                or isinstance(point.get("scheme.time_share"), tuple)
            ),
            "more than two users need a list, with a share for each",
        ),
        label="user 1's time share",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
        lists_users=True,
        earlier_default=0.5,
    )
    groups: Groups | None = key(
        None,
        parsers.groups,
        "Downlink `st`: the NOMA groups, whose users are superposed, as in `[[1, 3], [2, 4]]`. Default: the farthest "
        "user is paired with the nearest, and so on inwards; with one base-station antenna, all users form one group.",
        conditions.downlink,
        design_conditions.some_scheme_reads("groups"),
        design_conditions.several_users,
        label="groups",
        effect=Effect.LINK,
        closed_forms=True,
        region=design_conditions.region_reads("groups"),
        run=design_conditions.run_reads("groups"),
    )
    separation: Separation | None = key(
        None,
        choice(get_args(Separation)),
        "Downlink `st`: whether the groups are separated in `space` or in `time`. Default: in space, if there are "
        "enough antennas.",
        conditions.downlink,
        design_conditions.some_scheme_reads("separation"),
        design_conditions.several_groups,
        label="separation",
        effect=Effect.LINK,
        closed_forms=True,
        region=design_conditions.region_reads("separation"),
        run=design_conditions.run_reads("separation"),
    )
    streams: tuple[int, ...] | None = user_key(
        None,
        per_user(count(0, limits.ANTENNAS)),
        "Each user's number of private streams. `linksim check` shows the default.",
        design_conditions.some_scheme_reads("streams"),
        label="streams",
        effect=Effect.LINK,
        closed_forms=True,
        region=design_conditions.region_reads("streams"),
        run=design_conditions.run_reads("streams"),
    )
    common_streams: int | None = key(
        None,
        count(0, limits.ANTENNAS),
        "`rsma`: the number of common streams, which every user decodes.",
        design_conditions.some_scheme_reads("common_streams"),
        label="common streams",
        effect=Effect.LINK,
        closed_forms=False,
        region=design_conditions.region_reads("common_streams"),
        run=design_conditions.run_reads("common_streams"),
    )
    common_split: tuple[float, ...] | None = user_key(
        None,
        per_user(_share, shared=False),
        "`rsma`: each user's share of the common streams' payload.",
        design_conditions.scheme_reads("common_split"),
        design_conditions.several_users,
        label="common split",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
    common_bpcu: float | None = key(
        None,
        number(0, 1000),
        "`rsma` with `coding.payload_bpcu`: the payload that the common streams carry together.",
        design_conditions.scheme_reads("common_bpcu"),
        that(lambda point: point.get("coding.payload_bpcu") is not None, "coding.payload_bpcu is not set"),
        label="common",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )


@dataclass(frozen=True, kw_only=True)
class PowerSection:
    tx_dbm: Any = key(
        None,
        one_or(parsers.dbm, per_user(parsers.dbm)),
        "The transmit power. Downlink: the base station's total, by default 30. Uplink: each user's, by default [30, "
        "20].",
        label="transmit power",
        effect=Effect.LINK_BUDGET,
        closed_forms=True,
        region=always,
        default_for=lambda direction, users: 30.0 if direction == "downlink" else (30.0, *[20.0] * (users - 1)),
    )
    allocation: str = key(
        "fixed",
        choice(ALLOCATORS.names),
        "The power rule: `fixed`, `given`, `balanced`, `optimal`, `max-min`, `least`, or a registered name.",
        design_conditions.some_scheme_takes_the_rule,
        label="power allocation",
        effect=Effect.LINK,
        closed_forms=True,
        region=design_conditions.region_reads_the_rule,
        main=True,
        legend="{value} {label}",
    )
    far_share: float = key(
        0.8,
        _share,
        "`fixed`, downlink: the far user's share of the power on a shared beam.",
        conditions.downlink,
        design_conditions.users_overlap,
        design_conditions.powers_left_open,
        design_conditions.shared_beams,
        design_conditions.superposes,
        design_conditions.rule_reads("far_share"),
        label="user 1's power share",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
    )
    common_share: float | None = key(
        None,
        _share,
        "`fixed`: the share of the total power that goes to the common streams.",
        design_conditions.common_streams,
        design_conditions.powers_left_open,
        design_conditions.rule_reads("common_share"),
        label="common power share",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
        earlier_default=0.5,
    )
    shares: tuple[tuple[float, ...], ...] | None = user_key(
        None,
        per_user(_stream_shares, shared=False),
        "`given`: each stream's share of the transmit power, as one list per user. Common streams get what is left.",
        design_conditions.rule_reads("shares"),
        design_conditions.powers_left_open,
        label="power shares",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
    )
    weight: float = key(
        0.5,
        _share,
        "`optimal`, `max-min`, downlink, two users: user 1's weight w. User 2's is 1 − w.",
        conditions.downlink,
        design_conditions.users_compete,
        that(
            lambda point: len(point.antenna_counts.users) <= 2, "it is for two users, and power.weights for any number"
        ),
        that(lambda point: point.get("power.weights") is None, "power.weights takes its place"),
        design_conditions.rule_reads("weights"),
        design_conditions.powers_left_open,
        label="user 1's weight",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
    weights: tuple[float, ...] | None = user_key(
        None,
        parsers.weights,
        "`optimal`, `max-min`: the weight of each user's rate. Default: equal.",
        design_conditions.users_compete,
        design_conditions.rule_reads("weights"),
        design_conditions.powers_left_open,
        label="weights",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
    min_rates_bpcu: tuple[float, ...] | None = user_key(
        None,
        per_user(number(0, 1000)),
        "`optimal` and regions: a floor under each user's Gaussian rate in each frame.",
        design_conditions.some_rule_reads_floors,
        design_conditions.some_scheme_takes_the_rule,
        label="least rate",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
        run=design_conditions.run_reads_floors,
    )
    margin_db: float = key(
        0.0,
        number(-20, 60),
        "`least`: added to the SINR that each code needs for `coding.target_bler`.",
        design_conditions.rule_reads("margin_db"),
        design_conditions.powers_left_open,
        label="SINR margin",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
    solver: SolverName = key(
        "batched",
        choice(get_args(SolverName)),
        "The solver for `optimal` power and for regions: `batched`, `cvxpy` or `polyblock`.",
        that(
            lambda point: point.direction == "downlink" or point.get("power.solver") == "cvxpy",
            'it is for the downlink, unless it is "cvxpy"',
        ),
        label="solver",
        effect=Effect.LINK,
        closed_forms=True,
        region=always,
        run=design_conditions.run_chooses_solver,
        legend="{value} {label}",
    )
    tolerance_bpcu: float = key(
        0.01,
        number(1e-6, 10),
        "`polyblock` stops once its result is certified to be this close to the optimum.",
        conditions.downlink,
        one_of("power.solver", "polyblock"),
        label="tolerance",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
        run=design_conditions.run_chooses_solver,
    )


@dataclass(frozen=True, kw_only=True)
class RegionSection:
    schemes: tuple[str, ...] | None = key(
        None,
        several(_scheme, 100, distinct=True),
        "The regions to compute: any of `scheme.name`, or `hybrid`, `mac`, `dpc`, `st-upper`, `st-lower`. Default: "
        "those of the paper's figures.",
        label="schemes",
        effect=Effect.REGIONS,
        closed_forms=True,
        region=always,
        run=never,
        why_not_swept="one region already shows all of its schemes",
    )
    signalling: tuple[str, ...] = key(
        ("gaussian",),
        several(choice(("gaussian", "qam", "coded")), 100, distinct=True),
        "Any of `gaussian`, `qam` and `coded`.",
        label="signalling",
        effect=Effect.REGIONS,
        closed_forms=True,
        region=always,
        run=never,
        why_not_swept="one region already shows all of them",
    )
    draws: int = key(
        10_000,
        count(1, limits.TRIALS),
        "The number of channel draws to average over.",
        label="draws",
        effect=Effect.STOPPING,
        closed_forms=True,
        region=always,
        run=never,
    )
    weights: int | tuple[Any, ...] = key(
        REGION_WEIGHTS,
        _region_weights,
        "A count of evenly spaced weights for user 1, a list of them, or a list of weight vectors. Default beyond two "
        "users: equal weights.",
        label="weights",
        effect=Effect.REGIONS,
        closed_forms=True,
        region=always,
        run=never,
        lists_users=True,
    )
    gap: bool = key(
        False,
        flag,
        "Also break down the gap between capacity and the coded link, in `gap.csv`.",
        label="gap",
        effect=Effect.REGIONS,
        closed_forms=True,
        region=always,
        run=never,
    )
