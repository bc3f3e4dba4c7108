"""A stage in one kernel, which takes each word from a combiner's output to its bits while it is in the cache.

It is made of the same parts as the separate steps, and gives the same bits.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from linksim.link.kernels.equaliser import EqualiserInput, equalise_word
from linksim.link.receiver.reception import StageInput
from linksim.link.stopwatch import Stopwatch
from linksim.numerics.arrays import Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.clock import ticks
from linksim.numerics.simd.vector import NO_ALLOCATION
from linksim.phy.buffers import padded, zeros
from linksim.phy.codec import Decoded, FastCodec
from linksim.phy.demapper import WEIGHTS_SHAPE, demap_word
from linksim.phy.ldpc.decoder import ITERATIONS, Decoder, decode_word, decoder_of
from linksim.phy.scrambled_codec import ScrambledCodec
from linksim.phy.scrambling import deinterleave, line_length, tables

_BLOCKS = ("cancelling", "demapping", "decoding")


class Workspace(NamedTuple):
    """For one word at a time, with the results of all."""

    symbols: int
    equalised: Real  # (1, re/im/SINR, padded symbol)
    starts: Ints  # this and the next as in `scrambling.Tables`
    signs: Real
    weights: Real
    llr: Real
    in_order: Real  # (bit of the symbol, padded symbol of the word) the same LLRs
    decoder: Decoder
    out: Decoded
    spent: Real  # the clock ticks of each of _BLOCKS

    @classmethod
    def of(cls, stage: StageInput) -> "Workspace":
        codec, words = stage.codec, len(stage.frames)
        out = Decoded(np.empty((words, codec.code.k), np.uint8), np.empty(words, np.int64))
        return cls._make((*_for_one_word(codec, threading.get_ident()), out, np.zeros(len(_BLOCKS))))

    def lap(self, watch: Stopwatch) -> None:
        by_block = dict(zip(_BLOCKS, self.spent.tolist(), strict=True))
        watch.lap_in_shares(by_block if min(by_block.values()) > 0 else {"cancelling, demapping and decoding": 1.0})


@functools.lru_cache(maxsize=128)
def _for_one_word(codec: ScrambledCodec, thread: int) -> tuple[Any, ...]:
    """The fields of a `Workspace` up to its decoder."""
    assert isinstance(codec.inner, FastCodec)
    symbols, bits = codec.code.symbols, codec.code.bits_per_symbol
    starts, _, signs, _ = tables(codec.pattern, symbols, bits)
    equalised, weights, llr = map(zeros, [(1, 3, padded(symbols)), WEIGHTS_SHAPE, (1, bits, padded(symbols))])
    in_order = llr[0] if len(starts) == 1 else zeros((bits, line_length(symbols, len(starts))))
    decoder = decoder_of(codec.code.blocks[0], False, codec.inner.iterations or ITERATIONS)
    return symbols, equalised, starts, signs, weights, llr, in_order, decoder


@kernel(inline="always")  # as a function of its own, it would compile the decoder once more
def demap_and_decode(work: Workspace, word: int, start: int) -> int:
    """From `work.equalised` to the word's bits. The word began at the clock tick `start`, and ends at the result."""
    combined = ticks()
    demap_word(work.equalised, 0, work.symbols, work.weights, work.llr)
    for bit in range(len(work.in_order) if len(work.starts) > 1 else 0):
        deinterleave(work.llr[0, bit], work.starts, work.symbols, work.in_order[bit])
    demapped = ticks()
    work.out.iterations[word] = decode_word(work.decoder, work.in_order, work.signs, work.out.bits[word])
    decoded = ticks()
    work.spent[0] += combined - start
    work.spent[1] += demapped - combined
    work.spent[2] += decoded - demapped
    return int(decoded)


@kernel(**NO_ALLOCATION)
def _receive(given: EqualiserInput, stream: int, kinds: Ints, frames: Ints, work: Workspace) -> None:
    start = ticks()
    for word in range(len(frames)):
        equalise_word(given, stream, kinds, frames, word, work.equalised[0])
        start = demap_and_decode(work, word, start)


def serves(codec: ScrambledCodec) -> bool:
    """Whether the codec's demapper and decoder are those of this kernel."""
    return isinstance(codec.inner, FastCodec) and len(codec.code.blocks) == 1


def receive(stage: StageInput, given: EqualiserInput, kinds: Ints, watch: Stopwatch) -> Decoded:
    work = Workspace.of(stage)
    watch.lap("bookkeeping")
    _receive(given, stage.stream, kinds, stage.frames, work)
    work.lap(watch)
    return work.out
