"""A first try at each word: layered offset min-sum in 8-bit integers, at 0.4 of the cost of an iteration.

Its result counts only if it is a codeword. A word that converges too slowly restarts in the full decoder, so
min-sum's loss and its error floor do not affect the results.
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
    load,
    load16,
    load64,
    load_like,
    maximum,
    minimum,
    saturated_difference,
    saturated_sum,
    store,
    view,
    where,
)
from linksim.numerics.simd.x86 import signed_as
from linksim.phy.ldpc.columns import WATCHED_LAYERS, Columns, begin, meets_checks, unmet_share

_LANES = 64
_ONE = 4  # an LLR of 1
_OFFSET = 1
# As in the full decoder, one check cannot overrule a bit that the channel is sure of.
_CHANNEL_MAX, _MESSAGE_MAX = 60, 48
_UNMET_FALL = (
    0.06  # the share of the watched checks that is unmet starts at a half, and must fall by this each iteration
)


@inline
def _add(line: Ints, node: int, llr: Vec, count: int) -> None:
    sent = convert(minimum(maximum(llr * -_ONE, -_CHANNEL_MAX), _CHANNEL_MAX), np.int8)
    store(line, node, saturated_sum(load_like(llr, line, node), first_lanes(sent, count)))


@inline
def _load_channel(plan: Columns, llr: Real, signs: Real, runs: Ints, fillers: tuple[int, int], line: Ints) -> None:
    line[:] = 0
    for run in range(len(runs)):
        bit, symbol, node, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        whole = length - length % _LANES  # the padding of `llr` has no room for a last vector of that size
        for at in range(0, whole, _LANES):
            _add(line, node + at, load64(llr, (bit, symbol + at)) * load64(signs, (bit, symbol + at)), _LANES)
        for at in range(whole, length, 16):
            _add(line, node + at, load16(llr, (bit, symbol + at)) * load16(signs, (bit, symbol + at)), length - at)
    line[fillers[0] : fillers[1]] = 127
    for column in range(len(plan.unrotate)):
        home = column * plan.column_length
        for at in range(0, plan.z, _LANES):
            store(plan.nodes, home + at, load(line, column * plan.z + at))
        store(plan.nodes, home + plan.z, load(line, column * plan.z))


@inline
def _iterate(plan: Columns, later: int) -> None:
    nodes, messages, checks, vectors = plan.nodes, plan.messages, plan.checks, plan.offsets.shape[1]
    for layer in range(0 if later else plan.first_layer, len(plan.layer_starts) - 1):
        first, end = plan.layer_starts[layer], plan.layer_starts[layer + 1]
        for vector in range(vectors):
            signs = filled(load(nodes, 0), 0)
            least = second = filled(view(signs, np.uint8), _MESSAGE_MAX + _OFFSET)
            for edge in range(first, end):
                keep_rolled()
                incoming = load(nodes, plan.offsets[np.uintp(later), np.uintp(vector), np.uintp(edge)])
                if later:
                    incoming = saturated_difference(incoming, load(messages, (vector, edge, 0)))
                store(messages, (vector, edge, 0), incoming)
                size = view(absolute(incoming), np.uint8)
                signs, least, second = signs ^ incoming, minimum(size, least), minimum(second, maximum(size, least))
            store(checks, (vector, 0, 0), signs)
            store(checks, (vector, 1, 0), view(least, np.int8))
            store(checks, (vector, 2, 0), view(excess(second, _OFFSET), np.int8))
            store(checks, (vector, 3, 0), view(excess(least, _OFFSET), np.int8))
        for vector in range(vectors - 1, -1, -1):
            signs, weakest = load(checks, (vector, 0, 0)), load(checks, (vector, 1, 0))
            others, of_all = load(checks, (vector, 2, 0)), load(checks, (vector, 3, 0))
            for edge in range(first, end):
                keep_rolled()
                incoming, home = load(messages, (vector, edge, 0)), plan.homes[np.uintp(edge)]
                chosen = where(absolute(incoming) == weakest, others, of_all)
                outgoing = signed_as(chosen, (signs ^ incoming) | 1)
                store(messages, (vector, edge, 0), outgoing)
                store(nodes, home + vector * _LANES, saturated_sum(incoming, outgoing))
                if vector == 0:
                    store(nodes, home + plan.z, saturated_sum(incoming, outgoing))


@inline
def attempt(plan: Columns, llr: Real, signs: Real, runs: Ints, fillers: tuple[int, int], line: Ints, most: int) -> int:
    """The iterations after which the word met all checks, or 0."""
    _load_channel(plan, llr, signs, runs, fillers, line)
    begin(plan)
    for iteration in range(1, most + 1):
        if iteration > 1:  # two calls with a constant, so that each is compiled without the other's branch
            _iterate(plan, 1)
        else:
            _iterate(plan, 0)
        unmet = unmet_share(plan)
        if not unmet and meets_checks(plan, WATCHED_LAYERS):
            return iteration
        if unmet > 0.5 - _UNMET_FALL * iteration:
            break
    return 0
