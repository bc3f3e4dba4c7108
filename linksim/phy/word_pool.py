"""Transmitted words. Sionna's encoder and mapper make them; the fast path draws them from a stored pool."""

import functools
from dataclasses import dataclass, field

import numpy as np

from linksim.numerics.arrays import Array, Complex, Ints, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, keep_rolled, load16, load64, prefetch, store
from linksim.phy import framing
from linksim.phy.buffers import padded, zeros
from linksim.phy.code import Code
from linksim.phy.disk_cache import cached, is_cached, storing
from linksim.phy.qam import axis_bits, half_spacing, to_planes
from linksim.phy.scrambling import PLAIN, Pattern, scrambled, tables, transmit_order
from linksim.phy.sionna_adapter import coding as sionna
from linksim.phy.sionna_adapter.process import in_sionnas_process, start_in_sionnas_process, wait_for_started

_MOST_WORDS, _LEAST_WORDS = 2048, 128  # a frame has at most 128 streams
WORDS_AHEAD = 4  # to prefetch: words are picked at random, so the CPU cannot predict them
_POOL_BITS = 1 << 22  # long words differ less from one another, so fewer of them suffice


@dataclass(frozen=True)
class Words:
    """Codewords with their symbols."""

    code: Code
    bits: Ints  # (word, k) uint8
    levels: Ints  # (word, re/im, padded symbol) int8, odd multiples of half the constellation's spacing
    _interleaved: dict[int, Ints] = field(default_factory=dict, repr=False)

    @functools.cached_property
    def packed(self) -> Ints:
        """(word, k // 64) the first `bits`, 64 in each number from its lowest bit on. They take less of the cache."""
        return np.packbits(self.bits[:, : self.code.k // 64 * 64], axis=1, bitorder="little").view(np.int64)

    def write_levels(self, words: Ints, out: Ints, rows: Ints, pattern: Pattern = PLAIN) -> None:
        """Put the levels of `words` into the planes out[rows], scrambled and interleaved."""
        code, fades = self.code, pattern.fades
        if fades > 1 and fades not in self._interleaved:
            self._interleaved[fades] = zeros(self.levels.shape, np.int8)
            self._interleaved[fades][..., : code.symbols] = self.levels[..., transmit_order(code.symbols, fades)]
        levels, masks = (
            self._interleaved.get(fades, self.levels),
            tables(pattern, code.symbols, code.bits_per_symbol).masks,
        )
        _scramble(levels, words, masks, code.bits_per_symbol, code.symbols, out, rows)

    def symbols(self, words: Ints, pattern: Pattern = PLAIN) -> Real:
        """The same as (word, re/im, padded symbol) with a mean power of 1."""
        levels = zeros((len(words), *self.levels.shape[1:]), np.int8)
        self.write_levels(words, levels, np.arange(len(words)), pattern)
        return levels * np.float32(half_spacing(self.code.bits_per_symbol))


@kernel(**NO_ALLOCATION)
def _scramble(
    levels: Ints, words: Ints, masks: Ints, bits_per_symbol: int, symbols: int, out: Ints, rows: Ints
) -> None:
    whole = symbols - symbols % 64  # the rows' padding has no room for a last vector of that size
    for index in range(len(rows)):
        word, row, coming = words[index], rows[index], words[min(index + WORDS_AHEAD, len(rows) - 1)]
        for axis in range(2):
            top = (1 << axis_bits(bits_per_symbol, axis)) - 1
            for at in range(0, whole, 64):
                keep_rolled()
                prefetch(levels, (coming, axis, at))
                prefetch(out, (row + 2, axis, at))
                store(out, (row, axis, at), scrambled(load64(levels, (word, axis, at)), load64(masks, (axis, at)), top))
            for at in range(whole, symbols, 16):
                keep_rolled()
                store(out, (row, axis, at), scrambled(load16(levels, (word, axis, at)), load16(masks, (axis, at)), top))


def sionna_symbols(code: Code, bits: Ints) -> Complex:
    """(word, k) to (word, symbol), through Sionna's encoder and mapper."""
    parts = zip(code.blocks, framing.segment(code, bits), strict=True)
    sent = [sionna.encode(block, part)[:, framing.buffer_positions(block)] for block, part in parts]
    return sionna.modulate(np.concatenate(sent, axis=2))


def sionna_words(code: Code, bits: Ints) -> Words:
    levels = zeros((len(bits), 2, padded(code.symbols)), np.int8)
    spacing = half_spacing(code.bits_per_symbol)
    for start in range(0, len(bits), _LEAST_WORDS):
        part = slice(start, start + _LEAST_WORDS)
        levels[part, :, : code.symbols] = np.rint(to_planes(sionna_symbols(code, bits[part])) / spacing)
    return Words(code, bits, levels)


def _name(code: Code) -> str:
    return f"pool-2-{code.file_name}"


def pool_is_stored(code: Code) -> bool:
    return is_cached(_name(code))


def pool_bits(code: Code) -> Ints:
    """(word, k) random words that depend on the code's sizes alone. Their number is a power of two."""
    count = int(np.clip(1 << (_POOL_BITS // code.n).bit_length() >> 1, _LEAST_WORDS, _MOST_WORDS))
    return framing.random_words(code, np.random.default_rng([code.symbols, code.bits_per_symbol, code.k]), count)


def _pool_arrays(code: Code) -> dict[str, Array]:
    words = sionna_words(code, pool_bits(code))
    return {"bits": np.packbits(words.bits, axis=1), "levels": words.levels}


def start_pool(code: Code) -> None:
    """Have Sionna's process store a missing pool, while this one does other work."""
    if not pool_is_stored(code):
        start_in_sionnas_process(storing(_name(code), functools.partial(_pool_arrays, code)))


@functools.lru_cache(maxsize=64)
def pool(code: Code) -> Words:
    wait_for_started(lambda: pool_is_stored(code))
    make = functools.partial(_pool_arrays, code)
    stored = cached(_name(code), functools.partial(in_sionnas_process, make))
    return Words(code, np.unpackbits(stored["bits"], axis=1, count=code.k), stored["levels"])
