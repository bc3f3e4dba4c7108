"""The receivers' design on every data element of a slot. From there on, each element is a fade like any other."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from linksim import schemes
from linksim.link.frame_seeds import FrameSeeds
from linksim.link.slot.beam_statistics import beam_statistics
from linksim.link.slot.distortion import SlotDistortion
from linksim.link.slot.dmrs import Dmrs, StreamEstimates
from linksim.link.slot.group_designs import in_turns
from linksim.link.slot.ports import stream_beams
from linksim.link.slot.precoded import GroupPrecoding, by_element, by_group
from linksim.link.spec import Link
from linksim.model.csi import Channel, Csi
from linksim.model.design import Design, EffectiveChannel, Precoding, Snr
from linksim.numerics.arrays import Complex, Real
from linksim.schemes.receiver_design import with_combiners


class SlotCsir(NamedTuple):
    """A batch's precoded channels, by receiver, before they are written out on the grid."""

    groups: GroupPrecoding
    true: list[StreamEstimates]
    known: list[StreamEstimates]  # with perfect CSIR, the same objects
    error_shapes: list[tuple[Complex | None, ...]]  # see `EffectiveChannel`
    distortions: list[SlotDistortion]  # empty with perfect hardware

    @classmethod
    def of(cls, link: Link, precoding: Precoding, csi: Csi, seeds: FrameSeeds, dtype: type = complex) -> "SlotCsir":
        """Send the DM-RS with these beams and powers, and estimate."""
        channel, layout = link.path.slot, schemes.layout(link.scheme)
        assert channel
        groups = GroupPrecoding.of(channel, layout, link.snr, precoding, dtype)
        found, stream_beam = cls(groups, [], [], [], []), stream_beams(link.scheme, link.rule)
        for index, receiver in enumerate(layout.receivers):
            known = true = StreamEstimates(groups.at_nodes(receiver, csi.true), channel.in_data_symbols)
            users, uplink = groups.users(receiver), layout.direction == "uplink"
            errors = [csi.rx.error[user - 1] for user in np.unique(users)]
            if evm := csi.true.evm:
                found.distortions.append(SlotDistortion(evm, groups, receiver, csi.true, true.at_nodes))
            if channel.estimator != "none":
                dmrs = Dmrs(groups, receiver, stream_beam, beam_statistics(link)[index])
                y, powers = (
                    dmrs.received(true.at_nodes, seeds.dmrs_noise[index]),
                    groups.mean_powers(receiver, csi.true),
                )
                known = (
                    _distorted(dmrs, found.distortions[index], y, powers, seeds, index)
                    if evm
                    else dmrs.estimates(y, powers)
                )
            elif csi.rx is not csi.true:
                variance = groups.mean_powers(receiver, csi.true) * [csi.rx.error[user - 1].variance for user in users]
                known = StreamEstimates(groups.at_nodes(receiver, csi.rx), true.in_time, variance[:, :, None])
            found.true.append(true)
            found.known.append(known)
            found.error_shapes.append(tuple(error.bs if uplink else error.user for error in errors))
        return found

    def effective_channel(self, index: int) -> EffectiveChannel:
        """What one receiver knows, on every data element."""
        channel, known = self.groups.channel, self.known[index]
        variance = None if known.error is None else by_element(channel, known.error)
        distortion = self.distortions[index].on_elements(known.noise_gain) if self.distortions else None
        signatures = channel.on_elements(known.at_nodes, known.in_time)
        return EffectiveChannel(signatures, variance, self.error_shapes[index], distortion)

    def precoding(self, planned: Precoding) -> Precoding:
        """On every data element, but without the beams, which few need."""
        channel = self.groups.channel
        powers, order, combiners = by_element(channel, self.groups.powers[:, :, None]), planned.order, planned.combiners
        if order:
            order = order.take(by_element(channel, by_group(channel, np.arange(len(planned.powers)))[:, :, None]))
        if combiners:
            slot = channel.slot
            elements = np.arange(len(powers)).reshape(-1, len(channel.in_data_symbols), slot.fades, slot.fade_width)
            combiners = in_turns(combiners, elements.transpose(1, 3, 0, 2).reshape(-1, len(planned.powers)))
        return Precoding(np.empty((len(powers), 0, powers.shape[1]), complex), powers, combiners=combiners, order=order)


def _distorted(
    dmrs: Dmrs, distortion: SlotDistortion, y: Complex, mean_powers: Real, seeds: FrameSeeds, index: int
) -> StreamEstimates:
    """The estimates of the receiver `index`, once the hardware has distorted its DM-RS `y`."""
    tx, rx, level = seeds.dmrs_tx_distortion, seeds.dmrs_rx_distortion, distortion.noise_level[:, None, None]
    y = y + distortion.on_dmrs(tx[dmrs.receiver.slot] if tx else None, rx[index] if rx else None)
    return distortion.rescaled(dmrs.estimates(y / np.sqrt(level)[..., None], mean_powers / level))


@dataclass(frozen=True)
class GridDesign(Design):
    """Its draw is frame * data elements + element."""

    csir: SlotCsir = field(kw_only=True)

    @classmethod
    def of(cls, link: Link, planned: Precoding, csir: SlotCsir) -> "GridDesign":
        """With the scheme's combiners, from what each receiver knows of each element."""
        layout = csir.groups.layout
        channels = tuple(map(csir.effective_channel, range(len(layout.receivers))))
        made = with_combiners(schemes.scheme_of(link.scheme), layout, csir.precoding(planned), channels)
        return cls(layout, made.precoding, channels, made.combiners, csir=csir)

    def true_channel(self, index: int, true: Channel, snr: Snr) -> EffectiveChannel:
        return EffectiveChannel(self.csir.groups.channel.on_elements(*self.csir.true[index][:2]))

    def true_distortion(self, true: Channel, snr: Snr) -> Real | float:
        """That of the data alone. What the DM-RS's does to the estimates shows in `true_coupling`."""
        pairs = zip(self.combiners, self.csir.distortions, strict=False)
        found = [distortion.on_elements(None).behind(combiners) for combiners, distortion in pairs]
        return np.concatenate(found, axis=1) if found else 0.0

    def for_rates(self) -> Design:
        """Behind the same combiners, with estimates that are uncorrelated with their errors: see `Csi.for_rates`."""
        if not self.csir.known[0].shrunk:
            return self
        coupling, leak = np.empty_like(self.coupling), np.empty(self.coupling.shape)
        for stages, known in zip(self.layout.stage_slices, self.csir.known, strict=True):
            factors, variances = (by_element(self.csir.groups.channel, part)[:, None] for part in known.shrunk or ())
            coupling[:, stages], leak[:, stages] = self.coupling[:, stages] * factors, variances
        channels = list(self.effective_channels)
        for index, distortion in enumerate(self.csir.distortions):
            known = self.csir.known[index]
            assert known.shrunk and known.noise_gain is not None
            shrunk = distortion.on_elements(known.noise_gain * np.abs(known.shrunk[0]) ** 2)
            channels[index] = replace(channels[index], distortion=shrunk)
        return Design(self.layout, self.precoding, tuple(channels), self.combiners, (coupling, leak))

    def spelled_out(self, csi: Csi) -> tuple[Design, Csi]:
        """With the beams and the true H on every element, for the plain signal path."""
        assert csi.true.taps
        groups = self.csir.groups
        channel = groups.channel
        at_nodes = (taps.transpose(0, 3, 4, 1, 2) @ channel.downlink_response.T for taps in csi.true.taps)
        true = Channel(tuple(channel.on_elements(own, channel.in_data_symbols) for own in at_nodes))
        precoding = replace(self.precoding, beams=by_element(channel, groups.beams[:, :, None]))
        return Design(self.layout, precoding, self.effective_channels, self.combiners), Csi(true, true, replace(true))
