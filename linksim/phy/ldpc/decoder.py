"""The fast decoder, one word at a time. Each word stops as soon as it meets all its checks."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION
from linksim.phy.buffers import all_ones, padded, zeros
from linksim.phy.code import CodeBlock
from linksim.phy.ldpc import min_star, min_sum
from linksim.phy.ldpc.columns import Columns, columns_of, decide
from linksim.phy.ldpc.graph import graph

# Averaged over the waterfall, which is what a fading channel sees, 12 layered iterations are within 0.02 dB of Sionna's
# 20 flooding ones. Each one more or less is worth 0.04 dB.
ITERATIONS = 12


class Decoder(NamedTuple):
    """For one code block in one thread."""

    runs: Ints  # see `Graph`
    fillers: tuple[int, int]  # their first node, and the node after their last
    quick_iterations: int
    iterations: int
    soft: bool
    quick: Columns
    quick_line: Ints  # (padded node,)
    full: Columns
    full_line: Real
    decided: Ints


@functools.lru_cache(maxsize=128)
def _decoder(block: CodeBlock, soft: bool, iterations: int, thread: int) -> Decoder:
    code, z = graph(block), block.lifting
    quick, full, line = columns_of(block, np.int8), columns_of(block, np.int16), (padded(code.shifts.shape[1] * z, 64),)
    # Min-sum's posteriors are too coarse for soft cancellation, and a short code has no use for more lanes.
    quick_iterations = 0 if soft or z <= full.lanes else iterations // 2
    return Decoder(
        *(code.runs, (block.k, code.info_columns * z), quick_iterations, iterations, soft),
        *(quick, zeros(line, np.int8), full, zeros(line), zeros(line, np.uint8)),
    )


def decoder_of(block: CodeBlock, soft: bool, iterations: int) -> Decoder:
    return _decoder(block, bool(soft), int(iterations), threading.get_ident())


@kernel(forceinline=True, **NO_ALLOCATION)  # a call for each word would copy some 200 arguments
def decode_word(decoder: Decoder, llr: Real, signs: Real, bits: Ints) -> int:
    """Write a word's `bits` (k,), and return the iterations that it took.

    Its LLRs are `llr` times `signs`, both (bit of the symbol, padded symbol), so descrambling needs no pass of its own.
    """
    runs, fillers, quick_iterations, iterations, soft, quick, quick_line, full, full_line, decided = decoder
    took = min_sum.attempt(quick, llr, signs, runs, fillers, quick_line, quick_iterations) if quick_iterations else 0
    if took:
        decide(quick, fillers[1] // full.z, decided)
    else:
        took = min_star.decode(full, llr, signs, runs, fillers, full_line, iterations)
        decide(full, fillers[1] // full.z, decided)
        if soft:
            min_star.write_posteriors(full, llr, runs, full_line)
    for position in range(len(bits)):
        bits[position] = decided[position]
    return took


def compile_decoder(block: CodeBlock) -> None:
    """Decode a word of zeros. The kernels that call the decoder then compile in half the time."""
    llr = zeros((block.bits_per_symbol, padded(block.first_symbol + block.symbols)))
    decode_word(decoder_of(block, False, 1), llr, llr, zeros((block.k,), np.uint8))


@kernel(**NO_ALLOCATION)
def _decode(decoder: Decoder, llr: Real, signs: Real, bits: Ints, taken: Ints) -> None:
    for word in range(len(bits)):
        taken[word] = max(taken[word], decode_word(decoder, llr[word], signs, bits[word]))


def decode_block(block: CodeBlock, llr: Real, taken: Ints, soft: bool, iterations: int = ITERATIONS) -> Ints:
    """Decode one code block of each word, and return its bits (word, block.k).

    `llr` is (word, bit of the symbol, padded symbol), log P(1) / P(0); with `soft` the block's part of it is replaced
    by the posteriors. A word gets at most `iterations`, which is 1 or more, and `taken` (word,) is raised to the number
    that it took.
    """
    bits = np.empty((len(llr), block.k), dtype=np.uint8)
    _decode(decoder_of(block, soft, iterations), llr, all_ones(llr.shape[1:], np.float32), bits, taken)
    return bits
