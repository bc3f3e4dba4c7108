"""MMSE combiners, with one channel draw in each SIMD lane."""

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import kernel
from linksim.numerics.linalg import cholesky
from linksim.numerics.simd.lanes import ComplexLanes, RealLanes, packed, unpacked, zeros
from linksim.numerics.simd.vector import NO_ALLOCATION


def mmse_filters(signatures: Complex, powers: Real, noise: Complex, shares: Real, order: list[int]) -> Complex:
    """(draw, stage, antenna) C^-1 signature of the streams in `order`.

    C is `noise` plus the `shares` (stage, stream) of the streams' powers, which do not rise from stage to stage.
    """
    draws, antennas, _ = signatures.shape
    out, until_next = packed(signatures.mT[:, order]), -np.diff(shares, axis=0, append=0.0)
    scratch = zeros((1, antennas, antennas), complex), zeros((1, antennas), float)
    _filter(packed(signatures.mT), packed(powers), packed(noise), until_next, *scratch, out)
    return unpacked(out, draws)


@kernel(**NO_ALLOCATION)
def _filter(
    signatures: ComplexLanes,
    powers: RealLanes,
    covariances: ComplexLanes,
    until_next: Real,
    factor: ComplexLanes,
    reciprocals: RealLanes,
    out: ComplexLanes,
) -> None:
    """From the last stage to the first, add to the noise the shares (stage, stream) that the next no longer has."""
    blocks, streams, antennas = signatures.shape
    for block in range(blocks):
        covariance = covariances[block]
        for stage in range(len(until_next) - 1, -1, -1):
            has_changed = stage == len(until_next) - 1
            for stream in range(streams):
                share, signature = until_next[stage, stream], signatures[block, stream]
                if share:
                    has_changed = True
                    for i in range(antennas):
                        scaled = share * powers[block, stream] * signature[i]
                        for j in range(i + 1):
                            covariance[i, j] += scaled * signature[j].conjugate()
            if has_changed:
                for i in range(antennas):
                    for j in range(i + 1):
                        factor[0, i, j] = covariance[i, j]
                cholesky.factorise(factor, reciprocals)
            cholesky.solve(factor, reciprocals, out[block, stage : stage + 1])
