"""A Gaussian generator: the numbers of `Generator(SFC64).standard_normal` up to rounding, but much faster.

NumPy calls its bit generator through a pointer, and branches on each number's sign. The method is the ziggurat of
Marsaglia and Tsang (2000) with 256 strips, and the bits are those of Doty-Humphrey's SFC64.
"""

import math

import numpy as np

from linksim.numerics.arrays import Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, inline, keep_rolled

_TAIL = 3.654152885361009  # where the lowest strip ends
_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def _strips() -> Real:
    """(3, strip): the width, the part of it wholly under the density, and the density there. Areas are equal."""
    area = _TAIL * math.exp(-(_TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    while len(edges) < 255:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    rising = np.array([0.0, *edges[::-1]])
    # The lowest strip comes first, widened to hold the tail's area too.
    return np.array([[area * math.exp(_TAIL**2 / 2), *rising[1:]], np.roll(rising, 1), np.exp(-(rising**2) / 2)])


@inline
def _bits(state: _State) -> tuple[np.uint64, _State]:
    a, b, c, counter = state
    bits, rotated = a + b + counter, c << np.uint64(24) | c >> np.uint64(40)
    return bits, (b ^ b >> np.uint64(11), c * np.uint64(9), rotated + bits, counter + np.uint64(1))


@inline
def _uniform(state: _State) -> tuple[float, _State]:
    bits, state = _bits(state)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, state


@inline
def _beyond_tail(state: _State) -> tuple[float, _State]:
    while True:
        first, state = _uniform(state)
        second, state = _uniform(state)
        excess = -math.log1p(-first) / _TAIL
        if excess * excess < -2 * math.log1p(-second):
            return _TAIL + excess, state


@kernel(**NO_ALLOCATION)
def _fill(stored: Ints, strips: Real, steps: Real, sure: Ints, deviation: float, out: Real) -> None:
    """A number is a whole count of its strip's `steps`, and lies under the density for certain below `sure` of them."""
    state, done, length = (stored[0], stored[1], stored[2], stored[3]), np.uintp(0), np.uintp(len(out))
    while done < length:
        while done < length:  # a loop without calls, which keeps all its values in registers
            bits, state = _bits(state)
            strip, count = bits & np.uint64(255), np.int64(bits) >> 9 & (1 << 52) - 1
            out[done] = count * steps[bits & np.uint64(511)] * deviation
            if count >= sure[strip]:
                break
            done += np.uintp(1)
        else:
            break
        if strip:
            height, state = _uniform(state)
            size, low, high = count * steps[strip], strips[2, strip], strips[2, strip - np.uint64(1)]
            done += np.uintp(low + height * (high - low) < math.exp(-size * size / 2))
        else:
            size, state = _beyond_tail(state)
            out[done] = size * (1 - 2 * (np.int64(bits) >> 17 & 1)) * deviation
            done += np.uintp(1)
    stored[0], stored[1], stored[2], stored[3] = state


@kernel(**NO_ALLOCATION)
def _fill_bits(stored: Ints, out: Ints) -> None:
    state = (stored[0], stored[1], stored[2], stored[3])
    for at in range(len(out)):
        keep_rolled()
        out[at], state = _bits(state)
    stored[0], stored[1], stored[2], stored[3] = state


_STRIPS = _strips()
_STEPS = np.concatenate([_STRIPS[0], -_STRIPS[0]]) * 2.0**-52  # (sign * strip,)
_SURE = np.ceil(_STRIPS[1] / _STRIPS[0] * 2.0**52).astype(np.int64)


def fill_gaussian(bits: np.random.SFC64, out: Real, deviation: float) -> None:
    state = bits.state
    _fill(state["state"]["state"], _STRIPS, _STEPS, _SURE, deviation, out)
    bits.state = state


def fill_bits(bits: np.random.BitGenerator, out: Ints) -> None:
    """As `random_raw` of an SFC64, into `out` (number,) uint64."""
    state = bits.state
    _fill_bits(state["state"]["state"], out)
    bits.state = state
