"""A stage in one kernel, which takes each word from a combiner's output to its bits while it is in the cache.

It is made of the same parts as the separate steps, and gives the same bits.
"""

import numpy as np

from linksim.link.kernels.equaliser import EqualiserInput, equalise_word
from linksim.link.receiver.reception import StageInput
from linksim.link.stopwatch import Stopwatch
from linksim.numerics.arrays import Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.clock import ticks
from linksim.numerics.simd.vector import NO_ALLOCATION
from linksim.phy.buffers import scratch
from linksim.phy.codec import Decoded, FastCodec
from linksim.phy.demapper import demap_word, demapper_buffers
from linksim.phy.ldpc.decoder import ITERATIONS, Decoder, decode_word, decoder_of
from linksim.phy.scrambled_codec import ScrambledCodec
from linksim.phy.scrambling import descramble_word, spare_line, tables

_BLOCKS = ("cancelling", "demapping", "decoding")


@kernel(**NO_ALLOCATION)
def _receive(
    given: EqualiserInput,
    stream: int,
    kinds: Ints,
    frames: Ints,
    pattern: tuple[Ints, Real],
    decoder: Decoder,
    work: tuple[Real, Real, Real, Real, Real],
    out: Decoded,
) -> None:
    """Adds to `spent` the clock ticks of each of _BLOCKS."""
    (equalised, line, weights, llr, spent), symbols = work, given.edges[-1]
    start = ticks()
    for word in range(len(frames)):
        equalise_word(given, stream, kinds, frames, word, equalised[0])
        combined = ticks()
        demap_word(equalised, 0, symbols, weights, llr)
        descramble_word(pattern[0], pattern[1], symbols, line, llr, 0)
        demapped = ticks()
        out.iterations[word] = decode_word(decoder, llr, np.intp(0), out.bits[word])
        decoded = ticks()
        spent[0] += combined - start
        spent[1] += demapped - combined
        spent[2] += decoded - demapped
        start = decoded


def serves(codec: ScrambledCodec) -> bool:
    """Whether the codec's demapper and decoder are those of this kernel."""
    return isinstance(codec.inner, FastCodec) and len(codec.code.blocks) == 1


def receive(stage: StageInput, given: EqualiserInput, kinds: Ints, watch: Stopwatch) -> Decoded:
    codec, words = stage.codec, len(stage.frames)
    assert isinstance(codec.inner, FastCodec)
    code, spent = codec.code, np.zeros(len(_BLOCKS))
    pattern = tables(codec.pattern, code.symbols, code.bits_per_symbol)
    equalised = scratch("equalised", (1, 3, given.samples.shape[3]))
    line = spare_line(code.symbols, len(pattern.starts))
    work = (equalised, line, *demapper_buffers(1, code.bits_per_symbol, code.symbols), spent)
    decoder = decoder_of(code.blocks[0], False, codec.inner.iterations or ITERATIONS)
    out = Decoded(np.empty((words, code.k), np.uint8), np.empty(words, np.int64))
    watch.lap("bookkeeping")
    _receive(given, stage.stream, kinds, stage.frames, (pattern.starts, pattern.signs), decoder, work, out)
    ticks_by_block = dict(zip(_BLOCKS, spent.tolist(), strict=True))
    watch.lap_in_shares(ticks_by_block if spent.min() > 0 else {"cancelling, demapping and decoding": 1.0})
    return out
