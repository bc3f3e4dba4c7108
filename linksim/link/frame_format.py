"""Design and reception for the two kinds of frame: block fading, or an OFDM slot with DM-RS."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from linksim import schemes
from linksim.link import signal_path
from linksim.link.frame_seeds import FrameSeeds
from linksim.link.kernels import fast_case
from linksim.link.receiver.reception import Reception
from linksim.link.slot.fused import FusedDesign, is_fused, precision
from linksim.link.slot.grid_design import GridDesign, SlotCsir
from linksim.link.slot.group_designs import Transmitters, design_by_group
from linksim.link.spec import Link
from linksim.link.transmitter import Transmission
from linksim.model.csi import Csi
from linksim.model.design import Design


class Received(NamedTuple):
    """Designs on the fades of `link.at_receivers`."""

    design: Design  # which the receivers use
    rated: Design  # whose SINR gives the Gaussian rates


class FrameFormat(Protocol):
    def design(self, link: Link, csi: Csi) -> Design:
        """For fixed codes, on the link's own fades."""

    def as_received(self, link: Link, design: Design, csi: Csi, seeds: FrameSeeds) -> Received:
        """What becomes of a `design` on the link's own fades."""

    def receptions(
        self, link: Link, csi: Csi, design: Design, sent: Transmission, seeds: FrameSeeds, keep_samples: bool
    ) -> Iterator[Reception]:
        """As `signal_path.receptions`, for a `Received.design`."""


def for_rates(link: Link, design: Design, csi: Csi) -> Design:
    """The design whose SINR gives the Gaussian rates, on the link's own fades."""
    if not csi.rx.least_squares:
        return design
    return schemes.at_receivers(link.scheme, design.precoding, csi.for_rates(), link.snr)


class _Fades:
    """Transmitters and receivers see the same fades, and the CSIR is drawn with the channel."""

    def design(self, link: Link, csi: Csi) -> Design:
        return schemes.design(link.scheme, csi, link.snr, link.rule, link.plans_without_sic)

    def as_received(self, link: Link, design: Design, csi: Csi, seeds: FrameSeeds) -> Received:
        return Received(design, for_rates(link, design, csi))

    def receptions(
        self, link: Link, csi: Csi, design: Design, sent: Transmission, seeds: FrameSeeds, keep_samples: bool
    ) -> Iterator[Reception]:
        if link.has_fast_case:
            return fast_case.receptions(link, csi, design, sent, seeds, keep_samples)
        return signal_path.receptions(link, csi, design, sent, seeds)


class _Slot:
    """Transmitters design for groups of subcarriers. Receivers estimate every data element from the DM-RS."""

    def design(self, link: Link, csi: Csi) -> Design:
        assert link.path.slot
        return design_by_group(Transmitters.of(link), link.path.slot.slot, csi)

    def as_received(self, link: Link, design: Design, csi: Csi, seeds: FrameSeeds) -> Received:
        planned = design.precoding
        if is_fused(link, csi):
            fused = FusedDesign.of(link, planned, SlotCsir.of(link, planned, csi, seeds, precision(link, planned, csi)))
            return Received(fused, fused)
        on_grid = GridDesign.of(link, planned, SlotCsir.of(link, planned, csi, seeds))
        return Received(on_grid, on_grid.for_rates())

    def receptions(
        self, link: Link, csi: Csi, design: Design, sent: Transmission, seeds: FrameSeeds, keep_samples: bool
    ) -> Iterator[Reception]:
        if isinstance(design, FusedDesign):
            return design.receptions(sent, seeds)
        assert isinstance(design, GridDesign)
        if not link.has_fast_case:
            design, csi = design.spelled_out(csi)
        return _Fades().receptions(link, csi, design, sent, seeds, keep_samples)


def format_of(link: Link) -> FrameFormat:
    return _Slot() if link.path.slot else _Fades()
