"""A channel model together with what is known of it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from linksim.channels.flat import FlatFading
from linksim.csi import Antennas, Channel, Csi
from linksim.design import Snr
from linksim.layout import Direction
from linksim.montecarlo.seeds import generator


@dataclass(frozen=True)
class ChannelSpec:
    fading: FlatFading
    direction: Direction
    pilot_symbols: int = 0

    @property
    def antennas(self) -> Antennas:
        return self.fading.antennas

    @property
    def fades(self) -> int:
        return self.fading.fades

    def identity(self) -> dict[str, Any]:
        return {"model": "rayleigh", "antennas": list(self.antennas), "fades": self.fades}

    def notes(self, frames: int) -> list[str]:
        return []

    def unit(self, seed: int, unit: int, unit_frames: int) -> Callable[[Snr], Csi]:
        return functools.partial(self._draw, seed, unit, unit_frames)

    def _draw(self, seed: int, unit: int, frames: int, snr: Snr) -> Csi:
        rng = generator(seed, unit, "channel")
        shapes = [(frames * self.fades, rows, 2 * self.antennas.bs) for rows in self.antennas[:2]]
        h1, h2 = (rng.standard_normal(shape).view(complex) * 0.5**0.5 for shape in shapes)
        return Csi.perfect(Channel((h1, h2)))
