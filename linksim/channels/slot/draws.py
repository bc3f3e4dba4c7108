"""Draws of the channel in a slot, and of the CSIT from before it.

The true channel carries its `taps`, from which the link makes the whole grid. Its `h` has one random data element in
each of the slot's fades. Transmitters plan on those few, and an average over them is that over the grid.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.channels.models.common_phase import in_phase
from linksim.channels.models.draws import group_means
from linksim.channels.models.fading import UnitDraws, white
from linksim.channels.slot.estimators import expected_error
from linksim.channels.slot.model import SlotChannel
from linksim.model.csi import Channel, Csi, EstimateError
from linksim.model.design import Snr
from linksim.model.hardware import Evm
from linksim.numerics.arrays import Complex, Ints
from linksim.numerics.linalg.basis import products

SOUNDED = 4  # the transmitter knows every fourth subcarrier, as from a sounding reference signal
_PROBE_ENTRIES, _LEAST_PROBE_FRAMES = 1 << 17, 8


class Flaws(NamedTuple):
    """As in `Knowledge`."""

    tx_error: float
    rx_error: float
    moved_wavelengths: tuple[float, ...]  # from the CSIT's measurement to the slot's first symbol


def draw_slots(channel: SlotChannel, flaws: Flaws, batch: UnitDraws) -> Csi:
    """The true channel, which does not depend on the `flaws`, the CSIT, and a CSIR that only `rx_error` impairs."""
    fading, slot, elements = channel.fading, channel.slot, _planned_elements(channel, batch)
    true, tx, rx, tx_errors, rx_errors = [], [], [], [], []
    for user, speed in enumerate(slot.wavelengths_per_symbol, 1):
        before = flaws.moved_wavelengths[user - 1]
        places = np.append(speed * slot.nodes, -before)
        drawn = fading.clusters_along(batch, user, places)
        taps, measured = drawn[:, :-1], drawn[:, -1:]
        true.append(_with_line_of_sight(channel, user, taps))

        # The best constant prediction is the old channel times its mean correlation with the data symbols.
        kept = float(np.mean([fading.time_correlation(before + speed * symbol) for symbol in slot.grid.data_symbols]))
        measured = _degraded(channel, batch.named("worse estimate"), user, measured, flaws.tx_error)
        tx.append(_group_means(channel, user, kept * measured).repeat(slot.fades_per_group, axis=1)[:, : slot.fades])
        tx_errors.append(_error(channel, user, kept**2 * (1 - flaws.tx_error) * _share_in_means(channel, user)))

        if flaws.rx_error:
            taps = _degraded(channel, batch.named("estimate"), user, taps, flaws.rx_error)
            rx.append(_with_line_of_sight(channel, user, taps))
            rx_errors.append(_error(channel, user, 1 - flaws.rx_error))

    def view(taps: list[Complex], errors: list[EstimateError]) -> Channel:
        return Channel(tuple(_at_elements(channel, own, *elements) for own in taps), tuple(errors), taps=tuple(taps))

    exact, known = view(true, []), Channel(tuple(h.reshape(-1, *h.shape[2:]) for h in tx), tuple(tx_errors))
    return Csi(exact, known, view(rx, rx_errors) if rx else exact)


def with_expected_csir(channel: SlotChannel, csi: Csi, batch: UnitDraws, snr: Snr, evm: Evm | None) -> Csi:
    """With a CSIR whose error is as large as the DM-RS leave it at even powers. Transmitters plan with it.

    The receivers' real estimates need the precoders, and are made in `link/slot/`.
    """
    if channel.estimator == "none":
        return csi
    estimates, errors, fades = [], [], channel.slot.fades
    at_dmrs = np.vstack([snr, csi.true.mean_snr(snr)[::fades]])  # (nominal and then each frame's, user)
    if evm:
        at_dmrs /= evm.noise_rise(channel.direction, at_dmrs)
    for user, noise in enumerate(white(channel.fading, batch.named("pilots")), 1):
        gains = csi.true.gains[:, user - 1]
        by_frame = expected_error(channel, user, at_dmrs[:, user - 1])
        nominal, share = float(by_frame[0]), by_frame[1:].repeat(fades)[: len(gains)]
        noise *= np.sqrt(gains * share * (1 - share))[:, None, None]
        estimates.append((1 - share[:, None, None]) * csi.true.h[user - 1] + noise)
        errors.append(EstimateError(nominal, scale=None if csi.true.large_scale is None else gains * share / nominal))
    return replace(csi, rx=Channel(tuple(estimates), tuple(errors), large_scale=csi.true.large_scale))


def _planned_elements(channel: SlotChannel, batch: UnitDraws) -> tuple[Ints, Ints]:
    """(frame, fade) OFDM symbols and subcarriers. Each frame's symbols are spread evenly, from a random start."""
    slot, symbols = channel.slot, channel.grid.data_symbols
    random, fades = batch.named("elements").rng(0).random((batch.frames, slot.fades + 1)), np.arange(slot.fades)
    times = (random[:, :1] + fades * (np.sqrt(5) - 1) / 2) % 1
    subcarriers = fades * slot.fade_width + (random[:, 1:] * slot.fade_width).astype(int)
    return symbols[(times * len(symbols)).astype(int)], subcarriers


def _at_elements(channel: SlotChannel, taps: Complex, symbols: Ints, subcarriers: Ints) -> Complex:
    """(frame * fade, M, N)."""
    frames, nodes, clusters, *antennas = taps.shape
    at_nodes = products(channel.downlink_response[subcarriers], taps.swapaxes(1, 2).reshape(frames, clusters, -1))
    parts = at_nodes.view(float).reshape(*symbols.shape, nodes, -1)
    return np.asarray((channel.slot.in_time[symbols][:, :, None] @ parts).view(complex).reshape(-1, *antennas))


def _with_line_of_sight(channel: SlotChannel, user: int, taps: Complex) -> Complex:
    if (direct := channel.fading.line_of_sight(user)) is None:
        return taps
    return np.concatenate([taps, np.broadcast_to(direct, taps[:, :, :1].shape)], axis=2)


def _degraded(channel: SlotChannel, batch: UnitDraws, user: int, taps: Complex, error: float) -> Complex:
    """An estimate of `taps`, at one instant or at the nodes, whose error has the share `error` of their variance."""
    if not error:
        return taps
    places = channel.slot.wavelengths_per_symbol[user - 1] * channel.slot.nodes[: taps.shape[1]]
    alike = channel.fading.clusters_along(batch, user, np.append(places, 0.0))[:, :-1]
    return np.asarray((1 - error) * taps + np.sqrt(error * (1 - error)) * alike)


def _sounded(channel: SlotChannel, user: int, taps: Complex) -> Complex:
    """(frame, sounded subcarrier, M, N) from the scattered `taps` of one instant, without the groups' common phases."""
    taps = _with_line_of_sight(channel, user, taps)[:, 0]
    response = channel.downlink_response[SOUNDED // 2 : channel.grid.subcarriers : SOUNDED]
    h = (response @ taps.reshape(*taps.shape[:2], -1)).reshape(-1, *taps.shape[2:])
    return in_phase(h, len(response), channel.slot.group // SOUNDED).reshape(len(taps), -1, *taps.shape[2:])


def _group_means(channel: SlotChannel, user: int, taps: Complex) -> Complex:
    """(frame, group, M, N)."""
    h = _sounded(channel, user, taps)
    return group_means(h.reshape(-1, *h.shape[2:]), h.shape[1], channel.slot.group // SOUNDED)[0]


@functools.lru_cache(maxsize=64)
def _share_in_means(channel: SlotChannel, user: int) -> float:
    """Of the scattered power. It is measured on fixed draws, since the co-phased mean has no closed form."""
    if not channel.fading.has_band:
        return 1.0
    entries = channel.grid.subcarriers // SOUNDED * channel.fading.antennas.bs * channel.fading.antennas[user - 1]
    probe = UnitDraws(0, 0, max(_LEAST_PROBE_FRAMES, _PROBE_ENTRIES // entries), "group probe")
    taps = channel.fading.clusters_along(probe, user, np.zeros(2))[:, :1]
    h, means = _sounded(channel, user, taps), _group_means(channel, user, taps)
    lost = np.mean(abs(h - means.repeat(channel.slot.group // SOUNDED, axis=1)[:, : h.shape[1]]) ** 2)
    return 1.0 - float(f"{lost / channel.fading.covariance(user).variance:.4g}")


def _error(channel: SlotChannel, user: int, kept: float) -> EstimateError:
    covariance = channel.fading.covariance(user)
    return EstimateError() if kept >= 1 else replace(covariance, variance=covariance.variance * (1 - kept))
