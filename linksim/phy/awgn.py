"""One code on the plain AWGN channel, or on known fades."""

import numpy as np

from linksim.montecarlo.seeds import generator
from linksim.numerics.arrays import Ints, Mask, Real
from linksim.numerics.simd.memory import aligned
from linksim.phy.buffers import padded, zeros
from linksim.phy.code import Code
from linksim.phy.codec import Codec, draw_word_indices
from linksim.phy.families import make_codec
from linksim.phy.noise import fill_noise, noise_seeds

_BATCH_BITS = 1 << 18


def awgn_words(code: Code, snr_db: float | Real, count: int, unit: int = 0) -> tuple[Ints, Real]:
    """Sent bits (word, k) and what the demapper gets for them. A `unit` has the same words and noise at any SNR.

    `snr_db` is one number, or (word, 1, padded symbol).
    """
    words, chosen = make_codec(code).words(draw_word_indices(generator(0, unit, "bits"), count, 1)[:, 0])
    noise, received = zeros((count, 1, 2, padded(code.symbols))), aligned((count, 3, padded(code.symbols)), np.float32)
    fill_noise(noise_seeds(generator(0, unit, "noise"), count), code.symbols, noise)
    noise[:, 0] *= np.float32(10 ** (-snr_db / 20))
    np.add(words.symbols(chosen), noise[:, 0], out=received[:, :2])
    received[:, 2:] = 10 ** (snr_db / 10)
    return words.bits[chosen], received


def awgn_errors(codec: Codec, snr_db: float | Real, count: int, unit: int = 0) -> Mask:
    """(word,) which of `awgn_words` the codec gets wrong."""
    sent, received = awgn_words(codec.code, snr_db, count, unit)
    return (codec.decode(codec.demap(received)).bits != sent).any(axis=1)


def fading_errors(code: Code, snr: Real) -> Mask:
    """(word,) which words are wrong at the linear `snr` (word, fade), if symbol i lies on fade i mod fades."""
    fade_of = np.arange(padded(code.symbols)) % snr.shape[1]
    batches = np.array_split(10 * np.log10(snr, dtype=np.float32), min(len(snr), 1 + len(snr) * code.n // _BATCH_BITS))
    return np.concatenate(
        [
            awgn_errors(make_codec(code), snr_db[:, None].take(fade_of, axis=2), len(snr_db), unit)
            for unit, snr_db in enumerate(batches)
        ]
    )
