"""Loops along each receiver's decoding order, which NumPy would take one stage at a time."""

import math
from typing import NamedTuple

from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION


class Stages(NamedTuple):
    """A design's stages. A frame's fades are consecutive draws."""

    coupling: Complex  # (draw, stage, stream), or only its magnitude
    powers: Real  # (draw, stream)
    stream: Ints  # (stage,)
    sequence: Ints  # (frame or 1, place) the stages in decoding order, receiver by receiver
    first: Ints  # (place,) the first place of its receiver
    fade_weights: Real  # (fade, stage)
    negligible: float  # a received power up to this is rounding error


class Gathered(NamedTuple):
    """What the stages have of their blocks. Without HARQ, it has no frames."""

    values: Real  # (frame, fade, stage) bpcu, or linear SINR if `chase`
    chase: bool


@kernel(**NO_ALLOCATION)
def lose_in_order(
    stages: Stages, sinr: Real, stays: float, needed_bpcu: Real, gathered: Gathered, frames: Ints, out: Mask
) -> None:
    """Mark in `out` (2, stage, frame) the stages in outage, and those that an earlier one in outage disturbs.

    `sinr` (draw, stage) is that of perfect SIC. The share `stays` of a lost stream's power is added to its noise.
    """
    fades, lost, disturbed = len(stages.fade_weights), out[0], out[1]
    for frame in frames:
        sequence = stages.sequence[min(frame, len(stages.sequence) - 1)]
        for place, stage in enumerate(sequence):
            own, rate_bpcu = stages.stream[stage], 0.0
            for fade in range(fades):
                draw, left = frame * fades + fade, 0.0
                for before in range(stages.first[place], place):
                    earlier = sequence[before]
                    if lost[earlier, frame]:
                        gain = stages.coupling[draw, stage, stages.stream[earlier]]
                        left += (gain.real**2 + gain.imag**2) * stages.powers[draw, stages.stream[earlier]] * stays
                value = sinr[draw, stage]
                if left > stages.negligible and value > 0:
                    gain, disturbed[stage, frame] = stages.coupling[draw, stage, own], True
                    value /= 1 + value * left / ((gain.real**2 + gain.imag**2) * stages.powers[draw, own] + 1e-300)
                total = value if gathered.chase else math.log2(1 + value)
                if len(gathered.values):
                    total += gathered.values[frame, fade, stage]
                    gathered.values[frame, fade, stage] = total
                rate_bpcu += stages.fade_weights[fade, stage] * (math.log2(1 + total) if gathered.chase else total)
            lost[stage, frame] = rate_bpcu < needed_bpcu[frame, stage]


@kernel(**NO_ALLOCATION)
def along_chain(stages: Stages, losses: Real, chain: Mask, out: Real) -> None:
    """1 - prod(1 - loss) over each stage and all earlier ones that reach it, directly or through others.

    `losses` and `out` are probabilities (kind, frame, stage). `chain` (place, earlier place) is scratch.
    """
    fades = len(stages.fade_weights)
    for frame in range(losses.shape[1]):
        sequence = stages.sequence[min(frame, len(stages.sequence) - 1)]
        for place, stage in enumerate(sequence):
            first = stages.first[place]
            for earlier in range(first, place):
                chain[place, earlier] = False
            for earlier in range(place - 1, first - 1, -1):
                stream, draw = stages.stream[sequence[earlier]], frame * fades
                while not chain[place, earlier] and draw < (frame + 1) * fades:
                    gain = stages.coupling[draw, stage, stream]
                    if (gain.real**2 + gain.imag**2) * stages.powers[draw, stream] > stages.negligible:
                        chain[place, earlier] = True
                        for before in range(first, earlier):
                            chain[place, before] |= chain[earlier, before]
                    draw += 1
            for kind in range(len(losses)):
                total = losses[kind, frame, stage]
                for earlier in range(first, place):
                    if chain[place, earlier]:
                        total += losses[kind, frame, sequence[earlier]] * (1 - total)
                out[kind, frame, stage] = total
