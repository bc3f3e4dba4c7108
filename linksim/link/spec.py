"""A link that is ready to run, on any machine."""

import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim import schemes
from linksim.link.backoff import Backoff
from linksim.link.mcs_thresholds import McsThresholds, make_thresholds, table_codes
from linksim.link.path_settings import PathSettings
from linksim.link.receiver.settings import ReceiverSettings
from linksim.link.settings import AdaptiveCoding, FixedCoding, Harq, plans_without_sic
from linksim.model.design import Snr
from linksim.model.layout import Layout
from linksim.numerics.arrays import Ints, Real
from linksim.phy.code import in_versions
from linksim.phy.families import family_of
from linksim.phy.thresholds import awgn_curve, curve_is_stored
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


def fill_cache(
    layout: Layout, coding: FixedCoding | AdaptiveCoding, say: Callable[[str], None], harq: Harq | None = None
) -> None:
    """Make the word pools and AWGN curves that are missing, so that workers need not load TensorFlow."""
    if isinstance(coding, FixedCoding):
        codes = list(dict.fromkeys(coding.codes))
    else:
        lengths = dict.fromkeys(layout.slot_symbols(coding.symbols))
        codes = [code for symbols in lengths for code in table_codes(symbols, coding.mcs_table, coding.kind).values()]
    versions = dict.fromkeys(harq.versions if harq else (0,))
    for code, version in itertools.product(codes, versions):
        family_of(code).start(in_versions(code, (version,)))
    for number, code in enumerate(codes, 1):
        progress = f"({number} of {len(codes)}, first use only)"
        for version in versions:
            family_of(code).prepare(in_versions(code, (version,)), lambda text: say(f"{text} {progress}"))  # noqa: B023
        if isinstance(coding, AdaptiveCoding) and not curve_is_stored(code, coding.iterations):
            say(f"Measuring the AWGN curve: {code} {progress}")
            awgn_curve(code, coding.iterations)
