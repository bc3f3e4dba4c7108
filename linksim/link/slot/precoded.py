"""The precoded channel H V of a slot at one receiver, from the channel's taps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.channels.slot.model import SlotChannel
from linksim.model.csi import Channel
from linksim.model.design import Precoding, Snr
from linksim.model.layout import Layout, Receiver
from linksim.numerics.arrays import Array, Complex, Ints, Mask, Real

_SAME = 1e-9  # beams and amplitudes that differ by less are equal


@dataclass(frozen=True)
class GroupPrecoding:
    """A batch's precoders, one for each group of subcarriers."""

    channel: SlotChannel
    layout: Layout
    snr: Snr
    beams: Complex  # (frame, group, transmit antenna, stream)
    powers: Real  # (frame, group, stream)
    dtype: type  # of the precoded channel and its estimates

    @classmethod
    def of(cls, channel: SlotChannel, layout: Layout, snr: Snr, precoding: Precoding, dtype: type) -> "GroupPrecoding":
        """A single antenna's beam is only a phase, which is removed, so that it does not count as precoding."""
        beams, powers = (by_group(channel, values) for values in (precoding.beams, precoding.powers))
        antennas, beams = channel.fading.antennas, beams.copy()
        for transmitter, count in enumerate(antennas.users if layout.direction == "uplink" else [antennas.bs]):
            if count == 1:
                own = layout.stream_transmitter == transmitter
                phases = beams[:, :, 0, own]
                first = np.take_along_axis(phases, (phases != 0).argmax(axis=2)[..., None], axis=2)
                beams[:, :, 0, own] = phases * np.exp(-1j * np.angle(first))
        return cls(channel, layout, snr, beams, powers, dtype)

    @cached_property
    def alike(self) -> Mask:
        """(frame, stream) where a stream has the same beam and power in all groups."""
        loaded = np.concatenate([self.beams, np.sqrt(self.powers)[:, :, None]], axis=2)
        return np.asarray(abs(loaded - loaded[:, :1]).max(axis=(1, 2)) < _SAME)

    def users(self, receiver: Receiver) -> Ints:
        """(stream,) whose channel each stream crosses to reach the receiver."""
        layout = self.layout
        return layout.stream_user if layout.direction == "uplink" else np.full(len(layout.streams), receiver.number)

    def gains(self, receiver: Receiver) -> Real:
        """(stream,) the SNR of each stream's link, as in `effective_channel`."""
        layout = self.layout
        gains = np.array(self.snr)[self.users(receiver) - 1] * (layout.stream_slot == receiver.slot)
        return np.asarray(gains / layout.stream_time_share if layout.direction == "uplink" else gains)

    def mean_powers(self, receiver: Receiver, true: Channel) -> Real:
        """(frame, group, stream) at an antenna and at full power, if the beams knew nothing of the fading."""
        users, uplink = self.users(receiver), self.layout.direction == "uplink"
        through = np.ones(self.powers.shape)
        for user in np.unique(users).tolist():
            covariance = self.channel.fading.covariance(user)
            if (correlation := covariance.user if uplink else covariance.bs) is not None:
                beams = self.beams[:, :, : len(correlation), users == user]
                through[..., users == user] = (beams.conj() * (correlation @ beams)).real.sum(axis=2).clip(min=1e-6)
        return np.asarray(through * self.gains(receiver) * true.gains[:: self.channel.slot.fades, None, users - 1])

    def taps(self, receiver: Receiver, view: Channel) -> Complex:
        """(group or 1, frame, antenna, stream, node, cluster) of sqrt(snr) H V."""
        assert view.taps
        users, parts = self.users(receiver), []
        beams = (self.beams[:, :1] if self.alike.all() else self.beams) * np.sqrt(self.gains(receiver))
        uplink = self.layout.direction == "uplink"
        for user in np.unique(users).tolist():
            taps = view.taps[user - 1].mT if uplink else view.taps[user - 1]
            frames, nodes, clusters, antennas, sending = taps.shape
            by_antenna: Complex = taps.transpose(0, 3, 4, 1, 2).astype(self.dtype, order="C")
            if uplink:
                np.conjugate(by_antenna, out=by_antenna)
            own: Complex = beams[:, :, None, :sending, users == user].mT.swapaxes(0, 1).astype(self.dtype)
            product = np.multiply if sending == 1 else np.matmul  # which is slow on matrices of one column
            parts.append(product(own, by_antenna.reshape(frames, antennas, sending, -1)))
        joined: Complex = np.ascontiguousarray(np.concatenate(parts, axis=3))
        return joined.reshape(*joined.shape[:4], nodes, clusters)

    def at_nodes(self, receiver: Receiver, view: Channel) -> Complex:
        """(frame, antenna, stream, node, subcarrier) sqrt(snr) H V. The subcarriers may go on beyond the band."""
        taps = self.taps(receiver, view)
        groups, *rows_shape, clusters = taps.shape
        precoded = taps.reshape(groups, -1, clusters)
        # BLAS is faster on real numbers, so the response gets a row for each tap's real part and one for its imaginary.
        response = self.channel.response.reshape(groups, -1, clusters).mT[:, :, None] * np.array([[1], [1j]])
        rows = np.ascontiguousarray(response, self.dtype).view(real := precoded.real.dtype)
        found = np.empty((precoded.shape[1], groups, rows.shape[3]), real)
        np.matmul(precoded.view(real), rows.reshape(groups, 2 * clusters, -1), out=found.swapaxes(0, 1))
        return found.view(self.dtype).reshape(*rows_shape, -1)


def by_group(channel: SlotChannel, per_draw: Array) -> Array:
    """(draw, ...) of a design to (frame, group, ...). All fades of a group have the same."""
    slot = channel.slot
    return per_draw.reshape(-1, slot.fades, *per_draw.shape[1:])[:, :: slot.fades_per_group]


def by_subcarrier(channel: SlotChannel, per_group: Array, axis: int) -> Array:
    sizes = np.diff(np.arange(0, channel.grid.subcarriers, channel.slot.group), append=channel.grid.subcarriers)
    return per_group.repeat(sizes, axis=axis)


def by_element(channel: SlotChannel, per_group: Array) -> Array:
    """(frame, group, data symbol or 1, ...) to (frame * data element, ...)."""
    on_band = by_subcarrier(channel, per_group.swapaxes(1, 2), axis=2)
    return on_band.repeat(len(channel.in_data_symbols) // on_band.shape[1], axis=1).reshape(-1, *per_group.shape[3:])
