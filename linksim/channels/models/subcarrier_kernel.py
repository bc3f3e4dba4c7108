"""The kernel for H[subcarrier] = sum over clusters of response[subcarrier, cluster] H[cluster].

Two subcarriers at the same distance from the centre have conjugate responses, so they share the partial sums.
"""

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.functions import add_apart, times_j
from linksim.numerics.simd.vector import NO_ALLOCATION, Vec, filled, inline, keep_rolled, prefetch, store
from linksim.numerics.simd.x86 import WIDE, load_two_registers

_LANES = WIDE // 2  # of doubles


@inline
def _write(sums: tuple[Vec, Vec], frame: int, below: int, at: int, out: Real) -> None:
    """Store the subcarrier with the index `below`, and its mirror image above the centre."""
    for subcarrier, sign in ((out.shape[1] // 2 * 2 - below, -1.0), (below, 1.0)):
        if subcarrier < out.shape[1]:
            store(out, (frame, subcarrier, at), sums[0] + sign * times_j(sums[1]))
            prefetch(out, (frame + 1, subcarrier, at))
            prefetch(out, (frame + 1, subcarrier, at + 8))


@kernel(**NO_ALLOCATION)
def sum_clusters(response: Complex, clusters: Real, out: Real) -> None:
    """`response` is (subcarrier, cluster), `clusters` (frame, cluster, pair) and `out` (frame, subcarrier, pair).

    Their last axis has at least 8 pairs of re and im.
    """
    frames, subcarriers, width = out.shape
    centre = subcarriers // 2
    for frame in range(frames):
        for start in range(0, width, _LANES):
            at = min(start, width - _LANES)
            for below in range(0, centre + 1, 2):  # two at a time, since each step of one sum waits for the last
                second, zero = min(below + 1, centre), filled(load_two_registers(clusters, (0, 0, 0)), 0.0)
                one = two = (zero, zero)
                for cluster in range(response.shape[1]):
                    keep_rolled()
                    pairs = load_two_registers(clusters, (frame, cluster, at))
                    one = add_apart(one, pairs, response[below, cluster])
                    two = add_apart(two, pairs, response[np.uintp(second), cluster])
                _write(one, frame, below, at, out)
                _write(two, frame, second, at, out)
