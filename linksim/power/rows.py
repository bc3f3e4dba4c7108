"""Water-filling over rows that do not hear each other, in closed form.

A row holds one stream, or two in superposition: the upper one hears the lower one, which cancels it. Raise the row's
power z from 0: a stream with weight w and noise-to-gain ratio n earns w / (n + z) from the next slice, and each slice
goes to whoever earns more. Since interference between rows is left out, the value bounds the real problem from above.
"""

import numpy as np

from linksim.arrays import Ints, Mask, Real
from linksim.jit import kernel


@kernel
def fill_rows(floors: Real, weights: Real, below: Ints, members: Mask, powers: Real) -> float:
    """Share a budget of 1 among `members`, into their entries of `powers`. Returns the bound, in nats.

    All arrays are (stream,). `floors` is noise over gain, and `below` the stream under each one on its row, or -1.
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
            if members[s] and below[s] >= 0 and members[below[s]]:
                powers[s if powers[s] <= powers[below[s]] else below[s]] = 0.0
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
    for upper in range(count):
        lower = below[upper]
        if lower < 0 or not (members[upper] and members[lower]) or powers[upper] + powers[lower] == 0.0:
            continue
        top, other = (upper, lower) if powers[upper] > 0.0 else (lower, upper)
        if weights[top] <= weights[other]:
            continue
        crossing = (weights[other] * floors[top] - weights[top] * floors[other]) / (weights[top] - weights[other])
        crossing = min(crossing, powers[top])
        if crossing > 0.0:
            bound += weights[other] * np.log1p(crossing / floors[other])
            bound -= weights[top] * np.log1p(crossing / floors[top])
            if top == upper:  # the other way round is not a decoding order that the row offers
                powers[lower] = crossing
                powers[upper] -= crossing
    return bound
