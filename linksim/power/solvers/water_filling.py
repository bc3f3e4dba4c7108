"""Weighted water-filling over parallel subchannels with superposition, in closed form.

Streams on one subchannel form an SIC chain: each suffers those below it, which cancel it. At the power level z, a
stream with weight w and noise-to-gain ratio n has the marginal utility w / (n + z), and each increment of z goes to the
stream with the largest. Interference between subchannels is ignored, so the value is an upper bound.
"""

import numpy as np

from linksim.numerics.arrays import Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import subkernel


@kernel(inline="always")
def _is_covered(below: Ints, members: Mask, s: int) -> bool:
    """Whether a member lies above stream `s` in its SIC chain."""
    for upper in range(len(below)):
        t = below[upper] if members[upper] else -1
        while t >= 0 and t != s:
            t = below[t]
        if t == s:
            return True
    return False


@kernel(inline="always")
def _split_subchannel(floors: Real, weights: Real, below: Ints, members: Mask, powers: Real, head: int) -> float:
    """Give each lower power level in the chain of `head` to the stream of largest utility. Returns the gain in nats."""
    current = head
    while current >= 0 and not (members[current] and powers[current] > 0.0):
        current = below[current]
    if current < 0:
        return 0.0
    holder, height, bound = current, powers[current], 0.0
    while True:
        crossing, successor, lower, passed, s = 0.0, -1, False, False, head
        while s >= 0:
            if members[s] and weights[s] < weights[current]:
                at = (weights[s] * floors[current] - weights[current] * floors[s]) / (weights[current] - weights[s])
                if at > crossing:
                    crossing, successor, lower = at, s, passed
            passed, s = passed or s == holder, below[s]
        if successor < 0:
            return bound
        height = min(crossing, height)
        bound += weights[successor] * np.log1p(height / floors[successor])
        bound -= weights[current] * np.log1p(height / floors[current])
        current = successor
        if lower:  # the layout has no decoding order for the opposite case
            powers[successor] = height
            powers[holder] -= height
            holder = successor


@subkernel
def fill_subchannels(floors: Real, weights: Real, below: Ints, members: Mask, powers: Real) -> float:
    """Share a budget of 1 among `members`, into their entries of `powers`. Returns the bound, in nats.

    All arrays are (stream,). `floors` is noise over gain, and `below` the next stream in the SIC chain, or -1.
    """
    count = len(floors)
    level = np.inf
    for s in range(count):
        if members[s]:
            level = min(level, (1.0 + floors[s]) / weights[s])
    if level == np.inf:
        return 0.0

    # The power used is convex and piecewise linear in the level, so Newton's method from above ends exactly.
    used = 0.0
    for _ in range(2 * count + 2):
        for s in range(count):
            if members[s]:
                powers[s] = max(0.0, weights[s] * level - floors[s])
        for s in range(count):
            t = below[s] if members[s] else -1
            while t >= 0:
                if members[t]:
                    powers[s if powers[s] <= powers[t] else t] = 0.0
                t = below[t]
        used = slope = 0.0
        for s in range(count):
            if members[s] and powers[s] > 0.0:
                used += powers[s]
                slope += weights[s]
        if used <= 1.0 + 1e-13:
            break
        level -= (used - 1.0) / slope

    bound = 0.0
    for s in range(count):
        if members[s] and powers[s] > 0.0:
            powers[s] /= used
            bound += weights[s] * np.log1p(powers[s] / floors[s])
    for s in range(count):
        if members[s] and below[s] >= 0 and not _is_covered(below, members, s):
            bound += _split_subchannel(floors, weights, below, members, powers, s)
    return bound
