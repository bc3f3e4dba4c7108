"""Complex Gaussian noise, 16 samples at a time: xoshiro128++ (Blackman and Vigna) and the Box-Muller transform."""

import math

import numpy as np

from linksim.arrays import Ints, Real
from linksim.jit import kernel
from linksim.phy.simd.functions import cos_sin, log
from linksim.phy.simd.vector import Vec, convert, inline, load16, square_root, store, view, where


def noise_seeds(rng: np.random.Generator, frames: int) -> Ints:
    """(frame, 4, 16) uint32: each frame gets generators of its own, so its noise does not depend on the batch."""
    return rng.bit_generator.random_raw(frames * 32).view(np.uint32).reshape(frames, 4, 16)


@inline
def _next(state: tuple[Vec, Vec, Vec, Vec]) -> tuple[Vec, tuple[Vec, Vec, Vec, Vec]]:
    a, b, c, d = state
    total = a + d
    bits = ((total << 7) | (total >> 25)) + a
    c, d = c ^ a, d ^ b
    return bits, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))


@kernel
def fill_noise(seeds: Ints, symbols: int, out: Real) -> None:
    """Write noise of variance 1 to `out` (frame, antenna, re/im, padded symbol), from `seeds` (frame, 4, 16)."""
    for frame in range(out.shape[0]):
        state = (
            load16(seeds, (frame, 0, 0)),
            load16(seeds, (frame, 1, 0)),
            load16(seeds, (frame, 2, 0)),
            load16(seeds, (frame, 3, 0)),
        )
        for antenna in range(out.shape[1]):
            for start in range(0, symbols, 16):
                for_radius, state = _next(state)
                for_angle, state = _next(state)
                uniform = (convert(view(for_radius >> 1, np.int32), np.float32) + 0.5) * 2.0**-31
                radius = square_root(0.0 - log(uniform))
                # The high bits give an angle within a quarter turn; two low bits mirror it into the other three.
                cos, sin = cos_sin(convert(view(for_angle, np.int32) >> 2, np.float32) * (math.pi / 4 * 2.0**-29))
                radius = view(view(radius, np.uint32) ^ (for_angle << 31), np.float32)
                swap = (for_angle & 2) == 0
                store(out, (frame, antenna, 0, start), radius * where(swap, cos, sin))
                store(out, (frame, antenna, 1, start), radius * where(swap, sin, cos))
