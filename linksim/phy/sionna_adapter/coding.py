"""Sionna's LDPC encoder and decoder, mapper and demapper, on numpy arrays. An LLR is log P(1) / P(0)."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.numerics.arrays import Array, Complex, Ints, Real
from linksim.phy.code import CodeBlock
from linksim.phy.sionna_adapter.runtime import load, on_cpu, quiet_stderr, quiet_stdout

ITERATIONS = 20  # Sionna's default
_PRECISION = "single"  # given to every block, since the caller may have changed Sionna's default
_CHUNK_VALUES = 1 << 16  # code bits per call: Sionna is fastest while its messages fit the CPU's cache


def _in_chunks(function: Callable[..., Any], size: int, *arrays: Array) -> Array:
    starts = range(0, len(arrays[0]), size)
    with on_cpu():
        return np.concatenate([function(*(array[at : at + size] for array in arrays)).numpy() for at in starts])


@functools.lru_cache(maxsize=64)
def _encoder(block: CodeBlock) -> Any:
    """An encoder for as many of the block's distinct bits as Sionna allows, before the interleaver."""
    _, phy = load()
    # Sionna refuses rates below 1/3 or 1/5, although the circular buffer is longer.
    accepted = min(block.distinct_bits, block.k * (3 if block.base_graph == 1 else 5))
    with on_cpu(), quiet_stdout():  # it prints a remark on rates above 948/1024
        return phy.fec.ldpc.LDPC5GEncoder(block.k, accepted, bg=f"bg{block.base_graph}", precision=_PRECISION)


def _with_later_parity(block: CodeBlock, bits: Ints, first: Ints) -> Ints:
    """Extend the encoder's output `first` (word, its n) to all distinct bits, by Sionna's parity-check matrix.

    Each parity bit beyond the core is the sum of the information bits and core parity bits in its own check.
    """
    encoder = _encoder(block)
    core, first_parity = 4 * encoder.z, block.k - 2 * encoder.z
    fillers = np.zeros((len(bits), encoder.k_ldpc - block.k), np.uint8)
    known = np.concatenate([bits, fillers, first[:, first_parity : first_parity + core]], axis=1)
    checks = encoder.pcm.tocsr()[encoder.n - first_parity : block.distinct_bits - first_parity, : known.shape[1]]
    return np.concatenate([first, (checks @ known.T % 2).T.astype(np.uint8)], axis=1)


def encode(block: CodeBlock, bits: Ints) -> Ints:
    """(word, block.k) to (word, distinct bit)."""
    tf, _ = load()
    encoder = _encoder(block)
    size = max(1, 16 * _CHUNK_VALUES // encoder.n_ldpc)
    sent = _in_chunks(lambda part: encoder(tf.constant(part, tf.float32)), size, bits).astype(np.uint8)
    return sent if encoder.n == block.distinct_bits else _with_later_parity(block, bits, sent)


@functools.lru_cache(maxsize=64)
def _decoder(block: CodeBlock, iterations: int) -> tuple[Any, int]:
    """Sionna's default decoder compiled by XLA, and the number of words that it takes."""
    tf, phy = load()
    encoder = _encoder(block)
    # As Sionna's 5G decoder does, leave out the parity bits beyond the core that are not sent, and their checks.
    checks = max(4 * encoder.z, 2 * encoder.z + block.distinct_bits - block.k)
    pcm = encoder.pcm.tocsr()[:checks, : encoder.k_ldpc + checks]
    with on_cpu():
        decoder = phy.fec.ldpc.LDPCBPDecoder(pcm, hard_out=False, num_iter=iterations, precision=_PRECISION)

    def posteriors(llr: Any) -> Any:
        # That decoder returns the k bits or the sent bits, never both, so this lays out the nodes for its base class.
        punctured, info = 2 * encoder.z, block.k - 2 * encoder.z
        fillers = tf.fill([words, encoder.k_ldpc - block.k], -decoder.llr_max)
        nodes = tf.concat([tf.zeros([words, punctured]), llr[:, :info], fillers, llr[:, info:]], axis=1)
        nodes = tf.pad(nodes, [[0, 0], [0, decoder.num_vns - nodes.shape[1]]])
        out = decoder(nodes)
        return tf.concat([out[:, : block.k], out[:, encoder.k_ldpc :]], axis=1)[:, : punctured + block.distinct_bits]

    words = int(np.clip(_CHUNK_VALUES // block.distinct_bits, 8, 64))
    compiled = tf.function(posteriors, jit_compile=True, autograph=False)
    with on_cpu(), quiet_stderr():
        compiled(tf.zeros([words, block.distinct_bits]))
    return compiled, words


def decode(block: CodeBlock, llr: Real, iterations: int = ITERATIONS) -> tuple[Ints, Real]:
    """LLRs (word, distinct bit) to the decided bits (word, block.k) and the posterior LLRs (word, distinct bit)."""
    compiled, words = _decoder(block, iterations)
    out = _in_chunks(compiled, words, np.pad(llr, ((0, -len(llr) % words), (0, 0))))[: len(llr)]
    return (out[:, : block.k] >= 0).astype(np.uint8), out[:, 2 * block.lifting :]


@functools.cache
def _modem(bits_per_symbol: int) -> tuple[Any, Any]:
    _, phy = load()
    kind = "qam" if bits_per_symbol > 1 else "pam"
    with on_cpu():
        mapper = phy.mapping.Mapper(kind, bits_per_symbol, precision=_PRECISION)
        return mapper, phy.mapping.Demapper("app", kind, bits_per_symbol, precision=_PRECISION)


def modulate(bits: Ints) -> Complex:
    """(word, bit of the symbol, symbol) to (word, symbol)."""
    tf, _ = load()
    mapper, _ = _modem(bits.shape[1])
    in_order = bits.swapaxes(1, 2).reshape(len(bits), -1)
    size = max(1, 16 * _CHUNK_VALUES // in_order.shape[1])
    return _in_chunks(lambda part: mapper(tf.constant(part, tf.float32)), size, in_order)


def demap(bits_per_symbol: int, received: Complex, variance: Real) -> Real:
    """Symbols and their noise variances, both (word, symbol), to exact LLRs (word, bit of the symbol, symbol)."""
    tf, _ = load()
    _, demapper = _modem(bits_per_symbol)
    size = 16 * _CHUNK_VALUES // (bits_per_symbol << bits_per_symbol)
    llr = _in_chunks(
        lambda y, no: demapper(tf.constant(y, tf.complex64), tf.constant(no, tf.float32)),
        size,
        received.reshape(-1, 1),
        variance.reshape(-1, 1),
    )
    return llr.reshape(*received.shape, bits_per_symbol).swapaxes(1, 2)
