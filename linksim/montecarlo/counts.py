"""Add counts, and pack them for the way from a worker to the store."""

import functools
import json
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from linksim.montecarlo.job import FIRST_KEPT, FIRST_PREFIX, Counts

# Counts with this prefix are times. They differ from run to run, so they go to the profile and are never stored.
SECONDS_PREFIX = "seconds:"

_WIDE = {"b": "<i8", "i": "<i8", "u": "<i8", "f": "<f8", "c": "<c16"}  # so that no sum overflows
_NO_TRIAL = -1


class Packed(NamedTuple):
    layout: str  # JSON: [name, dtype, shape] of each array. Units share it, so the store keeps it once
    data: bytes  # the arrays' bytes, in that order, under zlib


def add(total: Counts, unit: Counts) -> Counts:
    """The totals after one more unit. Neither argument changes."""
    if not total:
        return dict(unit)
    result = dict(total)
    for name, values in unit.items():
        before = total.get(name)
        if before is None:
            result[name] = values
        elif name.startswith(FIRST_PREFIX):
            if len(before) < FIRST_KEPT:
                result[name] = np.concatenate([before, values])[:FIRST_KEPT]
        elif before.shape == values.shape:
            result[name] = np.asarray(before + values)
        else:
            raise ValueError(f"count {name!r} has shape {before.shape} in one unit and {values.shape} in the next")
    return result


def pack(counts: Counts) -> Packed:
    layout, parts = [], []
    for name, given in counts.items():
        values = np.asarray(given)
        if name.startswith(FIRST_PREFIX):  # padded, so that the layout does not depend on the length
            kept = values[:FIRST_KEPT]
            values = np.full(FIRST_KEPT, _NO_TRIAL)
            values[: len(kept)] = kept
        dtype = _WIDE[values.dtype.kind]
        layout.append((name, dtype, values.shape))
        parts.append(values.astype(dtype, copy=False).tobytes())
    return Packed(_as_json(tuple(layout)), zlib.compress(b"".join(parts), 3))


@functools.lru_cache(maxsize=256)
def _as_json(layout: tuple[tuple[str, str, tuple[int, ...]], ...]) -> str:
    """Equal layouts become one object, which a batch pickles once."""
    return json.dumps(layout)


def unpack(packed: Packed) -> Counts:
    data = bytearray(zlib.decompress(packed.data))
    fields, size = _fields(packed.layout)
    if size != len(data):
        raise ValueError("counts do not fit their layout")
    counts: Counts = {}
    for name, dtype, shape, offset in fields:
        values = np.ndarray(shape, dtype, data, offset)
        counts[name] = values[values != _NO_TRIAL] if name.startswith(FIRST_PREFIX) else values
    return counts


@functools.lru_cache(maxsize=256)
def _fields(layout: str) -> tuple[list[tuple[str, np.dtype[Any], tuple[int, ...], int]], int]:
    fields, offset = [], 0
    for name, dtype, shape in json.loads(layout):
        if dtype not in _WIDE.values():
            raise ValueError(f"unknown type {dtype!r}")
        fields.append((name, np.dtype(dtype), tuple(shape), offset))
        offset += math.prod(shape) * np.dtype(dtype).itemsize
    return fields, offset
