"""Scrambling (3GPP TS 38.211), and the interleaving of a word's symbols over the fades.

Transmitted symbols are stored fade by fade, so that each fade is contiguous for the kernels.
"""

import functools
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Array, Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.transpose import store_across
from linksim.numerics.simd.vector import NO_ALLOCATION, Vec, convert, inline, load16, nearest, store
from linksim.phy.buffers import padded, scratch, zeros
from linksim.phy.qam import axis_bits, half_spacing

_SKIPPED, _REGISTER = 1600, 31  # 3GPP TS 38.211, 5.2.1
_AT_ONCE = _REGISTER - 3  # bits that depend on known ones only


class Pattern(NamedTuple):
    c_init: int | None = None  # of the scrambling sequence; None for no scrambling
    fades: int = 1  # symbol i lies on fade i mod `fades`


PLAIN = Pattern()


def stream_c_init(stream: int) -> int:
    """TS 38.211, 7.3.1.1, with the RNTI `stream` + 1, codeword 0 and the scrambling identity 0."""
    return (stream + 1) << 15


def gold_sequence(c_init: int, length: int) -> Ints:
    """(length,) uint8 (5.2.1)."""
    first, second = np.zeros((2, _SKIPPED + length + _REGISTER + _AT_ONCE), dtype=np.uint8)
    first[0], second[:_REGISTER] = 1, c_init >> np.arange(_REGISTER) & 1
    for start in range(0, _SKIPPED + length, _AT_ONCE):
        new, taps = (
            slice(start + _REGISTER, start + _REGISTER + _AT_ONCE),
            start + np.arange(4)[:, None] + np.arange(_AT_ONCE),
        )
        first[new], second[new] = first[taps[0]] ^ first[taps[3]], np.bitwise_xor.reduce(second[taps])
    return (first ^ second)[_SKIPPED : _SKIPPED + length]


def transmit_order(symbols: int, fades: int) -> Ints:
    """(transmitted symbol,) its number in the word."""
    return np.argsort(np.arange(symbols) % fades, kind="stable")


def by_symbol(per_fade: Array, edges: Ints) -> Array:
    """(frame, fade, ...) to a read-only (frame, symbol, ...). Fade f has the symbols from edges[f] to edges[f + 1]."""
    repeated = per_fade if len(edges) == 2 else per_fade.repeat(np.diff(edges), axis=1)
    return np.broadcast_to(repeated, (len(per_fade), edges[-1], *per_fade.shape[2:]))


class Tables(NamedTuple):
    starts: Ints  # (fade,) the first transmitted symbol of each
    order: Ints  # (transmitted symbol,) its number in the word; empty if the two are the same
    signs: Real  # (bit of the symbol, padded symbol of the word) -1 where a bit is flipped
    masks: Ints  # (re/im, padded symbol as sent) int8, for `scrambled`


@functools.lru_cache(maxsize=1024)
def tables(pattern: Pattern, symbols: int, bits_per_symbol: int) -> Tables:
    order = transmit_order(symbols, pattern.fades)
    flipped = zeros((bits_per_symbol, padded(symbols)), np.int8)
    if pattern.c_init is not None:
        flipped[:, :symbols] = gold_sequence(pattern.c_init, symbols * bits_per_symbol).reshape(symbols, -1).T
    masks = zeros((2, padded(symbols)), np.int8)
    for axis in range(min(2, bits_per_symbol)):
        binary = np.bitwise_xor.accumulate(flipped[axis::2, order])
        masks[axis, :symbols] = (2 << np.arange(len(binary))[::-1]) @ binary
    starts, signs = np.flatnonzero(order < pattern.fades), zeros(flipped.shape)
    signs[:] = 1 - 2 * flipped
    return Tables(starts, order[: symbols * (pattern.fades > 1)].astype(np.uint32), signs, masks)


@inline
def scrambled(level: Vec, mask: Vec, top: int) -> Vec:
    """Odd levels up to `top`. The Gray code is linear, so flipping a label's bits is an XOR on the level's number."""
    return ((level + top) ^ mask) - top


@kernel(**NO_ALLOCATION)
def _scramble_symbols(
    order: Ints, masks: Ints, bits_per_symbol: int, symbols: int, line: Real, out: Real, rows: Ints
) -> None:
    scale = half_spacing(bits_per_symbol)
    for row in rows:
        for axis in range(2):
            plane, top = out[row, axis], (1 << axis_bits(bits_per_symbol, axis)) - 1
            for at in range(len(order)):
                line[at] = plane[order[at]]
            source = line if len(order) else plane
            for at in range(0, symbols, 16):
                level = convert(nearest(load16(source, at) * (1 / scale)), np.int32)
                mask = convert(load16(masks, (axis, at)), np.int32)
                store(plane, at, convert(scrambled(level, mask, top), np.float32) * scale)


@inline
def deinterleave(plane: Real, starts: Ints, symbols: int, line: Real) -> None:
    """From the order of the fades to that of the word: a transposition, four fades at a time. See `line_length`."""
    fades, last = len(starts), len(starts) - 1
    # The last fades first, since what is written past them is then covered by the first ones.
    for fade in range(last // 4 * 4, -1, -4):
        a, b = starts[np.uintp(fade)], starts[np.uintp(min(fade + 1, last))]
        c, d = starts[np.uintp(min(fade + 2, last))], starts[np.uintp(min(fade + 3, last))]
        at = 0
        while at * fades + fade < symbols:
            four = (load16(plane, a + at), load16(plane, b + at), load16(plane, c + at), load16(plane, d + at))
            store_across(line, at * fades + fade, fades, four)
            at += 16


@kernel(**NO_ALLOCATION)
def _descramble_llrs(starts: Ints, signs: Real, symbols: int, line: Real, llr: Real) -> None:
    for word in range(len(llr)):
        for bit in range(llr.shape[1]):
            plane = source = llr[word, bit]
            if len(starts) > 1:
                deinterleave(plane, starts, symbols, line)
                source = line
            for at in range(0, symbols, 16):
                store(plane, at, load16(source, at) * load16(signs, (bit, at)))


@kernel(**NO_ALLOCATION)
def _scramble_llrs(order: Ints, signs: Real, symbols: int, line: Real, llr: Real) -> None:
    for word in range(len(llr)):
        for bit in range(llr.shape[1]):
            plane = llr[word, bit]
            target = line if len(order) else plane
            for at in range(0, symbols, 16):
                store(target, at, load16(plane, at) * load16(signs, (bit, at)))
            for at in range(len(order)):
                plane[at] = line[order[at]]


def line_length(symbols: int, fades: int) -> int:
    """Of a row with space for a last vector of each fade."""
    return padded(symbols) + 16 * fades


def _spare_line(symbols: int, fades: int = 1) -> Real:
    return scratch("pattern line", (line_length(symbols, fades),))


def scramble_symbols(pattern: Pattern, symbols: int, bits_per_symbol: int, out: Real, rows: Ints) -> None:
    """Scramble and interleave the planes out[rows], in place."""
    found = tables(pattern, symbols, bits_per_symbol)
    _scramble_symbols(found.order, found.masks, bits_per_symbol, symbols, _spare_line(symbols), out, rows)


def descramble_llrs(pattern: Pattern, symbols: int, llr: Real) -> None:
    """Deinterleave and descramble in place, in `llr` (word, bit of the symbol, padded symbol)."""
    found = tables(pattern, symbols, llr.shape[1])
    _descramble_llrs(found.starts, found.signs, symbols, _spare_line(symbols, pattern.fades), llr)


def scramble_llrs(pattern: Pattern, symbols: int, llr: Real) -> None:
    """The inverse of `descramble_llrs`."""
    found = tables(pattern, symbols, llr.shape[1])
    _scramble_llrs(found.order, found.signs, symbols, _spare_line(symbols), llr)
