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
from linksim.numerics.simd.x86 import product_over_512, signed_as
from linksim.phy.ldpc.columns import Columns, begin, meets_checks, unmet_share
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
        home = column * plan.column_length
        for at in range(0, z, _LANES):
            clipped = minimum(maximum(load32(line, column * z + at), -_LLR_MAX), _LLR_MAX)
            store(nodes, home + at, convert(nearest(clipped * _ONE), np.int16))
        store(nodes, home + z, load32(nodes, home))


_CheckState = tuple[
    Vec, Vec, Vec
]  # the product of the signs, the least size, and the raised box-plus of the other sizes


@inline
def _variable_message(plan: Columns, like: Vec, later: int, vector: int, edge: int) -> Vec:
    """The variable-to-check message: the LLR without the check's last message, which it overwrites."""
    place = (0, 0, (vector * len(plan.homes) + edge) * _LANES)
    incoming = load_like(like, plan.nodes, plan.offsets[np.uintp(later), np.uintp(vector), np.uintp(edge)])
    if later:
        incoming -= load_like(like, plan.messages, place)
    store(plan.messages, place, incoming)
    return incoming


@inline
def _first_two(plan: Columns, like: Vec, later: int, vector: int, first: int) -> _CheckState:
    a, b = _variable_message(plan, like, later, vector, first), _variable_message(plan, like, later, vector, first + 1)
    return a ^ b, minimum(absolute(a), absolute(b)), maximum(absolute(a), absolute(b)) + _KNEE


@inline
def _add_input(state: _CheckState, incoming: Vec) -> _CheckState:
    (signs, least, others), size = state, absolute(incoming)
    return signs ^ incoming, minimum(size, least), _box_plus(others, maximum(size, least))


@inline
def _store_checks(checks: Ints, vector: int, state: _CheckState) -> None:
    least, others = state[1], minimum(state[2], _LLR_MAX * _ONE + _KNEE)
    signs = (state[0] >> 15) ^ 0x7FFF  # the sign alone, in a number that no LLR equals
    for index, found in enumerate((signs, least, others - _KNEE, _box_plus(others, least) - _KNEE)):
        store(checks, (0, 0, (4 * vector + index) * _LANES), found)


@inline
def _update_checks(plan: Columns, like: Vec, later: int, vector: int, first: int, end: int) -> None:
    """The check-node update of one vector's lanes, over the edges from `first` to `end`."""
    state = _first_two(plan, like, later, vector, first)
    for edge in range(first + 2, end):
        keep_rolled()
        state = _add_input(state, _variable_message(plan, like, later, vector, edge))
    _store_checks(plan.checks, vector, state)


@inline
def _update_checks_twice(plan: Columns, like: Vec, later: int, vector: int, first: int, end: int) -> None:
    """The same for this vector and the next, so that one's box-plus runs while the other's waits."""
    one, two = _first_two(plan, like, later, vector, first), _first_two(plan, like, later, vector + 1, first)
    for edge in range(first + 2, end):
        keep_rolled()
        one = _add_input(one, _variable_message(plan, like, later, vector, edge))
        two = _add_input(two, _variable_message(plan, like, later, vector + 1, edge))
    _store_checks(plan.checks, vector, one)
    _store_checks(plan.checks, vector + 1, two)


@inline
def _update_variables(plan: Columns, like: Vec, vector: int, first: int, end: int) -> None:
    nodes, messages, checks, row, at = plan.nodes, plan.messages, plan.checks, vector * len(plan.homes), vector * _LANES
    signs, least = load_like(like, checks, (0, 0, 4 * at)), load_like(like, checks, (0, 0, 4 * at + _LANES))
    others = load_like(like, checks, (0, 0, 4 * at + 2 * _LANES))
    of_all = load_like(like, checks, (0, 0, 4 * at + 3 * _LANES))
    for edge in range(first, end):
        keep_rolled()
        place, home = (0, 0, (row + edge) * _LANES), plan.homes[np.uintp(edge)]
        incoming = load_like(like, messages, place)
        size = where(absolute(incoming) == least, others, of_all)
        outgoing = signed_as(size, signs ^ incoming)
        store(messages, place, outgoing)
        store(nodes, home + at, incoming + outgoing)
        if vector == 0:
            store(nodes, home + plan.z, incoming + outgoing)


@inline
def _iterate(plan: Columns, later: int) -> None:
    """One pass over all layers. `later` is 0 in the first iteration, which has no earlier messages to subtract."""
    vectors, whole, half = plan.offsets.shape[1], load32(plan.nodes, 0), load16(plan.nodes, 0)
    wide = (plan.z + _LANES // 2 - 1) // _LANES  # half a vector may suffice for the last checks
    for layer in range(0 if later else plan.first_layer, len(plan.layer_starts) - 1):
        first, end = plan.layer_starts[layer], plan.layer_starts[layer + 1]
        for vector in range(0, vectors - 1, 2):
            _update_checks_twice(plan, whole, later, vector, first, end)
        if vectors % 2 and wide == vectors:
            _update_checks(plan, whole, later, vectors - 1, first, end)
        elif vectors % 2:
            _update_checks(plan, half, later, wide, first, end)
        # Last vector first: what it writes past the column's end is then covered by the copy of the first.
        if wide < vectors:
            _update_variables(plan, half, wide, first, end)
        for vector in range(wide - 1, -1, -1):
            _update_variables(plan, whole, vector, first, end)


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
            place = column * plan.column_length + at
            now, before = load32(plan.nodes, place), load32(plan.kept, place)
            store(plan.kept, place, now)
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
    begin(plan)
    for iteration in range(1, most + 1):
        if iteration > 1:  # two calls with a constant, so that each is compiled without the other's branch
            _iterate(plan, 1)
        else:
            _iterate(plan, 0)
        if meets_checks(plan, 0):
            return iteration
        movement = _movement(plan, fillers[1] // plan.z + CORE_ROWS)
        if iteration > 1 and _is_stuck(plan, movement, most - iteration):
            break
    return most
