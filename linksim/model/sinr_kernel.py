"""The SINR formula of `design.py` in one pass over the couplings, which on many fades do not fit the cache."""

import numba

from linksim.numerics.arrays import Complex, Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, keep_rolled, prefetch

_GAINS = numba.types.Array(numba.complex128, 3, "A", readonly=True)
_GIVEN = numba.types.Array(numba.float64, 2, "A", readonly=True)


@kernel((_GAINS, _GIVEN, _GIVEN, numba.int64[::1], _GIVEN, numba.float64[:, ::1]), **NO_ALLOCATION)
def stage_sinr(coupling: Complex, left: Real, powers: Real, own: Ints, floor: Real, out: Real) -> None:
    """`left` is (stage, stream), `own` each stage's stream, and `floor` (draw, stage) what SIC cannot remove."""
    for draw in range(len(out)):
        for stage in range(len(own)):
            gains, disturbance, sent = coupling[draw, stage], floor[draw, stage], own[stage]
            for stream in (0, len(gains) // 2):
                prefetch(coupling, (draw + 8, stage, stream))
            for stream in range(len(gains)):
                keep_rolled()
                weight = left[stage, stream] * powers[draw, stream]
                disturbance += (gains[stream].real ** 2 + gains[stream].imag ** 2) * weight
            out[draw, stage] = powers[draw, sent] * (gains[sent].real ** 2 + gains[sent].imag ** 2) / disturbance
