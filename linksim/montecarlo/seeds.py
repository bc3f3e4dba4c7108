"""Random numbers by (seed, unit, purpose), so that points and schemes are compared on the same draws."""

import zlib

import numpy as np


def generator(seed: int, unit: int, purpose: str) -> np.random.Generator:
    """An independent stream for one purpose, such as "channel" or "noise", in one unit."""
    sequence = np.random.SeedSequence(seed, spawn_key=(unit, zlib.crc32(purpose.encode())))
    return np.random.Generator(np.random.SFC64(sequence))
