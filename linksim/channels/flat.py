"""Flat fading."""

from dataclasses import dataclass

from linksim.csi import Antennas


@dataclass(frozen=True)
class FlatFading:
    antennas: Antennas
    fades: int
