"""Channel estimates from received DM-RS, on adjacent subcarriers that share their precoders.

What is estimated is a port's channel H v sqrt(p), on each receive antenna by itself, and in stretches of equal width.
The noise has variance 1. A receiver knows the delay profile, the Doppler spectrum and each port's power, and how
aiming changes these in the long run.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.channels.slot.model import SlotChannel
from linksim.numerics.arrays import Array, Complex, Real
from linksim.phy.resource_grid import PORT_ORDER, ResourceGrid, comb_of

_LEVEL_STEP_DB = 5.0  # the Wiener filters form a bank, by the power of the other ports on the comb
_LEAST_LEVEL = 1e-6  # a weaker port does not disturb
_RANK_TOLERANCE = 1e-7
_LEAST_SCALE = 1e-6  # of a least-squares estimate, so that it can be undone


@dataclass(frozen=True, eq=False)
class AimedTaps:
    """Replaces `SlotChannel.taps_root` for a beam that depends on the fading. Its power need not be 1."""

    root: Complex  # (node, cluster, component)


@dataclass(frozen=True)
class Pilots:
    """What a receiver knows beforehand of the DM-RS on a stretch of `subcarriers`. Beam b has port PORT_ORDER[b]."""

    channel: SlotChannel
    subcarriers: int
    users: tuple[int, ...]  # by beam: whose channel it crosses
    interfering: tuple[int, ...] = ()  # the beams of which the receiver decodes no stream
    aimed: tuple[AimedTaps | None, ...] = ()  # by beam, or empty

    def cover(self, beam: int) -> Real:
        return self.channel.grid.cover(PORT_ORDER[beam], self.subcarriers)

    def on_same_comb(self, beam: int) -> list[int]:
        """The other beams."""
        combs = [comb_of(port) for port in PORT_ORDER[: len(self.users)]]
        return [other for other, comb in enumerate(combs) if comb == combs[beam] and other != beam]

    @property
    def response(self) -> Complex:
        """That of the first group serves all, since the clusters' phases are random."""
        return self.channel.response[: self.subcarriers]

    def taps_root(self, beam: int) -> Complex | Real:
        aimed = self.aimed[beam] if self.aimed else None
        return aimed.root if aimed else _taps_root(self.channel, self.users[beam])

    def root(self, beam: int, symbol: int) -> Complex:
        """(subcarrier, component) the beam's channel is this times independent numbers of variance 1."""
        taps = np.tensordot(self.channel.slot.in_time[symbol], self.taps_root(beam), 1)
        return np.asarray(self.response @ taps)

    def received_root(self, beam: int) -> Complex:
        """(DM-RS symbol, subcarrier, component) the same for the beam's part of the pilots."""
        roots = np.array([self.root(beam, symbol) for symbol in self.channel.grid.dmrs_symbols])
        return np.asarray(roots * self.cover(beam)[..., None])


_taps_root = functools.lru_cache(maxsize=64)(SlotChannel.taps_root)


class PortEstimate(NamedTuple):
    """On the data symbols, the estimate is `DmrsEstimator.in_time` times `at_nodes`."""

    at_nodes: Complex  # (frame, antenna, node, stretch, subcarrier)
    error: Real  # (frame, stretch, data symbol) its variance, in the mean over the subcarriers
    noise_gain: Real  # the part of `error` that is noise. It may lack the first two axes
    # Only if the estimate is correlated with its error: the factor that ends that, and the error's variance after it
    shrunk: tuple[Complex, Real] | None = None


class DmrsEstimator(NamedTuple):
    # (pilots, beam, y, powers)
    # y (frame, antenna, DM-RS symbol, stretch, subcarrier) is divided by the sequence that all ports share
    # powers (frame, stretch, beam) are the means at an antenna if the beams were not aimed, without the DM-RS boost
    estimate: Callable[[Pilots, int, Complex, Real], PortEstimate]
    in_time: Callable[[SlotChannel], Real]  # (data symbol, node)


def despread(grid: ResourceGrid, beam: int, y: Complex) -> Complex:
    """y (frame, antenna, DM-RS symbol, stretch, subcarrier) to a value for each DM-RS occasion and four subcarriers.

    Its noise has the variance `despread_noise`.
    """
    comb = comb_of(PORT_ORDER[beam])
    cover = grid.cover(PORT_ORDER[beam], 4)[:, comb::2]
    values = (np.add if cover[0, 1] > 0 else np.subtract)(y[..., comb::4], y[..., comb + 2 :: 4])
    if grid.dmrs_length == 2:
        values = (np.add if cover[1, 0] > 0 else np.subtract)(values[:, :, 0::2], values[:, :, 1::2])
    return np.asarray(values * float(cover[0, 0] * despread_noise(grid)))


def despread_noise(grid: ResourceGrid) -> float:
    return 1 / (4 * grid.dmrs_length)


def _interpolated(pilots: Pilots, beam: int, y: Complex) -> Complex:
    """The despread values, with linear interpolation between the cover codes. A node is one DM-RS occasion.

    The value holds on both of the code's subcarriers and between them, and beyond the outermost code.
    """
    values, comb = despread(pilots.channel.grid, beam, y), comb_of(PORT_ORDER[beam])
    found = values.repeat(4, axis=4)
    found[..., 3 + comb : -1 : 4] = (values[..., 1:] + values[..., :-1]) * 0.5
    return np.asarray(found)


@functools.lru_cache(maxsize=16)
def _linear_in_time(channel: SlotChannel) -> Real:
    """Along the line through the two nearest DM-RS occasions, also beyond them. A single one holds for the slot."""
    grid = channel.grid
    times, symbols = np.reshape(grid.dmrs_symbols, (-1, grid.dmrs_length)).mean(axis=1), grid.data_symbols
    if len(times) == 1:
        return np.ones((len(symbols), 1))
    later = np.searchsorted(times, symbols).clip(1, len(times) - 1)
    share = ((symbols - times[later - 1]) / (times[later] - times[later - 1]))[:, None]
    return np.asarray(np.eye(len(times))[later] * share + np.eye(len(times))[later - 1] * (1 - share))


class _LsErrors(NamedTuple):
    """At power 1, by data symbol."""

    noise: Real
    missed: Real  # (beam, data symbol) what interpolation misses of the own beam, and what leaks in of the others
    overlap: Complex  # E[channel * conj(estimate)]
    power: Real


@functools.lru_cache(maxsize=256)
def _ls_errors(pilots: Pilots, beam: int) -> _LsErrors:
    grid, in_time, count = pilots.channel.grid, _linear_in_time(pilots.channel), pilots.subcarriers
    averaged = (count // 4 - 1) / count  # the share of the subcarriers that have the mean of two values
    noise = (in_time**2).sum(axis=1) * (1 - averaged / 2) * despread_noise(grid)
    missed, overlap = np.zeros((len(pilots.users), len(in_time))), np.zeros(len(in_time), complex)
    power = np.zeros(len(in_time))
    for source in (beam, *pilots.on_same_comb(beam)):
        received = np.moveaxis(pilots.received_root(source), 2, 0)
        at_occasions = _interpolated(pilots, beam, received[None, :, :, None])[0, :, :, 0]
        for row, symbol in enumerate(grid.data_symbols):
            estimate = (in_time[row] @ at_occasions).T / np.sqrt(count)
            channel = pilots.root(source, symbol) / np.sqrt(count) * (source == beam)
            missed[source, row] = np.linalg.norm(estimate - channel) ** 2
            overlap[row] += np.vdot(estimate, channel)
            power[row] += np.linalg.norm(channel) ** 2
    return _LsErrors(noise, missed, overlap, power)


def _least_squares(pilots: Pilots, beam: int, y: Complex, powers: Real) -> PortEstimate:
    """The estimate of a beam that only interferes is scaled by the one factor that makes its error least.

    Unscaled, that of a nulled beam is all noise, which the demapper would count as interference and again as error.
    """
    errors = _ls_errors(pilots, beam)
    error = errors.noise + _times(powers, errors.missed.T)
    power, overlap = powers[..., beam, None] * errors.power, powers[..., beam, None] * errors.overlap
    estimates_power = error - power + 2 * overlap.real
    left = np.maximum(power * error - abs(power - overlap) ** 2, power * errors.noise) / estimates_power
    found, factor = _interpolated(pilots, beam, y), overlap / estimates_power
    if beam not in pilots.interfering:
        return PortEstimate(found, error, errors.noise, (factor, left))
    scale = (overlap.real.sum(axis=2) / estimates_power.sum(axis=2)).clip(min=_LEAST_SCALE)[..., None]
    error = left + abs(scale - factor) ** 2 * estimates_power
    return PortEstimate(found * scale[:, None, None], error, errors.noise * scale**2, (factor / scale, left))


class _WienerModes(NamedTuple):
    """The singular modes of a beam's pilots, after the other beams on its comb are whitened like noise."""

    analysis: Complex  # (mode, DM-RS symbol * subcarrier of the comb)
    gains: Real  # (mode,) the singular values
    taps: Complex  # (node * cluster, mode)
    shares: Real  # (mode, data symbol) of the channel's power
    unseen: Real  # (data symbol,) the share that is in no mode
    leaks: Real  # (other beam on the comb, mode) what it adds to the mode's noise, at power 1
    noises: Real  # (mode,) what the antennas' own noise adds to it


@functools.lru_cache(maxsize=256)
def _wiener_modes(pilots: Pilots, beam: int, others_power: float) -> _WienerModes:
    def on_comb(source: int) -> Complex:
        root = pilots.received_root(source)[:, comb_of(PORT_ORDER[beam]) :: 2]
        return root.reshape(-1, root.shape[2])

    def whitened(columns: Complex) -> Complex:
        if not others_power:
            return columns
        return np.asarray(columns - (directions * removed) @ (directions.conj().T @ columns))

    if others_power:
        directions, sizes, _ = np.linalg.svd(np.hstack([*map(on_comb, pilots.on_same_comb(beam))]), full_matrices=False)
        removed = 1 - 1 / np.sqrt(1 + others_power * sizes**2)
    left, gains, right = np.linalg.svd(whitened(on_comb(beam)), full_matrices=False)
    seen = gains > _RANK_TOLERANCE * gains[0]
    components, symbols = right[seen].conj().T, pilots.channel.grid.data_symbols
    shares, unseen = np.empty((seen.sum(), len(symbols))), np.empty(len(symbols))
    for column, symbol in enumerate(symbols):
        root = pilots.root(beam, symbol) / np.sqrt(pilots.subcarriers)
        in_modes = root @ components
        shares[:, column] = np.linalg.norm(in_modes, axis=0) ** 2
        unseen[column] = np.linalg.norm(root - in_modes @ right[seen]) ** 2
    taps = np.concatenate(pilots.taps_root(beam)) @ components
    analysis, others = whitened(left[:, seen]).conj().T.copy(), pilots.on_same_comb(beam)
    leaks = np.array([np.linalg.norm(analysis @ on_comb(other), axis=1) ** 2 for other in others])
    leaks, noises = leaks.reshape(len(others), len(analysis)), np.linalg.norm(analysis, axis=1) ** 2
    return _WienerModes(analysis, gains[seen], taps, shares, unseen, leaks, noises)


def _levels(pilots: Pilots, beam: int, powers: Real) -> Real:
    """(frame, stretch) the power of the strongest other beam on the comb, rounded up to a step of the bank; or 0."""
    strongest = powers[..., pilots.on_same_comb(beam)].max(axis=2, initial=0.0)
    steps = np.ceil(10 * np.log10(strongest.clip(min=_LEAST_LEVEL)) / _LEVEL_STEP_DB - 1e-6)
    return np.asarray(10 ** (steps * _LEVEL_STEP_DB / 10) * (strongest > _LEAST_LEVEL))


def _wiener(pilots: Pilots, beam: int, y: Complex, powers: Real) -> PortEstimate:
    """It estimates the taps, and so filters over frequency and time at once."""
    response, levels, channel = pilots.response, _levels(pilots, beam, powers), pilots.channel
    rows = (*levels.shape, y.shape[1])  # (frame, stretch, antenna)
    on_comb = np.moveaxis(y[..., comb_of(PORT_ORDER[beam]) :: 2], 3, 1).reshape(*rows, -1)
    taps = np.empty((*rows, len(channel.slot.nodes) * response.shape[1]), complex)
    error, noise_gain = np.empty((2, *levels.shape, len(channel.in_data_symbols)))
    for level in np.unique(levels).tolist():
        modes, chosen = _wiener_modes(pilots, beam, level), levels == level
        own, others = powers[chosen, beam, None], powers[chosen][:, pilots.on_same_comb(beam)]
        left = own / (1 + own * modes.gains**2)  # of each mode's variance, if all others had the bank's level
        weighted = _times(on_comb[chosen], modes.analysis) * (left * modes.gains)[:, None]
        noise_gain[chosen] = ((left * modes.gains) ** 2 * modes.noises) @ modes.shares
        left -= (left * modes.gains) ** 2 * ((level - others) @ modes.leaks)
        taps[chosen], error[chosen] = _times(weighted, modes.taps), left @ modes.shares + own * modes.unseen
    return PortEstimate(
        _times(np.moveaxis(taps.reshape(*rows, -1, response.shape[1]), 1, 3), response), error, noise_gain
    )


def _times(vectors: Array, matrix: Array) -> Array:
    """`matrix` times each vector along the last axis, as one product."""
    return np.asarray((vectors.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(*vectors.shape[:-1], -1))


ESTIMATORS = {
    "ls": DmrsEstimator(_least_squares, _linear_in_time),
    "lmmse": DmrsEstimator(_wiener, lambda channel: channel.in_data_symbols),
}


def expected_error(channel: SlotChannel, user: int, snr: Real) -> Real:
    """(case,) the share of the user's channel that its estimate misses, if equal beams share each `snr` (case,)."""
    *users, bs = channel.fading.antennas
    sending, hearing = (bs, sum(users)) if channel.direction == "downlink" else (users[user - 1], bs)
    beams = min(sending, hearing, channel.grid.ports)
    pilots = Pilots(channel, channel.grid.subcarriers if sending == 1 else channel.slot.group, (user,) * beams)
    distinct, case = np.unique(snr.clip(min=1e-30) / beams, return_inverse=True)
    silence = np.zeros((len(distinct), 1, len(channel.grid.dmrs_symbols), 1, pilots.subcarriers), complex)
    powers = distinct[:, None, None] * np.ones(beams)
    found = ESTIMATORS[channel.estimator].estimate(pilots, 0, silence, powers)
    error = found.shrunk[1] if found.shrunk else found.error
    return np.asarray((error.mean(axis=(1, 2)) / distinct).clip(max=1 - 1e-9)[case])
