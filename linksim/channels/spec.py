"""A channel model together with what is known of it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from linksim.channels.fading import Batch, Fading, as_json
from linksim.channels.knowledge import Knowledge, draw_csi
from linksim.csi import Antennas, Csi
from linksim.design import Snr
from linksim.layout import Direction


@dataclass(frozen=True)
class ChannelSpec:
    fading: Fading
    direction: Direction
    knowledge: Knowledge = Knowledge()

    @property
    def antennas(self) -> Antennas:
        return self.fading.antennas

    @property
    def fades(self) -> int:
        """Draws per frame. A codeword's symbols are split over them in order, in near-equal runs."""
        return self.fading.fades

    @property
    def pilot_symbols(self) -> int:
        """Overhead per frame."""
        return self.knowledge.pilots * self.fades

    def identity(self) -> dict[str, Any]:
        """JSON: all that decides the draws, beside seed and SNR. A file counts by its content."""
        known = {name: as_json(value) for name, value in vars(self.knowledge).items()}
        return self.fading.identity() | known | {"direction": self.direction}

    def notes(self, frames: int) -> list[str]:
        """What the reader of a result over `frames` frames should know."""
        return self.fading.notes(frames)

    def unit(self, seed: int, unit: int, unit_frames: int) -> Callable[[Snr], Csi]:
        """A small picklable call that makes the unit's `unit_frames * fades` draws. Only pilots depend on its SNR."""
        batch = Batch(seed, unit, unit_frames)
        return functools.partial(draw_csi, self.fading.for_batch(batch), self.knowledge, self.direction, batch)
