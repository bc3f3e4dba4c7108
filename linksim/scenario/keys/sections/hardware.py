"""The keys of [hardware]."""

import math
from dataclasses import dataclass
from typing import Any

from linksim.scenario.keys.declaration import Effect, always, key
from linksim.scenario.keys.parsers import number


def _evm(value: Any) -> float:
    if isinstance(value, list | tuple):
        raise ValueError("expected one number, which holds for all antennas of all users.")
    found: float = number(-math.inf, math.inf)(value)
    if -200 < found < 0:
        raise ValueError(f"must be a fraction from 0 to 1: for {found:g} dB, write {10 ** (found / 20):.3g}.")
    if 1 <= found < 100:
        raise ValueError(f"must be below 1, since it is a fraction: for {found:g}%, write {found / 100:g}.")
    return float(number(0, 1, open_high=True)(value))


@dataclass(frozen=True, kw_only=True)
class HardwareSection:
    tx_evm: float = key(
        0.0,
        _evm,
        "The RMS error vector magnitude of each transmit antenna, as a fraction: 0.08 is 8%.",
        label="transmitter EVM",
        effect=Effect.DISTORTS,
        closed_forms=False,
        region=always,
    )
    rx_evm: float = key(
        0.0,
        _evm,
        "The same for each receive antenna.",
        label="receiver EVM",
        effect=Effect.DISTORTS,
        closed_forms=False,
        region=always,
    )
