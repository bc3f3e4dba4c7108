"""Complex Gaussian noise, 16 samples at a time: xoshiro128++ (Blackman and Vigna) and the Box-Muller transform."""

import math

import numpy as np

from linksim.numerics.arrays import Complex, Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.functions import cos_sin, log
from linksim.numerics.simd.vector import NO_ALLOCATION, Vec, convert, inline, load16, square_root, store, view, where
from linksim.phy.buffers import padded, zeros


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


@inline
def frame_noise(seeds: Ints, frame: int, symbols: int, out: Real) -> None:
    """Write noise of variance 1 to `out` (antenna, re/im, padded symbol), from seeds[frame] (4, 16)."""
    state = (
        load16(seeds, (frame, 0, 0)),
        load16(seeds, (frame, 1, 0)),
        load16(seeds, (frame, 2, 0)),
        load16(seeds, (frame, 3, 0)),
    )
    # Three short loops, since the CPU cannot overlap the iterations of one long one.
    for antenna in range(len(out)):
        for at in range(0, symbols, 16):
            for axis in range(2):
                bits, state = _next(state)
                store(out, (antenna, axis, at), view(bits, np.float32))
        for at in range(0, symbols, 16):
            for_radius = view(load16(out, (antenna, 0, at)), np.uint32)
            uniform = (convert(view(for_radius >> 1, np.int32), np.float32) + 0.5) * 2.0**-31
            store(out, (antenna, 0, at), 0.0 - log(uniform))
        for at in range(0, symbols, 16):
            radius = square_root(load16(out, (antenna, 0, at)))
            for_angle = view(load16(out, (antenna, 1, at)), np.uint32)
            # The high bits give an angle within a quarter turn; two low bits mirror it into the other three.
            cos, sin = cos_sin(convert(view(for_angle, np.int32) >> 2, np.float32) * (math.pi / 4 * 2.0**-29))
            radius = view(view(radius, np.uint32) ^ (for_angle << 31), np.float32)
            swap = (for_angle & 2) == 0
            store(out, (antenna, 0, at), radius * where(swap, cos, sin))
            store(out, (antenna, 1, at), radius * where(swap, sin, cos))


@kernel(**NO_ALLOCATION)
def fill_noise(seeds: Ints, symbols: int, out: Real) -> None:
    for frame in range(len(out)):
        frame_noise(seeds, frame, symbols, out[frame])


def gaussian_noise(seeds: Ints, symbols: int, antennas: int) -> Complex:
    """(frame, symbol, antenna) with variance 1: the samples that `frame_noise` gives a kernel."""
    planes = zeros((len(seeds), antennas, 2, padded(symbols)))
    fill_noise(seeds, symbols, planes)
    noise = np.empty((len(seeds), antennas, symbols), np.complex64)
    noise.real, noise.imag = planes[:, :, 0, :symbols], planes[:, :, 1, :symbols]
    return noise.mT
