"""Antenna correlation at one end of a link."""

import functools

import numpy as np

from linksim.arrays import Complex

# (transmitter, receiver), from 3GPP TS 36.101, Table B.2.3.2-1 (downlink) and TS 36.141, Table B.5.2-1 (uplink).
PRESETS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}


def matrix(antennas: int, coefficient: float, preset: bool) -> Complex | None:
    """(antenna, antenna), or None for the identity.

    In a preset, `coefficient` is that of the outermost antennas, and its exponent falls with the square of the
    distance (Tables B.2.3.1-1 and -2). Otherwise it is that of neighbours, in the exponential model.
    """
    if antennas == 1 or coefficient == 0:
        return None
    apart = np.abs(np.subtract.outer(np.arange(antennas), np.arange(antennas)))
    return (coefficient ** ((apart / (antennas - 1)) ** 2 if preset else apart)).astype(complex)


@functools.lru_cache(maxsize=64)
def root(antennas: int, coefficient: float, preset: bool) -> Complex | None:
    """The Hermitian square root of `matrix`, which may be singular."""
    if (correlation := matrix(antennas, coefficient, preset)) is None:
        return None
    values, vectors = np.linalg.eigh(correlation)
    # The root of a rounding error is 1e-8, which would pass for a real dimension.
    values[values < antennas * np.finfo(float).eps * values[-1]] = 0.0
    return (vectors * np.sqrt(values)) @ vectors.conj().T
