"""The keys of [cell]."""

from dataclasses import dataclass, fields
from typing import Any, TypeAlias, get_args

from linksim.channels.cell import RankBy
from linksim.scenario import limits
from linksim.scenario.keys import conditions
from linksim.scenario.keys.conditions import that
from linksim.scenario.keys.declaration import Effect, always, key
from linksim.scenario.keys.parsers import choice, count, number, several

Ring: TypeAlias = tuple[float, float]

_radius = number(0, 1e9, usual_most=20_000)
_candidate = count(1, limits.CANDIDATES)
_ranked = that(lambda point: point.get("cell.rank_by") != "none", 'cell.rank_by is "none"')


def _ring(value: Any) -> Ring:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected [inner radius, outer radius], such as [10, 250], or a list with one for each user.")
    inner_m, outer_m = map(_radius, value)
    if inner_m > outer_m:
        raise ValueError(f"the inner radius comes first, so write [{outer_m:g}, {inner_m:g}].")
    if outer_m < 1e-3:
        raise ValueError("the outer radius must be at least 0.001.")
    return inner_m, outer_m


def _rings(value: Any) -> Ring | tuple[Ring, ...]:
    """One ring for all users, or a list with each user's."""
    if not isinstance(value, list | tuple) or not any(isinstance(item, list | tuple) for item in value):
        return _ring(value)
    rings: tuple[Ring, ...] = several(_ring, limits.USERS)(value)
    return rings if len(rings) > 1 else rings[0]


def _rank(value: Any) -> int:
    try:
        return int(_candidate(value))
    except ValueError:
        raise ValueError("a rank is a whole number from 1, for the weakest, up to cell.candidates.") from None


def _ranks(value: Any) -> tuple[int, ...]:
    ranks: tuple[int, ...] = several(_rank, limits.USERS)(value)
    if list(ranks) != sorted(set(ranks)):
        raise ValueError("expected different ranks in rising order, since user 1 is the weakest that is served.")
    return ranks


@dataclass(frozen=True, kw_only=True)
class CellSection:
    ring_m: Ring | tuple[Ring, ...] | None = key(
        None,
        _rings,
        "In place of `channel.distance_m`: `[inner, outer]` radius of a ring for all users, or a list with each "
        "user's.",
        conditions.by_distance,
        label="ring",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    shadowing_db: float = key(
        0.0,
        number(0, 30),
        "The standard deviation of log-normal shadowing.",
        label="shadowing",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    rank_by: RankBy = key(
        "none",
        choice(get_args(RankBy)),
        "Number the users weakest first in each frame, by `large-scale` gain or by `channel`.",
        label="ranking",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    candidates: int | None = key(
        None,
        _candidate,
        "With `rank_by` and one ring: how many users are dropped. Default: as many as are served.",
        _ranked,
        label="candidates",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    ranks: tuple[int, ...] | None = key(
        None,
        _ranks,
        "The candidates that are served, one for each user, from 1 for the weakest. Default: evenly spread from the "
        "weakest to the strongest; for one user, the strongest.",
        _ranked,
        label="ranks",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
        lists_users=True,
    )

    @property
    def in_use(self) -> tuple[str, ...]:
        """The names of its keys that are not at their defaults. There are none without a cell."""
        return tuple(field.name for field in fields(self) if getattr(self, field.name) != field.default)
