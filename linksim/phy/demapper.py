"""Exact bit LLRs, log P(1) / P(0), of equalised QAM symbols.

For y = s + n, the LLR is log(sum of exp(-|y - s|^2 / variance) over the s whose bit is 1, over that sum for a 0).

`received` is (word, 3, padded symbol): the real part, the imaginary part and 1 / noise variance of each symbol.
LLRs are (word, bit of the symbol, padded symbol). They are exact up to a size of 35, past the decoders' clipping.
"""

import numpy as np

from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.simd.functions import exp, log, log_ratio
from linksim.numerics.simd.vector import (
    NO_ALLOCATION,
    Vec,
    absolute,
    count_lanes,
    filled,
    inline,
    keep_rolled,
    load16,
    maximum,
    minimum,
    nearest,
    store,
    where,
)
from linksim.numerics.simd.x86 import WIDE, load_two_registers
from linksim.phy.buffers import padded, scratch
from linksim.phy.qam import axis_bits, half_spacing

WEIGHTS_SHAPE = (3, 32, 16)  # of a workspace: (re/im/spare, level, lane)
_LARGE_LLR = 15.0  # from an LLR of this size on, exp(-LLR) is lost in rounding
_ALIGNED = 1e-6  # a partner's gain with less imaginary part than this, relatively, leaves the two axes independent


@inline
def _levels(bits_per_symbol: int, axis: int) -> int:
    return 1 << axis_bits(bits_per_symbol, axis)


@inline
def _level(index: int, levels: int, scale: float) -> float:
    """Levels count down from the highest."""
    return (levels - 1 - 2 * index) * scale


@inline
def _least_square(x: Vec, levels: int, scale: float) -> Vec:
    """The squared distance to the nearest level."""
    odd = 2.0 * nearest(x * (0.5 / scale) - 0.5) + 1.0
    error = x - minimum(maximum(odd, 1 - levels), levels - 1) * scale
    return error * error


@inline
def _likelihood(x: Vec, level: float, least: Vec, precision: Vec) -> Vec:
    error = x - level
    return exp(minimum(least - error * error, 0.0) * precision)


@inline
def _write_llrs(weights: Real, axis: int, llr: Real, word: int, at: int) -> None:
    """Turn one axis's likelihoods per level, weights[axis] (level, lane), into LLRs. It overwrites them.

    The last bit runs 1, 0, 0, 1 over the levels. Adding neighbours leaves the same pattern for the bit before it,
    down to the sign bit, which runs 0, 1.
    """
    for place in range(axis_bits(llr.shape[1], axis) - 1, -1, -1):
        ones = zeros = filled(load16(weights, (axis, 0, 0)), 0.0)
        for pair in range(1 << place):
            side = pair & 1 if place else 1
            one = load16(weights, (axis, 2 * pair + side, 0))
            zero = load16(weights, (axis, 2 * pair + 1 - side, 0))
            zeros, ones = zeros + zero, ones + one
            store(weights, (axis, pair, 0), zero + one)
        store(llr, (word, 2 * place + axis, at), log(ones / zeros))


@inline
def _four_levels(received: Real, word: int, symbols: int, llr: Real) -> None:
    """The LLRs of 16-QAM in closed form: the max-log values, and what they leave out."""
    scale = half_spacing(4)
    # exp_step = exp(-last_step) is kept while the noise variance stays the same.
    last_step = exp_step = filled(load_two_registers(llr, (0, 0, 0)), -1.0)
    for start in range(0, symbols, WIDE):
        at = min(start, llr.shape[2] - WIDE)
        precision = load_two_registers(received, (word, 2, at))
        step = precision * (8.0 * scale * scale)
        for axis in range(2):
            keep_rolled()
            x = load_two_registers(received, (word, axis, at))
            # Log-likelihoods: of the inner level over its mirror image, and of the outer level over the inner one
            inner = absolute(x) * precision * (4.0 * scale)
            outer = inner - step
            first, second = inner + maximum(outer, 0.0), outer
            if count_lanes(minimum(inner, absolute(outer)) < _LARGE_LLR):
                if count_lanes(last_step == step) < WIDE:
                    last_step, exp_step = step, exp(0.0 - step)
                exp_inner = exp(0.0 - inner)
                first += log_ratio(1.0 + exp(0.0 - absolute(outer)), 1.0 + exp_inner * exp_step)
                second += log_ratio(1.0 - exp_inner * (1.0 - exp_inner), 1.0)
            store(llr, (word, axis, at), where(x < 0.0, first, 0.0 - first))
            store(llr, (word, 2 + axis, at), second)


@inline
def demap_word(received: Real, word: int, symbols: int, weights: Real, llr: Real) -> None:
    levels, scale = _levels(llr.shape[1], 0), half_spacing(llr.shape[1])
    if levels == 4 and llr.shape[2] >= WIDE:
        _four_levels(received, word, symbols, llr)
        return
    for at in range(0, symbols, 16):
        precision = load16(received, (word, 2, at))
        for axis in range(min(2, llr.shape[1])):
            x = load16(received, (word, axis, at))
            if levels == 2:
                store(llr, (word, axis, at), x * precision * (-4.0 * scale))
                continue
            least = _least_square(x, levels, scale)
            for index in range(levels):
                store(weights, (axis, index, 0), _likelihood(x, _level(index, levels, scale), least, precision))
            _write_llrs(weights, axis, llr, word, at)


@kernel(**NO_ALLOCATION)
def _gaussian(received: Real, symbols: int, weights: Real, llr: Real) -> None:
    for word in range(len(llr)):
        demap_word(received, word, symbols, weights, llr)


@inline
def _mirror(gray: bool, other: int, others: int) -> float:
    """The sign that Gray superposition gives a symbol when its partner has the level `other`."""
    return -1.0 if gray and others > 1 and other % 2 == 0 else 1.0


@inline
def _per_axis(
    received: Real, word: int, at: int, step: float, partner: int, gray: bool, weights: Real, llr: Real
) -> None:
    """LLRs beside a partner with a real gain and `partner` bits per symbol. `step` is half its level spacing."""
    levels, scale = _levels(llr.shape[1], 0), half_spacing(llr.shape[1])
    precision = load16(received, (word, 2, at))
    for axis in range(min(2, llr.shape[1])):
        x, others = load16(received, (word, axis, at)), _levels(partner, axis)
        least = filled(x, np.inf)
        for other in range(others):
            least = minimum(least, _least_square(x - _level(other, others, step), levels, scale))
        for index in range(levels):
            total = filled(x, 0.0)
            for other in range(others):
                own = _level(index, levels, scale * _mirror(gray, other, others))
                total += _likelihood(x, own + _level(other, others, step), least, precision)
            store(weights, (axis, index, 0), total)
        _write_llrs(weights, axis, llr, word, at)


@inline
def _rotated(
    received: Real, word: int, at: int, step: complex, partner: int, gray: bool, weights: Real, llr: Real
) -> None:
    """The same for a complex `step`. Given the partner's symbol, the two axes are independent again."""
    levels_re, levels_im, scale = _levels(llr.shape[1], 0), _levels(llr.shape[1], 1), half_spacing(llr.shape[1])
    others_re, others_im = _levels(partner, 0), _levels(partner, 1)
    re, im, precision = (
        load16(received, (word, 0, at)),
        load16(received, (word, 1, at)),
        load16(received, (word, 2, at)),
    )
    best = filled(re, np.inf)
    for other_re in range(others_re):
        for other_im in range(others_im):
            shift = step * complex(_level(other_re, others_re, 1.0), _level(other_im, others_im, 1.0))
            distance = _least_square(re - shift.real, levels_re, scale) + _least_square(
                im - shift.imag, levels_im, scale
            )
            best = minimum(best, distance)

    weights[:2, :levels_re] = 0.0
    for other_re in range(others_re):
        for other_im in range(others_im):
            shift = step * complex(_level(other_re, others_re, 1.0), _level(other_im, others_im, 1.0))
            x, y = re - shift.real, im - shift.imag
            scale_x, scale_y = (
                scale * _mirror(gray, other_re, others_re),
                scale * _mirror(gray, other_im, others_im),
            )
            least_x = _least_square(x, levels_re, scale)
            sum_x = sum_y = filled(x, 0.0)
            for index in range(levels_re):
                along_x = _likelihood(x, _level(index, levels_re, scale_x), least_x, precision)
                store(weights, (2, index, 0), along_x)
                sum_x += along_x
            for index in range(levels_im):
                along_y = _likelihood(y, _level(index, levels_im, scale_y), best - least_x, precision)
                store(weights, (1, index, 0), load16(weights, (1, index, 0)) + along_y * sum_x)
                sum_y += along_y
            for index in range(levels_re):
                store(weights, (0, index, 0), load16(weights, (0, index, 0)) + load16(weights, (2, index, 0)) * sum_y)
    for axis in range(2):
        _write_llrs(weights, axis, llr, word, at)


@kernel(**NO_ALLOCATION)
def _joint(
    received: Real, edges: Ints, gains: Complex, partner_bits: Ints, gray: Mask, weights: Real, llr: Real
) -> None:
    for word in range(len(llr)):
        if partner_bits[word] == 0:
            demap_word(received, word, edges[-1], weights, llr)
            continue
        for fade in range(len(edges) - 1):
            step = gains[word, fade] * half_spacing(partner_bits[word])
            for at in range(edges[fade], edges[fade + 1], 16):
                if abs(step.imag) <= _ALIGNED * abs(step.real):
                    _per_axis(received, word, at, step.real, partner_bits[word], gray[word], weights, llr)
                else:
                    _rotated(received, word, at, step, partner_bits[word], gray[word], weights, llr)


def _buffers(words: int, bits_per_symbol: int, symbols: int) -> tuple[Real, Real]:
    return scratch("weights", WEIGHTS_SHAPE), scratch("llr", (words, bits_per_symbol, padded(symbols)))


def demap_gaussian(received: Real, bits_per_symbol: int, symbols: int) -> Real:
    """LLRs for received = symbol + Gaussian noise. They are valid until the next call."""
    weights, llr = _buffers(len(received), bits_per_symbol, symbols)
    _gaussian(received, symbols, weights, llr)
    return llr


def demap_joint(
    received: Real, bits_per_symbol: int, edges: Ints, gains: Complex, partner_bits: Ints, gray: Mask | None = None
) -> Real:
    """LLRs for received = symbol + gain * another QAM symbol + Gaussian noise. They are valid until the next call.

    Fade f covers the symbols from edges[f] to edges[f + 1]. `gains` is (word, fade). `partner_bits` (word,) is the
    other constellation's bits per symbol, or 0 where there is none. `gray` (word,) says where it mirrors this one.
    """
    weights, llr = _buffers(len(received), bits_per_symbol, int(edges[-1]))
    _joint(received, edges, gains, partner_bits, np.zeros(len(llr), bool) if gray is None else gray, weights, llr)
    return llr
