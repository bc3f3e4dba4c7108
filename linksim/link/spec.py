"""A link that is ready to run, on any machine."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim import schemes
from linksim.link.backoff import Backoff
from linksim.link.mcs_thresholds import McsThresholds, make_thresholds
from linksim.link.path_settings import PathSettings
from linksim.link.receiver.settings import ReceiverSettings
from linksim.link.settings import AdaptiveCoding, FixedCoding, Harq, plans_without_sic
from linksim.model.design import Snr
from linksim.model.layout import Layout
from linksim.numerics.arrays import Ints, Real
from linksim.power.rule import PowerRule
from linksim.schemes import SchemeSpec


@dataclass(frozen=True)
class Link:
    scheme: SchemeSpec
    rule: PowerRule
    snr: Snr
    coding: FixedCoding | McsThresholds
    receiver: ReceiverSettings
    path: PathSettings
    fades: int = 1
    harq: Harq | None = None
    backoff: Backoff | None = None  # for adaptive codes on inexact CSI: see `outer_loop.calibrated`

    @property
    def has_fast_case(self) -> bool:
        """Whether the fused kernels compute what its signal path does."""
        return self.path.has_kernels and os.environ.get("LINKSIM_PLAIN_PATH") != "1"

    @property
    def has_symbols(self) -> bool:
        """False under the ideal code."""
        return not (isinstance(self.coding, FixedCoding) and self.coding.ideal)

    @property
    def plans_without_sic(self) -> bool:
        if isinstance(self.coding, McsThresholds) and not self.receiver.cancellation.uses_others_words:
            return self.rule.takes_any_receiver  # the MCS is chosen without the gain of a joint demapper or a slicer
        return plans_without_sic(self.rule, self.receiver)

    @cached_property
    def at_receivers(self) -> "Link":
        """With the fades of the samples and the SINR. In a slot these are its data elements, not the design's few."""
        return replace(self, fades=self.path.slot.grid.data_elements) if self.path.slot else self

    @cached_property
    def fade_edges(self) -> list[Ints]:
        """By slot: see `AirFormat.fade_edges`."""
        lengths = schemes.layout(self.scheme).slot_symbols(self.coding.symbols)
        return [self.coding.air.fade_edges(length, self.fades) for length in lengths]

    @cached_property
    def fade_weights(self) -> Real:
        """(fade, stage) the share of each stage's codeword that a fade covers."""
        layout = schemes.layout(self.scheme)
        per_slot = np.array([np.diff(edges) / edges[-1] for edges in self.fade_edges])
        return per_slot[layout.stream_slot[layout.stage_stream]].T


def ready_coding(layout: Layout, coding: FixedCoding | AdaptiveCoding) -> FixedCoding | McsThresholds:
    """`coding` as a Link takes it: an adaptive one gets its thresholds."""
    return coding if isinstance(coding, FixedCoding) else make_thresholds(layout, coding)
