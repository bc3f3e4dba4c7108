"""The keys of [stop] and [sampling]."""

from dataclasses import dataclass
from typing import Literal

from linksim.scenario import limits
from linksim.scenario.keys.conditions import that
from linksim.scenario.keys.declaration import Effect, key, never
from linksim.scenario.keys.parsers import choice, count, number


@dataclass(frozen=True, kw_only=True)
class StopSection:
    errors: int = key(
        100,
        count(1, limits.TRIALS),
        "A point ends once every user that sends has this many frames in error.",
        that(lambda point: point.get("stop.precision") is None, "stop.precision takes its place"),
        that(
            lambda point: point.get("sampling.method") == "plain",
            "weighted errors say nothing of the precision: set stop.precision",
        ),
        label="errors to stop at",
        effect=Effect.STOPPING,
        closed_forms=True,
        region=never,
    )
    precision: float | None = key(
        None,
        number(1e-4, 1),
        "Instead of `errors`: a point ends once every such user's 95% interval is within this fraction of its BLER. "
        "0.1 means ±10%.",
        label="precision",
        effect=Effect.STOPPING,
        closed_forms=True,
        region=never,
    )
    frames: int = key(
        100_000,
        count(1, limits.TRIALS),
        "A point ends after this many frames at the latest. `rare` sampling may send somewhat more, and HARQ up "
        "to `harq.transmissions` times as many.",
        label="frames to stop at",
        effect=Effect.STOPPING,
        closed_forms=True,
        region=never,
    )


@dataclass(frozen=True, kw_only=True)
class SamplingSection:
    method: Literal["plain", "rare"] = key(
        "plain",
        choice(("plain", "rare")),
        "`plain` Monte Carlo, or `rare` for very low BLERs. With `rare`, `stop.precision` defaults to 0.2.",
        label="sampling",
        effect=Effect.BEYOND_SINR,
        closed_forms=True,
        region=never,
    )
