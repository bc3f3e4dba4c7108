"""How the decoders keep a word's LLRs, log P(0) / P(1), with a layer's Z checks in the vector lanes.

A column is stored rotated as the last layer left it, and followed by a copy of its start. So a cyclic shift is one
unaligned load. An LLR of zero counts as a one, as in Sionna.

A layer is updated in parts of two registers, since each step in one would wait for the last. It writes a column
to another place than it reads it from, so the parts are independent.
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
from linksim.numerics.simd.x86 import REGISTER_BYTES
from linksim.phy.buffers import padded, zeros
from linksim.phy.code import CodeBlock
from linksim.phy.ldpc.graph import graph

WATCHED_LAYERS = 2


class Columns(NamedTuple):
    """One thread's memory for one decoder, and the places in `nodes` at which each edge reads and writes."""

    z: int
    lanes: int  # of a vector
    part_lanes: int
    whole_parts: int  # a last part may have only one register
    first_layer: int  # of the first iteration. A layer with two punctured bits sends only zeros at first
    layer_starts: Ints  # (layer + 1,) into the edges
    reads: Ints  # (first iteration / later ones, part, edge)
    check_reads: Ints  # (vector, edge) between iterations
    writes: Ints  # (edge,)
    ends: Ints  # (2, column) where it starts before the first iteration, and after each
    unrotate: Ints  # (column, vector) where to read a column in natural order between iterations
    used: Ints  # (vector * lane,) -1 in the first Z lanes, else 0
    nodes: Ints
    messages: Ints  # (part, edge, lane of the part)
    kept: Ints  # (column, vector * lane) a copy of the columns, to see how far an iteration moves them


def _places(columns: Ints) -> Ints:
    """(edge,) a number for where it writes: not that of its column's edge before it, or of the last for the first."""
    same = columns[:, None] == columns
    earlier, degree = np.tril(same, -1).sum(axis=1), same.sum(axis=1)
    side = np.where((earlier == degree - 1) & (earlier > 0), 2 - earlier % 2, earlier % 2)
    return np.unique(3 * columns + side, return_inverse=True)[1]


def columns_of(block: CodeBlock, dtype: DTypeLike) -> Columns:
    shifts, z, lanes = graph(block).shifts, block.lifting, VECTOR_BYTES // np.dtype(dtype).itemsize
    rows, columns = np.nonzero(shifts >= 0)
    register = REGISTER_BYTES // np.dtype(dtype).itemsize
    starts, part_starts = np.arange(0, z, lanes), np.arange(0, z, 2 * register)
    width = 2 * register if z > register else register
    length = padded(z + 1, lanes) + max(width - lanes, 0)
    edge_shifts, writes = shifts[rows, columns], _places(columns) * length
    first_layer = int(block.k >= 2 * z)  # or else filler bits reach into the punctured columns
    rotation, place = np.zeros((2, shifts.shape[1]), dtype=int)
    reads = np.zeros((2, len(part_starts), len(rows)), dtype=np.int32)
    place[columns] = writes
    place[columns[rows < first_layer]] = writes[rows < first_layer]
    first_places = place.copy()
    for iteration in (0, 1):
        for edge, (column, shift) in enumerate(zip(columns, edge_shifts, strict=True)):
            if iteration or rows[edge] >= first_layer:
                reads[iteration, :, edge] = place[column] + (part_starts + shift - rotation[column]) % z
                rotation[column], place[column] = shift, writes[edge]
    return Columns(
        z,
        lanes,
        width,
        -(-z // register) // 2,
        first_layer,
        np.searchsorted(rows, np.arange(len(shifts) + 1)),
        reads,
        (place[columns] + (starts[:, None] + edge_shifts - rotation[columns]) % z).astype(np.int32),
        writes.astype(np.int32),
        np.array([first_places, place], np.int32),
        (place[:, None] + (starts - rotation[:, None]) % z).astype(np.int32),
        -(np.arange(len(starts) * lanes) < z).astype(dtype),
        zeros((writes.max() + length,), dtype),
        zeros((len(part_starts), len(rows), width), dtype),
        zeros((len(place), len(starts) * lanes), dtype),
    )


@inline
def _unmet_checks(plan: Columns, layer: int, vector: int) -> int:
    parity = filled(load(plan.nodes, 0), 0)
    for edge in range(plan.layer_starts[layer], plan.layer_starts[layer + 1]):
        keep_rolled()
        parity ^= saturated_difference(load(plan.nodes, plan.check_reads[vector, np.uintp(edge)]), 1)
    return count_lanes((parity & load(plan.used, vector * plan.lanes)) < 0)


@inline
def unmet_share(plan: Columns) -> float:
    """Of the checks in the first WATCHED_LAYERS."""
    unmet = 0
    for layer in range(WATCHED_LAYERS):
        for vector in range(len(plan.check_reads)):
            unmet += _unmet_checks(plan, layer, vector)
    return unmet / (WATCHED_LAYERS * plan.z)


@inline
def meets_checks(plan: Columns, first_layer: int) -> bool:
    for layer in range(first_layer, len(plan.layer_starts) - 1):
        for vector in range(len(plan.check_reads)):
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
