"""Send the precoded DM-RS, and estimate each stream's channel from what one receiver gets."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linksim.channels.slot.estimators import ESTIMATORS, Pilots
from linksim.errors import InputError
from linksim.link.slot.beam_statistics import BeamStatistics
from linksim.link.slot.precoded import GroupPrecoding, by_subcarrier
from linksim.model.layout import Receiver
from linksim.numerics.arrays import Complex, Ints, Mask, Real
from linksim.phy.noise import gaussian_noise
from linksim.phy.resource_grid import PORT_ORDER


class StreamEstimates(NamedTuple):
    """Of sqrt(snr) H V, as in `PortEstimate`. A beam without power has no DM-RS, so its streams' estimates are 0."""

    at_nodes: Complex  # (frame, antenna, stream, node, subcarrier)
    in_time: Real  # (data symbol, node)
    error: Real | None = None  # (frame, group, data symbol or 1, stream); None for the true channel
    shrunk: tuple[Complex, Real] | None = None  # both (frame, group, data symbol, stream)
    noise_gain: Real | None = None  # the part of `error` that is the DM-RS's noise


@dataclass(frozen=True)
class Dmrs:
    """The DM-RS of a batch of frames, in the time slot of one receiver."""

    precoding: GroupPrecoding
    receiver: Receiver
    stream_beam: Ints  # (stream,) see `stream_beams`
    statistics: BeamStatistics

    @cached_property
    def _on_beam(self) -> Mask:
        """(beam, stream)."""
        sent = self.precoding.layout.stream_slot == self.receiver.slot
        return np.asarray((self.stream_beam == np.arange(self.stream_beam[sent].max() + 1)[:, None]) & sent)

    @cached_property
    def _decoded(self) -> Ints:
        """(stage,) the receiver's streams."""
        layout = self.precoding.layout
        return layout.stage_stream[layout.stage_slices[layout.receivers.index(self.receiver)]]

    @cached_property
    def _leading(self) -> Ints:
        """(frame, group, beam) the first stream on it whose beam is not zero. The DM-RS is precoded like this one."""
        has_beam = np.asarray(self.precoding.beams.any(axis=2))
        return np.asarray((self._on_beam * (1 + has_beam[:, :, None])).argmax(axis=3))

    @cached_property
    def _amplitudes(self) -> Real:
        """(frame, group, beam)."""
        return np.sqrt((self.precoding.powers * self.precoding.beams.any(axis=2)) @ self._on_beam.T)

    @cached_property
    def _to_streams(self) -> Complex:
        """(frame, group, stream) a stream's signature over the channel of its port."""
        beams, sent = self.precoding.beams, self._on_beam.any(axis=0)
        own = self.stream_beam * sent
        leading = np.take_along_axis(beams, self._leading[:, :, None, own], axis=3)
        phases, amplitudes = (leading.conj() * beams).sum(axis=2) * sent, self._amplitudes[..., own]
        if (abs(phases) < 1 - 1e-6)[beams.any(axis=2) & sent].any():
            raise InputError("Streams that the scheme superposes share a DM-RS port, but here their beams differ.")
        return np.divide(phases, amplitudes, out=np.zeros_like(phases), where=amplitudes > 0)

    def symbols(self) -> Complex:
        """(frame, stream, DM-RS symbol, subcarrier) what is sent in the place of the data's sqrt(p) s."""
        channel, streams = self.precoding.channel, np.arange(len(self.stream_beam))
        grid, beams = channel.grid, len(self._on_beam)
        amplitudes = ((self._leading[..., None] == streams) * self._amplitudes[..., None]).sum(axis=2)
        covers = np.array([grid.cover(port, grid.subcarriers) for port in PORT_ORDER[:beams]])
        of_streams = np.tensordot(self._on_beam.T, covers, 1) * grid.sequence()
        on_band = by_subcarrier(channel, amplitudes.mT.astype(self.precoding.dtype), axis=2)
        return np.asarray(on_band[:, :, None] * of_streams.astype(on_band.dtype))

    def received(self, at_nodes: Complex, noise_seeds: Ints) -> Complex:
        """y (frame, antenna, DM-RS symbol, subcarrier) over the true channel `at_nodes`: see `GroupPrecoding`."""
        channel = self.precoding.channel
        signatures = channel.at_symbols(at_nodes, channel.slot.in_time[list(channel.grid.dmrs_symbols)])
        signatures *= self.symbols()[:, None]
        y: Complex = signatures.sum(axis=2)
        y += gaussian_noise(noise_seeds, y.shape[2] * y.shape[3], y.shape[1]).mT.reshape(y.shape)
        return y

    def estimates(self, y: Complex, mean_powers: Real) -> StreamEstimates:
        """From what was `received`. For `mean_powers`, see `GroupPrecoding`."""
        channel, (frames, antennas, symbols, subcarriers) = self.precoding.channel, y.shape
        estimator, streams = ESTIMATORS[channel.estimator], len(self.stream_beam)
        users = tuple(self.precoding.users(self.receiver)[self._on_beam.argmax(axis=1)].tolist())
        interfering = tuple(np.flatnonzero(~self._on_beam[:, self._decoded].any(axis=1)).tolist())
        powers = np.take_along_axis(mean_powers, self._leading, axis=2) * self._amplitudes**2
        y, in_time = y * channel.grid.sequence().conj().astype(y.dtype), estimator.in_time(channel)

        at_nodes = np.zeros((frames, antennas, streams, in_time.shape[1], subcarriers), y.dtype)
        shape = (frames, channel.slot.groups, len(in_time), streams)
        error, factors, left, is_biased = np.zeros(shape), np.zeros(shape, complex), np.zeros(shape), False
        noise_gain = np.zeros(shape)
        for rows, band, width, groups in self._stretches():
            aimed = self.statistics.short if width < channel.slot.group else self.statistics.whole
            pilots, count = Pilots(channel, width, users, interfering, aimed), (band.stop - band.start) // width
            own_y = y[rows, :, :, band].reshape(-1, antennas, symbols, count, width)
            first = rows, slice(groups.start, groups.start + count)  # the first group of each stretch
            for beam, on_beam in enumerate(self._on_beam):
                found = estimator.estimate(pilots, beam, own_y, powers[first])
                for stream in np.flatnonzero(on_beam).tolist():
                    scale = self._to_streams[first][..., stream, None]
                    scaled = found.at_nodes * scale[:, None, None].astype(y.dtype)
                    at_nodes[:, :, stream][rows, :, :, band] = scaled.reshape(*scaled.shape[:3], -1)
                    error[..., stream][rows, groups] = found.error * abs(scale) ** 2
                    noise_gain[..., stream][rows, groups] = found.noise_gain * abs(scale) ** 2
                    if found.shrunk:
                        is_biased, factors[..., stream][rows, groups] = True, found.shrunk[0]
                        left[..., stream][rows, groups] = found.shrunk[1] * abs(scale) ** 2
        return StreamEstimates(at_nodes, in_time, error, (factors, left) if is_biased else None, noise_gain)

    def _stretches(self) -> Iterator[tuple[Ints | slice, slice, int, slice]]:
        """Frames, their subcarriers, the width of the stretches in which those are estimated, and their groups.

        A frame whose precoders are alike in all groups is estimated over the band, and any other group by group.
        """
        slot, wide = self.precoding.channel.slot, self.precoding.alike[:, self._on_beam.any(axis=0)].all(axis=1)
        end, (full, rest) = slot.grid.subcarriers, divmod(slot.grid.subcarriers, slot.group)
        if wide.any():
            yield slice(None) if wide.all() else np.flatnonzero(wide), slice(0, end), end, slice(0, slot.groups)
        if not wide.all():
            narrow = np.flatnonzero(~wide) if wide.any() else slice(None)
            yield narrow, slice(0, end - rest), slot.group, slice(0, full)
            if rest:
                yield narrow, slice(end - rest, end), rest, slice(full, full + 1)
