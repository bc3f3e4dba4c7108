"""Channel estimates from received DM-RS, on adjacent subcarriers that share their precoders.

What is estimated is a port's channel H v sqrt(p), on each receive antenna by itself, and in stretches of equal width.
The noise has variance 1. A receiver knows the delay profile, the Doppler spectrum and the `PortPowers`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.channels.slot.model import SlotChannel
from linksim.numerics.arrays import Complex, Real
from linksim.phy.resource_grid import PORT_ORDER, ResourceGrid, comb_of

_LEVEL_STEP_DB = 5.0  # the Wiener filters form a bank, by the power of the other ports on the comb
_LEAST_LEVEL = 1e-6  # a weaker port does not disturb
_RANK_TOLERANCE = 1e-7
_LEAST_FIRST_MODE = 0.02  # of its unaimed power, since a measured power may come out negative
_LEAST_SCALE = 1e-6  # of a least-squares estimate, so that it can be undone


@dataclass(frozen=True)
class Pilots:
    """What a receiver knows beforehand of the DM-RS on a stretch of `subcarriers`. Beam b has port PORT_ORDER[b]."""

    channel: SlotChannel
    subcarriers: int
    users: tuple[int, ...]  # by beam: whose channel it crosses
    interfering: tuple[int, ...] = ()  # the beams of which the receiver decodes no stream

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

    def root(self, beam: int, symbol: int) -> Complex:
        """(subcarrier, component) the beam's channel is this times independent numbers of variance 1."""
        taps = np.tensordot(self.channel.slot.in_time[symbol], _taps_root(self.channel, self.users[beam]), 1)
        return np.asarray(self.response @ taps)

    def received_root(self, beam: int) -> Complex:
        """(DM-RS symbol, subcarrier, component) the same for the beam's part of the pilots."""
        roots = np.array([self.root(beam, symbol) for symbol in self.channel.grid.dmrs_symbols])
        return np.asarray(roots * self.cover(beam)[..., None])


_taps_root = functools.lru_cache(maxsize=64)(SlotChannel.taps_root)


class PortPowers(NamedTuple):
    """Each (frame, stretch, beam): mean powers at an antenna, without the DM-RS boost.

    A beam that was chosen for the channel, or to null it, changes only the part that the CSIT could foresee. That is
    taken to be the channel's strongest mode over the stretch.
    """

    unaimed: Real  # if the beam knew nothing of the fading
    excess: Real  # what aiming adds to that. It is negative in a null

    def of_first_mode(self, share: Real | float) -> Real:
        """What is added to the variance of a mode with this `share` of the power."""
        return np.maximum(self.excess / share, (_LEAST_FIRST_MODE - 1) * self.unaimed)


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
    estimate: Callable[[Pilots, int, Complex, PortPowers], PortEstimate]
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
    found = np.stack([values] * 4, axis=5).reshape(*values.shape[:4], -1)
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
    """At power 1. The first axis of the last three has the whole channel, and then its strongest mode."""

    noise: Real  # (data symbol,)
    missed: Real  # (2, beam, data symbol) what interpolation misses of the own beam, and what leaks in of the others
    overlap: Complex  # (2, data symbol) E[channel * conj(estimate)]
    power: Real  # (2, data symbol)


@functools.lru_cache(maxsize=256)
def _ls_errors(pilots: Pilots, beam: int) -> _LsErrors:
    grid, in_time, count = pilots.channel.grid, _linear_in_time(pilots.channel), pilots.subcarriers
    averaged = (count // 4 - 1) / count  # the share of the subcarriers that have the mean of two values
    noise = (in_time**2).sum(axis=1) * (1 - averaged / 2) * despread_noise(grid)
    missed, overlap = np.zeros((2, len(pilots.users), len(in_time))), np.zeros((2, len(in_time)), complex)
    power = np.zeros(overlap.shape)
    for source in (beam, *pilots.on_same_comb(beam)):
        received = pilots.received_root(source)
        strongest = np.linalg.svd(np.concatenate(received), full_matrices=False)[2][0].conj()
        at_occasions = _interpolated(pilots, beam, np.moveaxis(received, 2, 0)[None, :, :, None])[0, :, :, 0]
        for row, symbol in enumerate(grid.data_symbols):
            estimate = (in_time[row] @ at_occasions).T / np.sqrt(count)
            channel = pilots.root(source, symbol) / np.sqrt(count) * (source == beam)
            for part, (found, wanted) in enumerate([(estimate, channel), (estimate @ strongest, channel @ strongest)]):
                missed[part, source, row] = np.linalg.norm(found - wanted) ** 2
                overlap[part, row] += np.vdot(found, wanted)
                power[part, row] += np.linalg.norm(wanted) ** 2
    return _LsErrors(noise, missed, overlap, power)


def _variances(pilots: Pilots, powers: PortPowers, share: float) -> Real:
    """(frame, stretch, 2, beam) of the whole channel, and what is added to its strongest mode, which has the `share`.

    A beam that only interferes has no more than its measured power, since a null can be deeper than the mode's floor.
    """
    variances = np.stack([powers.unaimed, powers.of_first_mode(share)], axis=2)
    for beam in pilots.interfering:
        measured = (powers.unaimed + powers.excess)[..., beam].clip(min=0.0)
        modelled = variances[..., beam] @ [1.0, share]
        variances[..., beam] *= (measured / modelled.clip(min=1e-300))[..., None]
    return variances


def _least_squares(pilots: Pilots, beam: int, y: Complex, powers: PortPowers) -> PortEstimate:
    """The estimate of a beam that only interferes is scaled by the one factor that makes its error least.

    Unscaled, that of a nulled beam is all noise, which the demapper would count as interference and again as error.
    """
    errors = _ls_errors(pilots, beam)
    variances = _variances(pilots, powers, errors.power[1].mean())
    error = errors.noise + np.tensordot(variances, errors.missed, 2)
    power, overlap = variances[..., beam] @ errors.power, variances[..., beam] @ errors.overlap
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
    taps = np.concatenate(_taps_root(pilots.channel, pilots.users[beam])) @ components
    analysis, others = whitened(left[:, seen]).conj().T.copy(), pilots.on_same_comb(beam)
    leaks = np.array([np.linalg.norm(analysis @ on_comb(other), axis=1) ** 2 for other in others])
    leaks, noises = leaks.reshape(len(others), len(analysis)), np.linalg.norm(analysis, axis=1) ** 2
    return _WienerModes(analysis, gains[seen], taps, shares, unseen, leaks, noises)


def _levels(pilots: Pilots, beam: int, powers: Real) -> Real:
    """(frame, stretch) the power of the strongest other beam on the comb, rounded up to a step of the bank; or 0."""
    strongest = powers[..., pilots.on_same_comb(beam)].max(axis=2, initial=0.0)
    steps = np.ceil(10 * np.log10(strongest.clip(min=_LEAST_LEVEL)) / _LEVEL_STEP_DB - 1e-6)
    return np.asarray(10 ** (steps * _LEVEL_STEP_DB / 10) * (strongest > _LEAST_LEVEL))


def _wiener(pilots: Pilots, beam: int, y: Complex, powers: PortPowers) -> PortEstimate:
    """It estimates the taps, and so filters over frequency and time at once."""
    response, levels, channel = pilots.response, _levels(pilots, beam, powers.unaimed), pilots.channel
    rows = (*levels.shape, y.shape[1])  # (frame, stretch, antenna)
    on_comb = np.moveaxis(y[..., comb_of(PORT_ORDER[beam]) :: 2], 3, 1).reshape(*rows, -1)
    taps = np.empty((*rows, len(channel.slot.nodes) * response.shape[1]), complex)
    error, noise_gain = np.empty((2, *levels.shape, len(channel.in_data_symbols)))
    for level in np.unique(levels).tolist():
        modes, chosen = _wiener_modes(pilots, beam, level), levels == level
        own, others = powers.unaimed[chosen, beam, None], powers.unaimed[chosen][:, pilots.on_same_comb(beam)]
        prior = own.repeat(len(modes.gains), axis=1)
        prior[:, 0] += powers.of_first_mode(modes.shares[0].mean())[chosen, beam]
        left = prior / (1 + prior * modes.gains**2)  # of each mode's variance, if all others had the bank's level
        weighted = _times(on_comb[chosen], modes.analysis) * (left * modes.gains)[:, None]
        noise_gain[chosen] = ((left * modes.gains) ** 2 * modes.noises) @ modes.shares
        left -= (left * modes.gains) ** 2 * ((level - others) @ modes.leaks)
        taps[chosen], error[chosen] = _times(weighted, modes.taps), left @ modes.shares + own * modes.unseen
    return PortEstimate(
        _times(np.moveaxis(taps.reshape(*rows, -1, response.shape[1]), 1, 3), response), error, noise_gain
    )


def _times(vectors: Complex, matrix: Complex) -> Complex:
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
    found = ESTIMATORS[channel.estimator].estimate(pilots, 0, silence, PortPowers(powers, np.zeros_like(powers)))
    error = found.shrunk[1] if found.shrunk else found.error
    return np.asarray((error.mean(axis=(1, 2)) / distinct).clip(max=1 - 1e-9)[case])
