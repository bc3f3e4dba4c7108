"""CRC, segmentation and repetition around the LDPC code (3GPP TS 38.212), shared by both decoders."""

import functools
import itertools

import numpy as np

from linksim.numerics.arrays import Array, Ints
from linksim.numerics.simd.vector import inline
from linksim.phy.code import BLOCK_CRC_BITS, Code, CodeBlock

# Clause 5.1, with the leading term.
_WORD_POLYNOMIALS = {6: 0x61, 11: 0xE21, 16: 0x11021, 24: 0x1864CFB}  # CRC6, CRC11, CRC16, CRC24A
CRC_SIZES = (0, *_WORD_POLYNOMIALS)
_BLOCK_POLYNOMIAL = 0x1800063  # CRC24B


@functools.cache
def _bit_remainders(polynomial: int, length: int) -> Ints:
    """(length,) the remainder of each single bit of a word. A word's remainder is the XOR over its ones."""
    top = 1 << (polynomial.bit_length() - 1)
    powers = itertools.accumulate(
        range(length - 1), lambda r, _: (r << 1) ^ polynomial if (r << 1) & top else r << 1, initial=1
    )
    return np.array(list(powers)[::-1], dtype=np.uint32)


@inline
def remainder(bits: Ints, table: Ints) -> np.uint32:
    found = np.uint32(0)
    for position in range(len(bits)):
        found = np.uint32(found ^ (table[position] * np.uint32(bits[position])))
    return found


def _with_crc(bits: Ints, polynomial: int) -> Ints:
    width = polynomial.bit_length() - 1
    found = np.bitwise_xor.reduce(bits * _bit_remainders(polynomial, bits.shape[1] + width)[:-width], axis=1)
    return np.concatenate([bits, (found[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)], axis=1)


def attach_crc(code: Code, payload: Ints) -> Ints:
    """(word, payload bit) to (word, k), both uint8."""
    return _with_crc(payload, _WORD_POLYNOMIALS[code.crc_bits]) if code.crc_bits else payload


def random_words(code: Code, rng: np.random.Generator, count: int) -> Ints:
    """(count, k) random payloads with their CRC."""
    return attach_crc(code, rng.integers(0, 2, (count, code.payload_bits), dtype=np.uint8))


@functools.lru_cache(maxsize=128)
def crc_table(code: Code) -> Ints:
    """(k,) a word passes its CRC if its `remainder` by this is 0. Without a CRC, every word does."""
    return _bit_remainders(_WORD_POLYNOMIALS[code.crc_bits], code.k) if code.crc_bits else np.zeros(code.k, np.uint32)


def segment(code: Code, bits: Ints) -> list[Ints]:
    """(word, k) to one (word, block.k) array per code block."""
    if len(code.blocks) == 1:
        return [bits]
    ends = np.cumsum([block.k - BLOCK_CRC_BITS for block in code.blocks])
    return [_with_crc(part, _BLOCK_POLYNOMIAL) for part in np.split(bits, ends[:-1], axis=1)]


def join(parts: list[Ints]) -> Ints:
    """The inverse of `segment`."""
    return parts[0] if len(parts) == 1 else np.concatenate([part[:, :-BLOCK_CRC_BITS] for part in parts], axis=1)


def buffer_positions(block: CodeBlock) -> Ints:
    """(bit of the symbol, symbol) the place in the circular buffer that each bit of one transmission comes from.

    Bit selection wraps around (5.4.2.1), and the interleaver writes rows and reads columns (5.4.2.2).
    """
    return ((block.start + np.arange(block.n)) % block.buffer_bits).reshape(block.bits_per_symbol, block.symbols)


def add_repeats(block: CodeBlock, llr: Array) -> Array:
    """A whole word's (word, bit of the symbol, symbol) to (word, distinct bit): the inverse of `buffer_positions`."""
    total = np.zeros((len(llr), block.buffer_bits), llr.dtype)
    for version in block.transmissions:
        sent = llr[..., version.first_symbol : version.first_symbol + version.symbols].reshape(len(llr), version.n)
        turns = np.pad(sent, ((0, 0), (version.start, -(version.start + version.n) % block.buffer_bits)))
        total += turns.reshape(len(llr), -1, block.buffer_bits).sum(axis=1)
    return total[:, : block.distinct_bits]
