"""The full decoder: layered belief propagation in 16-bit integers.

The check rule is approximate min* (Jones, Valles, Smith and Villasenor, MILCOM 2003): the least reliable input gets
the box-plus of all the others, and every other input gets the box-plus of all.
"""

import numpy as np

from linksim.numerics.arrays import Ints, Real
from linksim.numerics.simd.functions import first_lanes
from linksim.numerics.simd.vector import (
    Vec,
    absolute,
    convert,
    excess,
    filled,
    inline,
    keep_rolled,
    lane_sum,
    load16,
    load32,
    load_like,
    maximum,
    minimum,
    nearest,
    saturated_difference,
    saturated_sum,
    store,
    where,
)
from linksim.numerics.simd.x86 import load_register, load_two_registers, product_over_512, signed_as
from linksim.phy.ldpc.columns import Columns, meets_checks, unmet_share
from linksim.phy.ldpc.graph import CORE_ROWS

_LANES = 32
_ONE = 32  # an LLR of 1
_LLR_MAX = 20  # Sionna's clipping; 31 such terms, the most that a node adds up, fit 16 bits
_KNEE = 104  # ln(1 + e^-x) is close to max(knee - x, 0)^2 / 512, in units of 1 / _ONE
# The mean change of an LLR that the remaining iterations would bring at the present pace. In words that are decoded in
# the end it stays about four times as large.
_LEAST_HEADWAY, _STEADY_LIFTING = 0.25, 64
_FAR_FROM_CODEWORD = 0.125  # share of unmet checks. With fewer, a small change of a few LLRs may still mend the word


@inline
def _box_plus(raised_a: Vec, b: Vec) -> Vec:
    """The magnitude of a [+] b for magnitudes a and b: min(a, b) - ln(1 + e^-|a - b|) + ln(1 + e^-(a + b)).

    Both a and the result are raised by _KNEE. That removes one step from a check's dependency chain.
    """
    near = minimum(excess(raised_a, b), excess(b + 2 * _KNEE, raised_a))  # max(knee - |a - b|, 0)
    far = excess(excess(2 * _KNEE, b), raised_a)  # max(knee - (a + b), 0)
    return minimum(raised_a, b + _KNEE) - product_over_512(near - far, near + far)


@inline
def _load_channel(llr: Real, signs: Real, runs: Ints, fillers: tuple[int, int], line: Real) -> None:
    """Put a word's LLRs in node order into `line`, adding up repeated bits."""
    line[:] = 0.0
    for run in range(len(runs)):
        bit, symbol, node, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        for at in range(0, length, 16):
            sent = first_lanes(load16(llr, (bit, symbol + at)) * load16(signs, (bit, symbol + at)), length - at)
            store(line, node + at, load16(line, node + at) - sent)
    line[fillers[0] : fillers[1]] = _LLR_MAX


@inline
def _quantise(plan: Columns, line: Real) -> None:
    z, nodes = plan.z, plan.nodes
    for column in range(len(plan.unrotate)):
        home = plan.ends[0, column]
        for at in range(0, z, _LANES):
            clipped = minimum(maximum(load32(line, column * z + at), -_LLR_MAX), _LLR_MAX)
            store(nodes, home + at, convert(nearest(clipped * _ONE), np.int16))
        first, second = load32(nodes, home), load32(nodes, home + _LANES)
        store(nodes, home + z, first)
        if plan.part_lanes > _LANES:
            store(nodes, home + z + _LANES, second)


@inline
def _variable_message(plan: Columns, like: Vec, reads: Ints, part: int, edge: int) -> Vec:
    """The variable-to-check message: the LLR without the check's last message, which it overwrites."""
    incoming = load_like(like, plan.nodes, reads[np.uintp(edge)]) - load_like(like, plan.messages, (part, edge, 0))
    store(plan.messages, (part, edge, 0), incoming)
    return incoming


@inline
def _update(plan: Columns, like: Vec, later: int, part: int, first: int, end: int) -> None:
    """One part of a layer, which has the edges from `first` to `end`, in as many lanes as `like` has."""
    reads = plan.reads[np.uintp(later), np.uintp(part)]
    a, b = _variable_message(plan, like, reads, part, first), _variable_message(plan, like, reads, part, first + 1)
    signs, least, others = a ^ b, minimum(absolute(a), absolute(b)), maximum(absolute(a), absolute(b)) + _KNEE
    for edge in range(first + 2, end):
        keep_rolled()
        incoming = _variable_message(plan, like, reads, part, edge)
        size = absolute(incoming)
        signs, least, others = signs ^ incoming, minimum(size, least), _box_plus(others, maximum(size, least))
    others = minimum(others, _LLR_MAX * _ONE + _KNEE)
    others, of_all = others - _KNEE, _box_plus(others, least) - _KNEE
    signs = (signs >> 15) ^ 0x7FFF  # the sign alone, in a number that no LLR equals
    for edge in range(first, end):
        keep_rolled()
        incoming, home = load_like(like, plan.messages, (part, edge, 0)), plan.writes[np.uintp(edge)]
        outgoing = signed_as(where(absolute(incoming) == least, others, of_all), signs ^ incoming)
        store(plan.messages, (part, edge, 0), outgoing)
        store(plan.nodes, home + part * plan.part_lanes, incoming + outgoing)
        if part == 0:
            store(plan.nodes, home + plan.z, incoming + outgoing)


@inline
def _iterate(plan: Columns, later: int) -> None:
    """One pass over all layers. `later` is 0 in the first iteration."""
    for layer in range(0 if later else plan.first_layer, len(plan.layer_starts) - 1):
        first, end = plan.layer_starts[layer], plan.layer_starts[layer + 1]
        # The last part first: what it writes past the column's end is then covered by the copy of the first.
        if plan.whole_parts < len(plan.messages):
            _update(plan, load_register(plan.nodes, 0), later, plan.whole_parts, first, end)
        for part in range(plan.whole_parts - 1, -1, -1):
            _update(plan, load_two_registers(plan.nodes, 0), later, part, first, end)


@inline
def write_posteriors(plan: Columns, llr: Real, runs: Ints, line: Real) -> None:
    z, nodes = plan.z, plan.nodes
    for column in range(len(plan.unrotate)):
        for vector in range(plan.unrotate.shape[1]):
            posterior = convert(load32(nodes, plan.unrotate[column, vector]), np.float32)
            store(line, column * z + vector * _LANES, posterior * (-1 / _ONE))
    for run in range(len(runs)):
        bit, symbol, node, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        for at in range(length):
            llr[bit, symbol + at] = line[node + at]


@inline
def _movement(plan: Columns, columns: int) -> float:
    """By how much the LLRs of the first `columns` have changed on average, since the last call."""
    total = filled(load32(plan.nodes, 0), 0)
    for column in range(columns):
        for at in range(0, plan.z, _LANES):
            keep_rolled()
            now, before = load32(plan.nodes, plan.ends[1, column] + at), load32(plan.kept, (column, at))
            store(plan.kept, (column, at), now)
            change = maximum(saturated_difference(now, before), saturated_difference(before, now))
            total = saturated_sum(total, change & load32(plan.used, at))
    return lane_sum(convert(total, np.float32)) / (columns * plan.z * _ONE)


@inline
def _is_stuck(plan: Columns, movement: float, iterations_left: int) -> bool:
    """Whether the word stands still, or is far from any codeword and hardly moves. Short words move less evenly."""
    if movement * iterations_left > _LEAST_HEADWAY * min(plan.z / _STEADY_LIFTING, 1.0):
        return False
    return movement == 0 or unmet_share(plan) > _FAR_FROM_CODEWORD


@inline
def decode(plan: Columns, llr: Real, signs: Real, runs: Ints, fillers: tuple[int, int], line: Real, most: int) -> int:
    """The iterations that it took. A word that is stuck ends early, and its further iterations count as done."""
    _load_channel(llr, signs, runs, fillers, line)
    _quantise(plan, line)
    plan.messages[:] = 0
    for iteration in range(1, most + 1):
        _iterate(plan, min(iteration - 1, 1))
        if meets_checks(plan, 0):
            return iteration
        movement = _movement(plan, fillers[1] // plan.z + CORE_ROWS)
        if iteration > 1 and _is_stuck(plan, movement, most - iteration):
            break
    return most
