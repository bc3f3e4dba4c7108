"""A slot's fast case: one subcarrier in each lane. The channel and the combiners of an element never reach memory.

The kernels go through each OFDM symbol from its first subcarrier. A last vector that hangs over the band has a channel
of 0, and the next symbol overwrites what it stores. They compute in the precision of the `Grid`'s arrays.
"""

from typing import NamedTuple

import numpy as np

from linksim.link.kernels.fused_stage import Workspace, demap_and_decode
from linksim.link.receiver.replicas import AS_NOISE, SENT, SLICED, SOFT
from linksim.link.transmitter import NEGLIGIBLE
from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.numerics.jit import kernel
from linksim.numerics.linalg.vector_gram_schmidt import LANES, entry_of, put, squared_norm
from linksim.numerics.simd.clock import ticks
from linksim.numerics.simd.functions import add_product
from linksim.numerics.simd.vector import (
    NO_ALLOCATION,
    VECTOR_BYTES,
    Vec,
    convert,
    filled,
    inline,
    keep_rolled,
    lane_numbers,
    lane_sum,
    load8,
    load16,
    load_like,
    prefetch,
    split_pairs,
    square_root,
    store,
    where,
)
from linksim.phy.noise import frame_noise

TOLD, FACTOR, LEFT = range(3)  # the error's power; and for the rates, |factor|^2 and the power left: see `PortEstimate`
_Pair = tuple[Vec, Vec]  # re and im


class Nodes(NamedTuple):
    """H V sqrt(p) at one receiver."""

    planes: Real  # (frame, antenna, stream, node, re/im, subcarrier), with zeros up to a whole vector
    in_time: Real  # (data symbol, node)


class Grid(NamedTuple):
    """What the kernels read of one receiver."""

    true: Nodes
    known: Nodes
    errors: Real  # (frame, data symbol, stream, TOLD/FACTOR/LEFT, group), at the streams' powers
    subcarriers: int
    group: int  # its subcarriers
    groups: Ints  # (subcarrier,) the number of its group
    combiners: Complex  # (frame * element, stage, antenna) the scheme's, unless they are MMSE combiners
    # (vector, antenna, re/im, lane): each stream's known channel, then a vector of scratch for each, and then a given u
    work: Real


class Symbols(NamedTuple):
    """As in `Transmission` and `Replicas`."""

    levels: Ints
    half_spacings: Real
    rebuilt: Real
    kinds: Ints


@kernel(**NO_ALLOCATION)
def to_planes(at_nodes: Real, amplitudes: Real, planes: Real) -> None:
    """`StreamEstimates.at_nodes`, as pairs of re and im, times the `amplitudes` (frame, stream, subcarrier).

    The result is `Nodes.planes`.
    """
    (frames, antennas, streams, nodes, _, length), subcarriers = planes.shape, amplitudes.shape[2]
    zero = filled(load16(planes, (0, 0, 0, 0, 0, 0)), 0.0)
    for frame in range(frames):
        for antenna in range(antennas):
            for stream in range(streams):
                for node in range(nodes):
                    given, out = at_nodes[frame, antenna, stream, node], planes[frame, antenna, stream, node]
                    sizes = amplitudes[frame, stream]
                    store(out, (0, length - LANES), zero)
                    store(out, (1, length - LANES), zero)
                    for at in range(0, subcarriers, 4):  # a resource block has 12
                        keep_rolled()
                        re, im = split_pairs(load8(given, 2 * at))
                        store(out, (0, at), re * load_like(re, sizes, at))
                        store(out, (1, at), im * load_like(re, sizes, at))


@inline
def _channel(nodes: Nodes, frame: int, symbol: int, stream: int, antenna: int, at: int) -> _Pair:
    planes = nodes.planes
    re = im = filled(load16(planes, (0, 0, 0, 0, 0, 0)), 0.0)
    for node in range(planes.shape[3]):
        keep_rolled()
        weight = nodes.in_time[np.uintp(symbol), node]
        re += load16(planes, (frame, antenna, stream, node, 0, at)) * weight
        im += load16(planes, (frame, antenna, stream, node, 1, at)) * weight
    return re, im


@inline
def _load(nodes: Nodes, frame: int, symbol: int, stream: int, at: int, work: Real, vector: int) -> None:
    for antenna in range(work.shape[1]):
        keep_rolled()
        re, im = _channel(nodes, frame, symbol, stream, antenna, at)
        put(work, vector, antenna, re, im)


@inline
def _prefetch(nodes: Nodes, frame: int, symbol: int) -> None:
    """A part of that frame's planes for each data symbol, so that all of them are in the cache when it begins."""
    _, antennas, streams, count, _, length = nodes.planes.shape
    part = antennas * streams * count * 2 * length // len(nodes.in_time) + 1
    for at in range(symbol * part, (symbol + 1) * part, VECTOR_BYTES // nodes.planes.itemsize):
        keep_rolled()
        prefetch(nodes.planes, (frame, 0, 0, 0, 0, at))


@inline
def _error(grid: Grid, frame: int, symbol: int, stream: int, kind: int, at: int) -> Vec:
    """The value of each lane's group."""
    by_group = grid.errors[np.uintp(frame), np.uintp(symbol), np.uintp(stream), kind]
    group = grid.groups[np.uintp(at)]
    lanes = lane_numbers(load16(grid.work, (0, 0, 0, 0)))
    values = filled(lanes, by_group[np.uintp(group)])
    while (group + 1) * grid.group < at + LANES and group + 1 < len(by_group):
        group += 1
        values = where(lanes < group * grid.group - at, values, by_group[np.uintp(group)])
    return values


@inline
def _noise(grid: Grid, frame: int, symbol: int, kind: int, at: int) -> Vec:
    """With the errors of all streams."""
    noise = filled(load16(grid.work, (0, 0, 0, 0)), 1.0)
    for stream in range(grid.errors.shape[2]):
        keep_rolled()
        noise += _error(grid, frame, symbol, stream, kind, at)
    return noise


@inline
def _dot(work: Real, first: int, second: int) -> _Pair:
    """first^H second."""
    re = im = filled(load16(work, (0, 0, 0, 0)), 0.0)
    for antenna in range(work.shape[1]):
        keep_rolled()
        (a, b), (x, y) = entry_of(work, first, antenna), entry_of(work, second, antenna)
        re, im = re + (a * x + b * y), im + (a * y - b * x)
    return re, im


@inline
def _mmse(work: Real, own: int, left: Real, noise: Vec) -> int:
    """The vector of `work` that then holds u ~ C^-1 h, where C has the share `left` (stream,) of each other stream.

    The streams join C one at a time, by the Sherman-Morrison formula. The scratch holds C^-1 times those to come.
    """
    streams, solved = len(left), 0  # where C^-1 H begins: at H itself, while C is white
    for joining in range(streams):
        keep_rolled()
        if left[joining] > 0 and joining != own:
            scale = -left[joining] / (noise + left[joining] * _dot(work, joining, solved + joining)[0])
            for other in range(streams):
                keep_rolled()
                if other == own or (other > joining and left[other] > 0):
                    a, b = _dot(work, joining, solved + other)
                    a, b = a * scale, b * scale
                    for antenna in range(work.shape[1]):
                        keep_rolled()
                        x, y = entry_of(work, solved + joining, antenna)
                        re, im = entry_of(work, solved + other, antenna)
                        re, im = add_product(re, im, a, b, x, y)
                        put(work, streams + other, antenna, re, im)
            solved = streams
    return solved + own


@inline
def _to_unit_norm(work: Real, vector: int) -> Vec:
    norm = squared_norm(work, vector)
    return where(norm > 0, 1.0 / square_root(norm), 0.0)


@inline
def _gain(work: Real, u: int, stream: int, unit: Vec) -> _Pair:
    """u^H h, if `unit` brings u to norm 1. Scaling the result and not u lets the CPU overlap the division."""
    re, im = _dot(work, u, stream)
    return re * unit, im * unit


@inline
def _given_combiner(grid: Grid, draw: int, stage: int) -> int:
    """As `_mmse`."""
    u, combiners = grid.work[len(grid.work) - 1], grid.combiners
    for lane in range(LANES):
        row = np.uintp(min(draw + lane, len(combiners) - 1))
        for antenna in range(len(u)):
            keep_rolled()
            weight = combiners[row, np.uintp(stage), antenna]
            u[antenna, 0, lane], u[antenna, 1, lane] = weight.real, weight.imag
    return len(grid.work) - 1


@inline
def _sent(symbols: Symbols, stream: int, frame: int, at: int) -> _Pair:
    size = symbols.half_spacings[np.uintp(frame), np.uintp(stream)]
    re, im = load16(symbols.levels, (stream, frame, 0, at)), load16(symbols.levels, (stream, frame, 1, at))
    return convert(re, np.float32) * size, convert(im, np.float32) * size


@kernel(**NO_ALLOCATION)
def propagate(grid: Grid, symbols: Symbols, seeds: Ints, samples: Real) -> None:
    """y = H V sqrt(p) s + n, into `samples` (frame, antenna, re/im, padded element)."""
    (frames, antennas, streams), data_symbols = grid.true.planes.shape[:3], len(grid.true.in_time)
    for frame in range(frames):
        y = samples[frame]
        frame_noise(seeds, frame, data_symbols * grid.subcarriers, y)
        for symbol in range(data_symbols):
            _prefetch(grid.true, frame + 1, symbol)
            for at in range(0, grid.subcarriers, LANES):
                element = symbol * grid.subcarriers + at
                for antenna in range(antennas):
                    re, im = load16(y, (antenna, 0, element)), load16(y, (antenna, 1, element))
                    for stream in range(streams):
                        keep_rolled()
                        (a, b), s = (
                            _channel(grid.true, frame, symbol, stream, antenna, at),
                            _sent(symbols, stream, frame, element),
                        )
                        re, im = add_product(re, im, convert(a, np.float32), convert(b, np.float32), s[0], s[1])
                    store(y, (antenna, 0, element), re)
                    store(y, (antenna, 1, element), im)


class ReceiverStages(NamedTuple):
    """One receiver's, for `rate`."""

    first: int  # on the layout's stage axis
    streams: Ints  # (stage,)
    mmse_shares: Real  # (stage, stream) see `combiners.mmse_shares`
    left: Real  # (frame or 1, stage of the layout, stream) see `Layout.left`


class Rated(NamedTuple):
    """What `rate` finds. A draw is frame * elements + element, and the first two have a vector of spare draws."""

    sinr: Real  # (stage, draw)
    gains: Real  # (stage, stream, draw) |u^H H V| sqrt(p)
    summed: Real  # (frame, stage, stream) their squares, over each frame's elements
    miss: Real  # (stream, miss/whole, frame) see `Reception.estimate_miss`


@kernel(**NO_ALLOCATION)
def rate(grid: Grid, stages: ReceiverStages, sums: Real, out: Rated) -> None:
    """The SINR formula behind the scheme's combiners. `sums` (stage + 2, stream, lane) is scratch."""
    work, (frames, _, streams), count = grid.work, grid.true.planes.shape[:3], len(stages.streams)
    data_symbols, zero = len(grid.true.in_time), filled(load16(work, (0, 0, 0, 0)), 0.0)
    for frame in range(frames):
        left = stages.left[min(frame, len(stages.left) - 1)]
        for row in range(count + 2):
            for stream in range(streams):
                store(sums, (row, stream, 0), zero)
        for symbol in range(data_symbols):
            _prefetch(grid.true, frame + 1, symbol)
            _prefetch(grid.known, frame + 1, symbol)
            for at in range(0, grid.subcarriers, LANES):
                draw = (frame * data_symbols + symbol) * grid.subcarriers + at
                for stream in range(streams):
                    _load(grid.known, frame, symbol, stream, at, work, stream)
                    miss, whole = load16(sums, (count, stream, 0)), load16(sums, (count + 1, stream, 0))
                    for antenna in range(work.shape[1]):
                        keep_rolled()
                        (a, b), (x, y) = (
                            _channel(grid.true, frame, symbol, stream, antenna, at),
                            entry_of(work, stream, antenna),
                        )
                        miss, whole = miss + ((a - x) * (a - x) + (b - y) * (b - y)), whole + (a * a + b * b)
                    store(sums, (count, stream, 0), miss)
                    store(sums, (count + 1, stream, 0), whole)
                told, floor = _noise(grid, frame, symbol, TOLD, at), _noise(grid, frame, symbol, LEFT, at)
                for stage in range(count):
                    own, place = stages.streams[stage], np.uintp(stages.first + stage)
                    if len(grid.combiners):
                        u = _given_combiner(grid, draw, stage)
                    else:
                        u = _mmse(work, own, stages.mmse_shares[stage], told)
                    signal, noise, unit = zero, floor, _to_unit_norm(work, u)
                    for stream in range(streams):
                        re, im = _gain(work, u, stream, unit)
                        power = (re * re + im * im) * _error(grid, frame, symbol, stream, FACTOR, at)
                        signal, noise = power if stream == own else signal, noise + power * left[place, stream]
                        store(sums, (stage, stream, 0), load16(sums, (stage, stream, 0)) + power)
                        store(out.gains, (place, stream, draw), square_root(power))
                    store(out.sinr, (place, draw), signal / noise)
        for stream in range(streams):
            for stage in range(count):
                out.summed[frame, stages.first + stage, stream] = lane_sum(load16(sums, (stage, stream, 0)))
            for kind in range(2):
                out.miss[stream, kind, frame] = lane_sum(load16(sums, (count + kind, stream, 0)))


class Recipe(NamedTuple):
    """How one stage combines and cancels."""

    stream: int
    given: int  # the stage in `Grid.combiners`, or -1 for an MMSE combiner
    shares: Real  # (frame, stream) of each stream's power that an MMSE combiner allows for
    exact: Mask  # (frame, stream) subtracted through the true channel


@inline
def _single(pair: _Pair) -> _Pair:
    return convert(pair[0], np.float32), convert(pair[1], np.float32)


@inline
def _equalise_word(
    grid: Grid, recipe: Recipe, symbols: Symbols, samples: Real, frames: Ints, word: int, out: Real
) -> None:
    """As `linear_detector.equalise`, into `out` (re/im/SINR, padded element)."""
    work, streams, data_symbols, own = grid.work, grid.true.planes.shape[2], len(grid.true.in_time), recipe.stream
    frame, coming = frames[word], frames[min(word + 1, len(frames) - 1)]
    shares, kinds, exact = recipe.shares[frame], symbols.kinds[frame], recipe.exact[frame]
    for symbol in range(data_symbols):
        _prefetch(grid.known, coming, symbol)
        for at in range(0, grid.subcarriers, LANES):
            element = symbol * grid.subcarriers + at
            for stream in range(streams):
                _load(grid.known, frame, symbol, stream, at, work, stream)
            told = _noise(grid, frame, symbol, TOLD, at)
            if recipe.given < 0:
                u = _mmse(work, own, shares, told)
            else:
                u = _given_combiner(grid, frame * data_symbols * grid.subcarriers + element, recipe.given)

            re = im = variance = filled(load16(out, (0, 0)), 0.0)
            for antenna in range(work.shape[1]):
                keep_rolled()
                a, b = _single(entry_of(work, u, antenna))
                x, y = load16(samples, (frame, antenna, 0, element)), load16(samples, (frame, antenna, 1, element))
                re, im = add_product(re, im, a, 0.0 - b, x, y)
                prefetch(samples, (coming, antenna, 0, element))
                prefetch(samples, (coming, antenna, 1, element))
            unit = _to_unit_norm(work, u)
            re, im = re * convert(unit, np.float32), im * convert(unit, np.float32)
            for stream in range(streams):
                if stream == own:
                    continue
                if exact[stream]:
                    _load(grid.true, frame, symbol, stream, at, work, stream)
                    told -= _error(grid, frame, symbol, stream, TOLD, at)
                (a, b), kind = _single(_gain(work, u, stream, unit)), kinds[stream]
                if kind == AS_NOISE:
                    variance += a * a + b * b
                    continue
                if kind == SENT:
                    x, y = _sent(symbols, stream, frame, element)
                else:
                    replica = symbols.rebuilt[np.uintp(kind == SLICED), stream, frame]
                    x, y = load16(replica, (0, element)), load16(replica, (1, element))
                    if kind == SOFT:
                        variance += (a * a + b * b) * load16(replica, (2, element))
                re, im = add_product(re, im, 0.0 - a, 0.0 - b, x, y)

            a, b = _single(_gain(work, u, own, unit))
            signal = a * a + b * b
            scale = where(signal <= NEGLIGIBLE, 0.0, 1.0 / signal)
            store(out, (0, element), (re * a + im * b) * scale)
            store(out, (1, element), (im * a - re * b) * scale)
            store(out, (2, element), signal / (convert(told, np.float32) + variance))


@kernel(**NO_ALLOCATION)
def equalise(grid: Grid, recipe: Recipe, symbols: Symbols, samples: Real, frames: Ints, out: Real) -> None:
    for word in range(len(frames)):
        _equalise_word(grid, recipe, symbols, samples, frames, word, out[word])


@kernel(**NO_ALLOCATION)
def receive(grid: Grid, recipe: Recipe, symbols: Symbols, samples: Real, frames: Ints, work: Workspace) -> None:
    """As the kernel of `fused_stage`."""
    start = ticks()
    for word in range(len(frames)):
        _equalise_word(grid, recipe, symbols, samples, frames, word, work.equalised[0])
        start = demap_and_decode(work, word, start)
