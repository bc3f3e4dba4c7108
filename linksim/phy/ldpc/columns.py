"""How the decoders keep a word's LLRs, log P(0) / P(1), with a layer's Z checks in the vector lanes.

A column is stored rotated as the last layer left it, followed by a copy of its first vector. So every store is
aligned, and a cyclic shift is one unaligned load. An LLR of zero counts as a one, as in Sionna.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from linksim.numerics.arrays import Ints
from linksim.numerics.simd.vector import (
    VECTOR_BYTES,
    convert,
    count_lanes,
    filled,
    inline,
    keep_rolled,
    load,
    saturated_difference,
    store,
)
from linksim.phy.buffers import padded, zeros
from linksim.phy.code import CodeBlock
from linksim.phy.ldpc.graph import graph

WATCHED_LAYERS = 2


class Columns(NamedTuple):
    """One thread's memory for one decoder, and the offsets at which each edge reads it."""

    z: int
    lanes: int
    column_length: int
    first_layer: int  # of the first iteration. A layer with two punctured bits sends only zeros at first
    layer_starts: Ints  # (layer + 1,) into the edges
    offsets: Ints  # (3, vector, edge) where an edge reads: first iteration, later ones, between iterations
    homes: Ints  # (edge,) where its column starts
    unrotate: Ints  # (column, vector) where to read a column in natural order between iterations
    used: Ints  # (vector * lane,) -1 in the first Z lanes, else 0
    nodes: Ints  # (column * column_length,)
    messages: Ints  # (vector, edge, lane)
    kept: Ints  # a copy of the nodes, to see how far an iteration moves them
    checks: Ints  # (vector, 4, lane) the current layer's check-node results


def columns_of(block: CodeBlock, dtype: DTypeLike) -> Columns:
    shifts, z, lanes = graph(block).shifts, block.lifting, VECTOR_BYTES // np.dtype(dtype).itemsize
    rows, columns = np.nonzero(shifts >= 0)
    edge_shifts = shifts[rows, columns]
    first_layer = int(block.k >= 2 * z)  # or else filler bits reach into the punctured columns
    rotation = np.zeros(shifts.shape[1], dtype=int)
    turns = np.zeros((3, len(rows)), dtype=int)
    for iteration in (0, 1):
        for edge, (column, shift) in enumerate(zip(columns, edge_shifts, strict=True)):
            if iteration or rows[edge] >= first_layer:
                turns[iteration, edge], rotation[column] = shift - rotation[column], shift
    turns[2] = edge_shifts - rotation[columns]
    length, starts = padded(z + 1, lanes), np.arange(0, z, lanes)
    return Columns(
        z,
        lanes,
        length,
        first_layer,
        np.searchsorted(rows, np.arange(len(shifts) + 1)),
        (columns * length + (turns[:, None] + starts[:, None]) % z).astype(np.int32),
        (columns * length).astype(np.int32),
        (np.arange(len(rotation))[:, None] * length + (starts - rotation[:, None]) % z).astype(np.int32),
        -(np.arange(len(starts) * lanes) < z).astype(dtype),
        zeros((len(rotation) * length,), dtype),
        zeros((len(starts), len(rows), lanes), dtype),
        zeros((len(rotation) * length,), dtype),
        zeros((len(starts), 4, lanes), dtype),
    )


@inline
def begin(plan: Columns) -> None:
    """Clear the messages of what the first iteration leaves out."""
    for vector in range(len(plan.messages)):
        for edge in range(plan.layer_starts[plan.first_layer]):
            keep_rolled()
            store(plan.messages, (vector, edge, 0), filled(load(plan.nodes, 0), 0))


@inline
def _unmet_checks(plan: Columns, layer: int, vector: int) -> int:
    parity = filled(load(plan.nodes, 0), 0)
    for edge in range(plan.layer_starts[layer], plan.layer_starts[layer + 1]):
        keep_rolled()
        parity ^= saturated_difference(load(plan.nodes, plan.offsets[2, vector, np.uintp(edge)]), 1)
    return count_lanes((parity & load(plan.used, vector * plan.lanes)) < 0)


@inline
def unmet_share(plan: Columns) -> float:
    """Of the checks in the first WATCHED_LAYERS."""
    unmet = 0
    for layer in range(WATCHED_LAYERS):
        for vector in range(len(plan.messages)):
            unmet += _unmet_checks(plan, layer, vector)
    return unmet / (WATCHED_LAYERS * plan.z)


@inline
def meets_checks(plan: Columns, first_layer: int) -> bool:
    for layer in range(first_layer, len(plan.layer_starts) - 1):
        for vector in range(len(plan.messages)):
            if _unmet_checks(plan, layer, vector):
                return False
    return True


@inline
def decide(plan: Columns, columns: int, bits: Ints) -> None:
    """Write the bits of the first `columns` to `bits`, which is padded."""
    for column in range(columns):
        for vector in range(plan.unrotate.shape[1]):
            ones = load(plan.nodes, plan.unrotate[column, vector]) <= 0
            store(bits, column * plan.z + vector * plan.lanes, convert(ones, np.uint8))
