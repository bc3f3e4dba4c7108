"""Measured goodput at each corner: the adaptive link, decoded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from linksim.channels.spec import ChannelSpec
from linksim.link.adaptation.outer_loop import calibrated
from linksim.link.code_cache import fill_cache
from linksim.link.settings import AdaptiveCoding
from linksim.link.spec import Link, ready_coding
from linksim.model.csi import Csi
from linksim.model.design import Snr
from linksim.montecarlo.job import Counts
from linksim.power.rule import PowerRule
from linksim.schemes import SchemeSpec, layout
from linksim.studies.region.curve import RegionCurve, totals
from linksim.studies.region.ideal import Sample


@dataclass(frozen=True)
class Coded:
    curve: RegionCurve
    channel: ChannelSpec

    @property
    def _coding(self) -> AdaptiveCoding:
        """Each time slot is as long as a frame, so that codewords are as long as every other scheme's."""
        coding, slots = self.curve.coding, int(layout(self.curve.spec).stream_slot.max()) + 1
        return replace(coding, symbols=slots * coding.symbols)

    def prepare(self, say: Callable[[str], None]) -> None:
        fill_cache(layout(self.curve.spec), self._coding, say)

    @cached_property
    def _links(self) -> list[Link]:
        """The link at each operating point. Those with the same settings share one."""
        curve = self.curve

        @cache
        def link_at(spec: SchemeSpec, snr: Snr, rule: PowerRule) -> Link:
            coding = ready_coding(layout(spec), self._coding)
            link = Link(spec, rule, snr, coding, curve.receiver, curve.path, curve.fades)
            return calibrated(link, self.channel, curve.snr)

        return [link_at(*point) for point in curve.operating_points]

    def task(self, channel: Callable[[Snr], Csi], unit: int, frames: int) -> Callable[[], Counts]:
        return partial(_count, self.curve, self._links, channel, unit, frames)


def _count(curve: RegionCurve, links: list[Link], channel: Callable[[Snr], Csi], unit: int, frames: int) -> Counts:
    from linksim.link.goodput import goodput_bpcu

    csi = channel(curve.snr)
    measured = {link: goodput_bpcu(link, csi, curve.seed, unit, frames) for link in dict.fromkeys(links)}
    samples = (Sample(real, genie_bpcu=genie, top_bpcu=top) for real, genie, top in map(measured.__getitem__, links))
    return totals(curve, curve.at_corners(csi.take(slice(frames * curve.fades)), samples))
