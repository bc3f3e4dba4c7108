"""The values that describe a coded link."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linksim.link.receiver.settings import ReceiverSettings
from linksim.model.layout import Layout
from linksim.numerics.arrays import Ints, Real
from linksim.phy.code import LDPC, Code, CodeKind, make_code, squeezed
from linksim.phy.mcs import Mcs
from linksim.phy.scrambling import Pattern, stream_c_init
from linksim.power.rule import PowerRule


@dataclass(frozen=True)
class AirFormat:
    """How a codeword's symbols are scrambled, spread over the fades and superposed."""

    ALWAYS_IN_IDENTITY: ClassVar = ()

    scrambled: bool = False
    interleaved: bool = False  # symbol i lies on fade i mod fades; otherwise each fade has consecutive symbols
    gray: bool = False  # on a shared beam, each stream is mirrored by the one above it
    on_grid: bool = False  # in a slot: frequency first, so it is spread over the band without being interleaved

    @property
    def uneven_margin(self) -> float:
        """The standard deviations of its fades' information that a real code loses.

        In runs, a fade that is lost takes whole columns of the code with it, which costs more than its share of the
        information: with 0.25, water-filled fades miss the target BLER many times over. Interleaved fades come close
        to the target without a margin. With 0.1 they stay below 0.4 times the target, for 1% of the goodput.
        """
        return 0.1 if self.interleaved or self.on_grid else 0.5

    def pattern(self, stream: int, fades: int) -> Pattern:
        return Pattern(stream_c_init(stream) if self.scrambled else None, fades if self.interleaved else 1)

    def fade_edges(self, symbols: int, fades: int) -> Ints:
        """(fade + 1,) in the order of transmission, fade f covers the symbols from edges[f] to edges[f + 1]."""
        numbers = np.arange(fades + 1)
        if self.interleaved:
            return numbers * (symbols // fades) + np.minimum(numbers, symbols % fades)
        return numbers * symbols // fades


@dataclass(frozen=True)
class Harq:
    ALWAYS_IN_IDENTITY: ClassVar = ("versions", "same_fade")

    versions: tuple[int, ...]  # the redundancy version of each transmission
    same_fade: bool = False

    @property
    def chase(self) -> bool:
        return len(set(self.versions)) == 1


@dataclass(frozen=True)
class FixedCoding:
    ALWAYS_IN_IDENTITY: ClassVar = ("symbols", "codes")

    symbols: int  # of a whole frame
    codes: tuple[Code, ...]  # per stream
    air: AirFormat = AirFormat()
    sized_by_payload: bool = False  # the scenario gives the payloads, and each code's CRC comes on top

    @property
    def uncoded(self) -> bool:
        return self.codes[0].kind.uncoded

    @property
    def ideal(self) -> bool:
        return self.codes[0].kind.ideal

    @property
    def target_sinr(self) -> tuple[float, ...]:
        """(stream,) the Shannon limits of these codes, CRC included. Power rules aim at them."""
        return tuple(2**code.efficiency_bpcu - 1 for code in self.codes)

    @property
    def ideal_bpcu(self) -> Real:
        """(stream,) the thresholds of outage: the rates that the scenario asks for. An ideal code needs no CRC."""
        return np.array(
            [(code.payload_bits if self.sized_by_payload else code.k) / code.symbols for code in self.codes]
        )

    def payload_bpcu(self, layout: Layout) -> Real:
        """(user,) if every stream is sent, and without pilots."""
        return [code.payload_bits / self.symbols for code in self.codes] @ layout.stream_shares

    def snr_over_ebn0_db(self, layout: Layout) -> float:
        """From the payload that the power in `snr_db` carries: all users' in the downlink, user 1's in the uplink."""
        payload_bpcu = self.payload_bpcu(layout)
        return 10 * math.log10(payload_bpcu.sum() if layout.direction == "downlink" else payload_bpcu[0])


@dataclass(frozen=True)
class AdaptiveCoding:
    ALWAYS_IN_IDENTITY: ClassVar = ("symbols", "mcs_table", "target_bler")

    symbols: int
    mcs_table: int = 1
    target_bler: float = 0.1
    kind: CodeKind = LDPC
    air: AirFormat = AirFormat()
    iterations: int | None = None  # of the fast decoder that measures the thresholds


def plans_without_sic(rule: PowerRule, receiver: ReceiverSettings) -> bool:
    """Whether powers are chosen with the other user as noise. The paper's own solvers know only its receiver."""
    return receiver.other_user_is_noise and rule.takes_any_receiver


def fixed_coding(layout: Layout, symbols: int, mcs: list[Mcs], kind: CodeKind = LDPC) -> FixedCoding:
    """Codes for one `mcs` per stream. Under time sharing a stream keeps its payload and gets fewer symbols."""
    lengths = layout.slot_symbols(symbols)
    codes = []
    for stream, stream_mcs in zip(layout.streams, mcs, strict=True):
        code, length = make_code(symbols, stream_mcs, kind), lengths[stream.slot]
        codes.append(code if length == symbols else squeezed(code, length))
    return FixedCoding(symbols, tuple(codes))
