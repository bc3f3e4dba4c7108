"""The keys of [coding], [receiver] and [harq]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from linksim.link.gray_superposition import upper_streams
from linksim.link.receiver.cancellation import CANCELLATIONS
from linksim.link.receiver.demapping import DEMAPPERS
from linksim.link.receiver.detector import DETECTORS, ITERATIONS, Detector
from linksim.link.receiver.schedule import SCHEDULES
from linksim.phy.families import DECODERS, FAMILIES
from linksim.phy.framing import CRC_SIZES
from linksim.scenario import limits
from linksim.scenario.keys import code_conditions, conditions, design_conditions, parsers
from linksim.scenario.keys.conditions import has_coded_region, has_real_region, that
from linksim.scenario.keys.declaration import Effect, Need, Values, always, key, never, user_key
from linksim.scenario.keys.design_conditions import rule_aims_at_codes
from linksim.scenario.keys.parsers import Parser, choice, count, flag, number, one_or, per_user, several
from linksim.scenario.keys.scheme_spec import layout_if_any
from linksim.scenario.quoting import shown


def _per_stream(parse: Parser) -> Parser:
    return per_user(one_or(parse, several(parse, limits.ANTENNAS)))


def _rate(value: Any) -> float:
    if value == 1:
        raise ValueError('must be at most 0.95. For an uncoded link, set coding.code = "none" and no rate.')
    return float(number(1e-3, 0.95)(value))


def _crc_bits(value: Any) -> int:
    if (size := count(0, max(CRC_SIZES))(value)) not in CRC_SIZES:
        raise ValueError(f"expected one of {', '.join(map(str, CRC_SIZES))}.")
    return size


def _run_reads_table(point: Values) -> bool:
    return (
        point.get("coding.adaptive")
        or point.get("coding.mcs") is not None
        or point.get("coding.payload_bpcu") is not None
    )


def _shares_a_beam(point: Values) -> str | None:
    layout = layout_if_any(point)
    if has_coded_region(point) or layout is None or upper_streams(layout):
        return None
    return f"with these antennas, {shown(point.get('scheme.name'))} shares no beam"


def _has_a_partner(point: Values) -> str | None:
    """Only the joint demapper needs another user's stream."""
    joint = point.get("receiver.demapper") == "joint" and not has_coded_region(point)
    return design_conditions.users_overlap(point) if joint else None


def _detector_that(holds: Callable[[Detector | None], object], clause: str) -> Need:
    def need(point: Values) -> str | None:
        name = point.get("receiver.detector")
        entry = DETECTORS.built_in.get(name, Detector(name))
        return None if holds(entry) else f"receiver.detector is {shown(name)}, {clause}"

    return need


_with_harq = that(lambda point: point.get("harq.transmissions") > 1, "harq.transmissions is 1")
_coded = that(lambda point: point.get("coding.code") != "none", 'coding.code is "none"')
_no_payload = that(lambda point: point.get("coding.payload_bpcu") is None, "coding.payload_bpcu sets the codes")


def _aims_at_bler(point: Values) -> bool:
    return point.get("coding.adaptive") or rule_aims_at_codes(point)


@dataclass(frozen=True, kw_only=True)
class CodingSection:
    code: str = key(
        "ldpc",
        choice(FAMILIES.names),
        "The channel code: `ldpc` (5G NR), `none`, `ideal`, or a registered name.",
        label="code",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
    )
    symbols: int = key(
        512,
        count(1, limits.SYMBOLS),
        "The codeword length in QAM symbols.",
        conditions.set_by_slot,
        label="symbols per codeword",
        effect=Effect.LINK,
        closed_forms=True,
        region=lambda point: has_real_region(point) or point.get("csi.estimator") != "none",
    )
    modulation: tuple[Any, ...] = user_key(
        ("qpsk", "16qam"),
        _per_stream(parsers.modulation),
        "Each user's modulation: `bpsk`, `qpsk`, `16qam`, `64qam`, `256qam` or `1024qam`. A user's entry may be a "
        "list, with one value per stream.",
        conditions.fixed_codes,
        conditions.no_mcs,
        _no_payload,
        label="modulation",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
        legend="{value}",
    )
    rate: tuple[Any, ...] = user_key(
        (0.5, 0.5),
        _per_stream(_rate),
        "Each user's code rate, as 0.5 or \"1/2\". The CRC counts as information bits. A user's entry may be a list, "
        "with one value per stream.",
        conditions.fixed_codes,
        conditions.no_mcs,
        _no_payload,
        _coded,
        label="code rate",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
    )
    mcs: tuple[Any, ...] | None = user_key(
        None,
        _per_stream(count(0, 28)),
        "Instead of `modulation` and `rate`: each user's MCS index in `mcs_table`. A user's entry may be a list, with "
        "one value per stream.",
        conditions.fixed_codes,
        _no_payload,
        _coded,
        label="MCS",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
    )
    payload_bpcu: tuple[float, ...] | None = user_key(
        None,
        per_user(number(0, 1000, open_low=True)),
        "Instead of `modulation` and `rate`: each user's payload in bits per channel use.",
        conditions.fixed_codes,
        label="payload",
        effect=Effect.LINK,
        closed_forms=True,
        region=never,
    )
    mcs_table: int = key(
        1,
        count(1, 4),
        "The 5G MCS table, 1 to 4, for `mcs`, `payload_bpcu` and link adaptation.",
        that(
            lambda point: _run_reads_table(point) or has_real_region(point),
            "none of coding.mcs, coding.payload_bpcu and coding.adaptive is set",
        ),
        _coded,
        label="MCS table",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_real_region,
        run=_run_reads_table,
    )
    transport_block: bool = key(
        False,
        flag,
        "Size the payload as a 5G transport block. Otherwise payload and CRC together have rate × n bits.",
        _coded,
        _no_payload,
        label="transport block",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
    )
    crc_bits: int | None = key(
        None,
        _crc_bits,
        "The CRC length: 0, 6, 11, 16 or 24. Default: 16, or 24 for a payload above 3824 bits.",
        _coded,
        code_conditions.crc,
        label="CRC bits",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
    )
    scrambling: bool = key(
        True,
        flag,
        "Scramble each stream's coded bits. Without that, a decoder can lock on to a stronger stream with the same "
        "code.",
        _coded,
        code_conditions.symbols,
        label="scrambling",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
    )
    superposition: str = key(
        "linear",
        choice(("linear", "gray")),
        "How streams are superposed on a shared downlink beam: `linear` or `gray`.",
        conditions.downlink,
        _shares_a_beam,
        code_conditions.symbols,
        label="superposition",
        effect=Effect.BEYOND_SINR,
        closed_forms=False,
        region=has_coded_region,
    )
    adaptive: bool = key(
        False,
        flag,
        "Link adaptation: choose an MCS for each stream in each frame.",
        label="link adaptation",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
    target_bler: float = key(
        0.1,
        number(1e-3, 0.5),
        "The BLER that link adaptation and `least` power aim at, for each user.",
        that(
            lambda point: _aims_at_bler(point) or has_real_region(point),
            'coding.adaptive is false, and power.allocation is not "least"',
        ),
        label="link's target BLER",
        effect=Effect.LINK,
        closed_forms=False,
        region=has_coded_region,
        run=_aims_at_bler,
    )


@dataclass(frozen=True, kw_only=True)
class ReceiverSection:
    cancellation: str | None = key(
        None,
        choice(CANCELLATIONS.names),
        "What SIC subtracts: `hard`, `crc`, `soft`, `symbol`, `none`, `genie`, or a registered name. Default: `hard`, "
        "or `crc` with HARQ or several parallel passes.",
        code_conditions.cancelled_symbols,
        label="cancellation",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
        earlier_default="hard",
        legend="{value} {label}",
    )
    detector: str = key(
        "linear",
        choice(DETECTORS.names),
        "`linear` has the scheme's combiners and a demapper. `ml`, `ep` or a registered name detects jointly.",
        code_conditions.symbols,
        label="detector",
        effect=Effect.BEYOND_SINR,
        closed_forms=False,
        region=has_coded_region,
        legend="{value} {label}",
    )
    detector_iterations: int = key(
        ITERATIONS,
        count(1, 200),
        "The iterations of `ep` in each detection.",
        code_conditions.symbols,
        _detector_that(lambda detector: detector and detector.iterates, 'not "ep"'),
        label="EP iterations",
        effect=Effect.BEYOND_SINR,
        closed_forms=False,
        region=has_coded_region,
    )
    demapper: str = key(
        "gaussian",
        choice(DEMAPPERS.names),
        "How LLRs treat interference: `gaussian`, `joint`, or a registered name.",
        _detector_that(lambda detector: detector is None, "which gives the LLRs itself"),
        _has_a_partner,
        code_conditions.symbols,
        label="demapper",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
        legend="{value} {label}",
    )
    decoder: str = key(
        "fast",
        choice(DECODERS),
        "The LDPC decoder: `fast`, or `sionna` for Sionna's own blocks, the slow reference.",
        conditions.built_in_code,
        _coded,
        code_conditions.symbols,
        label="decoder",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
        legend="{value} {label}",
    )
    iterations: int | None = key(
        None,
        count(1, 200),
        "The maximum number of decoder iterations. Default: 12 (layered) for `fast`, 20 (flooding) for `sionna`.",
        _coded,
        code_conditions.symbols,
        label="decoder iterations",
        effect=Effect.LINK,
        closed_forms=True,
        region=has_coded_region,
    )
    schedule: str = key(
        "successive",
        choice(SCHEDULES),
        "`successive` (SIC) or `parallel` (PIC).",
        code_conditions.several_passes,
        label="schedule",
        effect=Effect.BEYOND_SINR,
        closed_forms=False,
        region=has_coded_region,
        legend="{value} {label}",
    )
    passes: int = key(
        1,
        count(1, 8),
        "The maximum number of passes over the streams.",
        code_conditions.several_passes,
        label="SIC passes",
        effect=Effect.BEYOND_SINR,
        closed_forms=True,
        region=has_coded_region,
    )
    residual_factor: float = key(
        0.0,
        number(0, 1),
        "The share of a cancelled stream's power that remains in Gaussian rates and outage. No real receiver sees it.",
        label="residual factor",
        effect=Effect.IMPAIRS_SINR,
        closed_forms=True,
        region=always,
    )


@dataclass(frozen=True, kw_only=True)
class HarqSection:
    transmissions: int = key(
        1,
        count(1, 8),
        "The maximum number of transmissions of a block. 1 means no HARQ.",
        label="HARQ transmissions",
        effect=Effect.BEYOND_SINR,
        closed_forms=False,
        region=never,
    )
    redundancy_versions: tuple[int, ...] = key(
        (0, 2, 3, 1),
        several(count(0, 3), 8),
        "The redundancy versions, used in turn. `[0]` is Chase combining.",
        _with_harq,
        label="redundancy versions",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
    fading: str = key(
        "independent",
        choice(("independent", "same")),
        "Whether a retransmission sees an `independent` channel or the `same` one.",
        _with_harq,
        conditions.fading,
        label="HARQ fading",
        effect=Effect.LINK,
        closed_forms=False,
        region=never,
    )
