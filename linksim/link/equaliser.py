"""One stage's input: combine the antennas, subtract what has been decoded, and scale to the stream's symbols."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Ints, Real
from linksim.jit import kernel
from linksim.link.air import DECODED, NEGLIGIBLE, SENT
from linksim.phy.buffers import padded, scratch
from linksim.phy.simd.vector import filled, load16, prefetch, store

# What a receiver subtracts for a stream: a version of its symbols (SENT, DECODED, SLICED), or one of these.
NOTHING = -1
SOFT = -2  # the mean symbols, kept in DECODED's place together with their variance


class Row(NamedTuple):
    """One stage's view of each frame of a batch."""

    combiner: Complex  # (frame, fade, antenna)
    gains: Complex  # (frame, fade, stream) u^H * channel * beam * sqrt(power), as the receiver knows it
    floor: Real  # (frame, fade) variance of the noise and of the channel estimate's error


@kernel
def _equalise(
    samples: Real,
    symbols: Real,
    edges: Ints,
    row: Row,
    stream: int,
    subtract: Ints,
    partner: Ints,
    frames: Ints,
    out: Real,
) -> None:
    combiner, gains, floor = row
    antennas, streams = combiner.shape[2], gains.shape[2]
    taps = np.empty((antennas + streams, 3), dtype=np.float32)
    terms = np.empty((streams, 2), dtype=np.int64)
    for word, frame in enumerate(frames):
        coming = frames[min(word + 1, len(frames) - 1)]
        for fade in range(len(edges) - 1):
            own = gains[frame, fade, stream]
            signal = own.real**2 + own.imag**2
            scale = own.conjugate() / signal if signal > NEGLIGIBLE else 0j
            for antenna in range(antennas):
                tap = combiner[frame, fade, antenna].conjugate() * scale
                taps[antenna, 0], taps[antenna, 1] = tap.real, tap.imag
            count, variance = 0, floor[frame, fade]
            for other in range(streams):
                gain = gains[frame, fade, other]
                power = gain.real**2 + gain.imag**2
                if other == stream or other == partner[frame] or power <= NEGLIGIBLE:
                    continue
                if subtract[frame, other] == NOTHING:
                    variance += power
                    continue
                soft, tap = subtract[frame, other] == SOFT, gain * scale
                terms[count, 0], terms[count, 1] = DECODED if soft else subtract[frame, other], other
                taps[antennas + count, 0], taps[antennas + count, 1] = tap.real, tap.imag
                taps[antennas + count, 2] = power if soft else 0.0
                count += 1
            for at in range(edges[fade], edges[fade + 1], 16):
                re = im = filled(load16(out, (0, 0, 0)), 0.0)
                noise = filled(re, variance)
                for antenna in range(antennas):
                    x, y = load16(samples, (frame, antenna, 0, at)), load16(samples, (frame, antenna, 1, at))
                    prefetch(samples, (coming, antenna, 0, at))
                    prefetch(samples, (coming, antenna, 1, at))
                    re += taps[antenna, 0] * x - taps[antenna, 1] * y
                    im += taps[antenna, 0] * y + taps[antenna, 1] * x
                for term in range(count):
                    version, other, slot = terms[term, 0], terms[term, 1], antennas + term
                    x = load16(symbols, (version, other, frame, 0, at))
                    y = load16(symbols, (version, other, frame, 1, at))
                    prefetch(symbols, (SENT, other, coming, 0, at))
                    prefetch(symbols, (SENT, other, coming, 1, at))
                    re -= taps[slot, 0] * x - taps[slot, 1] * y
                    im -= taps[slot, 0] * y + taps[slot, 1] * x
                    if taps[slot, 2] > 0:
                        noise += taps[slot, 2] * load16(symbols, (version, other, frame, 2, at))
                store(out, (word, 0, at), re)
                store(out, (word, 1, at), im)
                store(out, (word, 2, at), signal / noise)


def equalise(
    samples: Real, symbols: Real, edges: Ints, row: Row, stream: int, subtract: Ints, partner: Ints, frames: Ints
) -> Real:
    """The demapper's input for `frames`, (word, re/im/precision, padded symbol), valid until the next call.

    `subtract` is (frame, stream). What is not subtracted counts as noise, except the stream `partner` (frame,),
    which is left to the joint demapper; -1 names none.
    """
    out = scratch("equalised", (len(frames), 3, padded(int(edges[-1]))))
    _equalise(samples, symbols, edges, row, stream, subtract, partner, frames, out)
    return out
