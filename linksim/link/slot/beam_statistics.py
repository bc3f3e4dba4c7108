"""The covariance of the taps of each beam that is aimed by the CSIT, which the DM-RS estimator needs.

Aiming changes a beam's power, delay profile and Doppler spectrum, most of all in a null. No formula gives them, so they
are measured on fixed probe slots. One slot's DM-RS would not do: at a low SNR, its noise would decide the filter.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim import schemes
from linksim.channels import ChannelSpec
from linksim.channels.slot.estimators import AimedTaps
from linksim.channels.slot.model import SlotChannel
from linksim.link.slot.group_designs import Transmitters, design_by_group
from linksim.link.slot.ports import aimed_streams, stream_beams
from linksim.link.slot.precoded import GroupPrecoding
from linksim.link.spec import Link
from linksim.model.csi import Channel
from linksim.model.layout import Receiver
from linksim.numerics.arrays import Complex, Real
from linksim.plugins.registry import recording

_PROBE_SEED = 1 << 65  # beyond the seeds of runs, and that of adaptation's probe
_PROBE_GROUPS, _LEAST_PROBE_FRAMES, _MOST_PROBE_FRAMES = 2048, 256, 1024
_BATCH_ENTRIES = 1 << 20
# Of a beam without power, since link adaptation may give it some. With less, the few slots in which a seldom-sent
# stream has power would decide its covariance, which would then lack most modes.
_LEAST_WEIGHT = 1e-3
_ROUNDING = 1e-13


class BeamStatistics(NamedTuple):
    """One receiver's, by beam. None for a beam that is not aimed."""

    whole: tuple[AimedTaps | None, ...]  # in a whole group
    short: tuple[AimedTaps | None, ...]  # in a short last group, for which the beams are aimed more closely


def beam_statistics(link: Link) -> list[BeamStatistics]:
    """By receiver."""
    assert link.path.slot_draws
    with recording(lambda title, array: None):  # a store's record of a plug-in must not depend on what is cached
        return _measured(Transmitters.of(link), link.path.slot_draws)


@functools.lru_cache(maxsize=64)
def _measured(sending: Transmitters, draws: ChannelSpec) -> list[BeamStatistics]:
    layout, channel = schemes.layout(sending.scheme), draws.in_slot
    assert channel
    stream_beam, aimed = stream_beams(sending.scheme, sending.rule), aimed_streams(sending.scheme)
    size = len(channel.slot.nodes) * channel.response.shape[1]
    sums = np.zeros((len(layout.receivers), 2, len(aimed), size, size), complex)
    unaimed = np.zeros(sums.shape[:3])
    for groups, true in _probe(sending, draws, channel) if aimed.any() else ():
        for index, receiver in enumerate(layout.receivers):
            for kind, (products, power) in enumerate(_moments(groups, receiver, true)):
                sums[index, kind] += products
                unaimed[index, kind] += power

    def of_beams(receiver: Receiver, products: Complex, power: Real) -> Iterator[AimedTaps | None]:
        sent = layout.stream_slot == receiver.slot
        for beam in range(stream_beam[sent].max() + 1):
            own = sent & aimed & (stream_beam == beam)
            yield _root(channel, products[own].sum(axis=0) / total) if (total := power[own].sum()) else None

    return [
        BeamStatistics(*(tuple(of_beams(receiver, *pair)) for pair in zip(products, power, strict=True)))
        for receiver, products, power in zip(layout.receivers, sums, unaimed, strict=True)
    ]


def _probe(sending: Transmitters, draws: ChannelSpec, channel: SlotChannel) -> Iterator[tuple[GroupPrecoding, Channel]]:
    """Batches of precoders, and their true channels."""
    frames = min(max(_PROBE_GROUPS // channel.slot.groups, _LEAST_PROBE_FRAMES), _MOST_PROBE_FRAMES)
    taps = len(channel.slot.nodes) * channel.response.shape[1] * channel.slot.groups
    batch = max(1, _BATCH_ENTRIES // (max(taps, draws.drawn_fades) * sum(draws.antennas) ** 2))
    for unit, first in enumerate(range(0, frames, batch)):
        csi = draws.unit(_PROBE_SEED, unit, min(batch, frames - first))(sending.snr)
        design = design_by_group(sending, channel.slot, csi)
        yield GroupPrecoding.of(channel, design.layout, sending.snr, design.precoding, complex), csi.true


def _moments(groups: GroupPrecoding, receiver: Receiver, true: Channel) -> Iterator[tuple[Complex, Real]]:
    """For whole groups and then a short one: sums of the taps' products (stream, tap, tap), and of the unaimed powers.

    Taps have the phases of their group's first subcarrier. They count by the stream's power, but not by a cell's gain.
    """
    channel = groups.channel
    gains = true.gains[:: channel.slot.fades, None, groups.users(receiver) - 1]
    weights = (groups.powers + _LEAST_WEIGHT) * groups.beams.any(axis=2) / gains  # (frame, group, stream)
    unaimed = weights * groups.mean_powers(receiver, true)
    phases = np.exp(1j * (np.angle(channel.response[:: channel.slot.group]) - np.angle(channel.response[0])))
    taps = groups.taps(receiver, true) * phases[:, None, None, None, None]
    taps *= np.sqrt(weights).swapaxes(0, 1)[:, :, None, :, None, None]
    (_, _, antennas, streams, nodes, clusters), whole = taps.shape, channel.grid.subcarriers // channel.slot.group
    for kind in (slice(whole), slice(whole, None)):
        samples = np.moveaxis(taps[kind], 3, 0).reshape(streams, -1, nodes * clusters)
        yield samples.mT @ samples.conj(), antennas * unaimed[:, kind].sum(axis=(0, 1))


def _root(channel: SlotChannel, covariance: Complex) -> AimedTaps:
    """The floor gives a beam in an exact null a filter too."""
    powers, modes = np.linalg.eigh(covariance)
    powers[-1] = max(powers[-1], _ROUNDING**2)
    kept = powers > _ROUNDING * powers[-1]
    return AimedTaps((modes[:, kept] * np.sqrt(powers[kept])).reshape(len(channel.slot.nodes), -1, kept.sum()))
