"""The errors, CRC results and iterations of a receiver's decodes."""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Ints, Mask
from linksim.numerics.jit import kernel
from linksim.numerics.simd.vector import NO_ALLOCATION, count_unlike, keep_rolled, load64, prefetch
from linksim.phy import framing
from linksim.phy.codec import Decoded
from linksim.phy.word_pool import WORDS_AHEAD, Words


class DecodeResults(NamedTuple):
    """Of the latest decode at each of one receiver's stages. Each array is (stage, frame)."""

    decoded: Mask  # the stream was sent, and this receiver decodes it
    wrong_bits: Ints
    crc_passed: Mask
    iterations: Ints
    decodes: Ints  # so far, like the next
    all_iterations: Ints

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "DecodeResults":
        wrong_bits, *work = np.zeros((4, *shape), np.int64)
        return cls(np.zeros(shape, bool), wrong_bits, np.ones(shape, bool), *work)

    def copy(self) -> "DecodeResults":
        return DecodeResults._make(array.copy() for array in self)

    def record(self, stage: int, frames: Ints, decoded: Decoded, words: Words, rows: Ints) -> tuple[Mask, Mask]:
        """Compare with the transmitted `rows` of `words`. Returns (word,) which are wrong, and which pass their CRC."""
        wrong, crc_passed = np.empty(len(frames), bool), np.empty(len(frames), bool)
        sent, bits = np.ascontiguousarray(words.bits), np.ascontiguousarray(decoded.bits, np.uint8)
        iterations, table = np.asarray(decoded.iterations, np.int64), framing.crc_table(words.code)
        _record(self, stage, frames, bits, iterations, (words.packed, sent), rows, table, wrong, crc_passed)
        return wrong, crc_passed


@kernel(**NO_ALLOCATION)
def _record(
    results: DecodeResults,
    stage: int,
    frames: Ints,
    bits: Ints,
    iterations: Ints,
    words: tuple[Ints, Ints],
    rows: Ints,
    table: Ints,
    wrong: Mask,
    crc_passed: Mask,
) -> None:
    packed, sent = words
    for word in range(len(frames)):
        frame, row, upcoming, count = frames[word], rows[word], rows[min(word + WORDS_AHEAD, len(rows) - 1)], 0
        for at in range(packed.shape[1]):
            keep_rolled()
            prefetch(packed, (upcoming, at))
            count += count_unlike(load64(bits, (word, 64 * at)) > 0, packed[np.uintp(row), at])
        for at in range(64 * packed.shape[1], bits.shape[1]):
            prefetch(sent, (upcoming, at))
            count += sent[row, at] != bits[word, at]
        wrong[word], crc_passed[word] = count > 0, count == 0 or framing.remainder(bits[word], table) == 0
        results.decoded[stage, frame], results.wrong_bits[stage, frame] = True, count
        results.crc_passed[stage, frame], results.iterations[stage, frame] = crc_passed[word], iterations[word]
        results.decodes[stage, frame] += 1
        results.all_iterations[stage, frame] += iterations[word]
