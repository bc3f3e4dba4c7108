"""What a scheme consists of, and which one a point uses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from linksim.arrays import Complex, Real
from linksim.csi import Antennas, Channel
from linksim.design import Arrival, Precoding, Snr
from linksim.layout import Direction, Layout, Receiver
from linksim.power.rule import PowerRule

Beams: TypeAlias = tuple[Complex, Complex]  # per user (draw, transmit antenna, its streams)
# (layout, receiver, what it knows, powers (draw, stream)) -> (draw, its stages, antenna)
Combiners: TypeAlias = Callable[[Layout, Receiver, Arrival, Real], Complex]


@dataclass(frozen=True)
class Scheme:
    """Beams, then powers, then combiners."""

    layout: Callable[["SchemeSpec"], Layout]
    beams: Callable[["SchemeSpec", Channel, Snr], Beams]
    combiners: Combiners
    combiners_need_powers: bool = False
    # Takes the place of beams and power allocation under `optimal`
    optimise: Callable[["SchemeSpec", Channel, Snr, PowerRule], Precoding] | None = None


# Users' schemes, by direction and name.
REGISTERED: dict[tuple[Direction, str], Scheme] = {}


@dataclass(frozen=True)
class SchemeSpec:
    """A scheme and all that its layout depends on."""

    name: str
    direction: Direction
    antennas: Antennas
    order: str = "2-1"  # uplink: which user is decoded first
    time_share: float = 0.5  # oma: user 1's
    # A user's scheme travels with the spec, since a worker process has not registered it.
    registered: Scheme | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.registered is None:
            object.__setattr__(self, "registered", REGISTERED.get((self.direction, self.name)))

    @property
    def decoding_order(self) -> tuple[int, int]:
        """Uplink: the users, first decoded first."""
        return (2, 1) if self.order == "2-1" else (1, 2)
