"""A scenario becomes its points, each checked and turned into plain values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from linksim import schemes
from linksim.channels import ChannelSpec
from linksim.channels.custom import CHANNELS
from linksim.errors import InputError
from linksim.link.path_settings import PathSettings
from linksim.link.payload.payload_search import Stretch
from linksim.link.receiver.schedule import SCHEDULES
from linksim.link.receiver.settings import ReceiverSettings
from linksim.link.settings import AdaptiveCoding, FixedCoding, Harq
from linksim.model.design import Snr
from linksim.power.rule import PowerRule
from linksim.scenario import limits
from linksim.scenario.keys.conditions import fades_of, has_coded_region
from linksim.scenario.keys.ideal_code import as_its_code_reads
from linksim.scenario.keys.scheme_spec import spec_of
from linksim.scenario.keys.settings import Settings, with_values
from linksim.scenario.keys.sweep import EBN0, SNR, curves, label
from linksim.scenario.keys.usage import Command, other_commands_keys
from linksim.scenario.quoting import shown
from linksim.scenario.resolve.cell import check_harq
from linksim.scenario.resolve.channel import channel_of
from linksim.scenario.resolve.channel_file import Loaded
from linksim.scenario.resolve.coding import adaptive_coding, check_adaptive, coding_of, harq_of
from linksim.scenario.resolve.detector import check_hypotheses, check_sampling_and_codes
from linksim.scenario.resolve.link_budget import received_powers_dbm, users_snr
from linksim.scenario.resolve.open_scheme_keys import chosen_values, stretches_of
from linksim.scenario.resolve.power import check_region_schemes, region_rule, rule_of
from linksim.scenario.resolve.receiver import receiver_of
from linksim.scenario.resolve.signal_path import path_of
from linksim.scenario.resolve.slot import check_scheme

_AUTO_STAND_IN_DB = 10.0  # under snr_db = "auto", each curve has this one point until a run has found its own

# For each range of SNRs, rising: where it begins in dB, and the keys of [scheme] that linksim chose for it.
Choices: TypeAlias = tuple[tuple[float, dict[str, Any]], ...]


@dataclass(frozen=True)
class Point:
    """One curve at one SNR.

    For a region, `coding` and `rule` are what its coded curves start from, and there is no label "scheme".
    """

    labels: dict[str, Any]  # the leading table columns: scheme, snr_db, then the other swept keys
    scenario: Settings  # this point alone, without a sweep
    snr_db: float  # that of the labels, not rounded
    snr: Snr
    channel: ChannelSpec
    scheme: schemes.SchemeSpec
    rule: PowerRule
    coding: FixedCoding | AdaptiveCoding
    receiver: ReceiverSettings
    path: PathSettings
    harq: Harq | None
    at: Callable[[float], "Point"] = field(compare=False, repr=False)  # the point of this curve at another SNR
    choices: Choices = ()

    @property
    def chosen(self) -> dict[str, Any]:
        """The keys that linksim chose for this point."""
        return next((values for from_db, values in reversed(self.choices) if from_db <= self.snr_db), {})


def expand(scenario: Settings, command: Command) -> list[Point]:
    """Every point of the sweep, with the SNR changing fastest. Raises InputError if any of them cannot run."""
    points: list[Point] = []
    loaded: Loaded = {}
    for swept, curve in curves(scenario, without=other_commands_keys(scenario, command)):
        try:
            points += _along_snr(swept, as_its_code_reads(curve), command, loaded)
        except InputError as error:
            where = ", ".join(f"{name} = {shown(value)}" for name, value in swept.items())
            raise InputError(f"At {where}: {error}" if where else str(error)) from None
    return points


def _along_snr(swept: dict[str, Any], curve: Settings, command: Command, loaded: Loaded) -> list[Point]:
    """The points of one curve. `swept` has its values of the swept keys."""
    channel, receiver = _channel_that_fits(curve, loaded), receiver_of(curve, command)
    path, received_dbm = path_of(curve, channel), received_powers_dbm(curve, channel)
    choices: Choices = ()
    if command == "run":
        stretches = stretches_of(curve, channel, users_snr(0.0, received_dbm, coded=True), receiver)
        codings = {spec: coding_of(curve, spec, channel.fades) for _, spec in stretches}
        rules = {spec: rule_of(curve, spec, coding) for spec, coding in codings.items()}
        symbols = min(min(schemes.layout(spec).slot_symbols(curve.data_symbols)) for spec in codings)
        for spec, rule in rules.items():
            check_scheme(curve, spec, rule)
        choices = tuple((from_db, keys) for from_db, spec in stretches if (keys := chosen_values(curve, spec)))
    else:
        check_region_schemes(curve)
        only = spec_of(curve)
        stretches, symbols = (Stretch(-math.inf, only),), curve.data_symbols
        codings, rules = {only: adaptive_coding(curve, channel.fades)}, {only: region_rule(curve, swept)}
    coding, coded = codings[stretches[0].spec], command == "run" or has_coded_region(curve)
    if coded:
        _check_codewords(curve, coding, symbols, channel.fades)
    if coded and receiver.detector:
        check_sampling_and_codes(curve, receiver.detector, coding)
        for spec, fixed in codings.items():
            assert isinstance(fixed, FixedCoding)
            check_hypotheses(receiver.detector, spec, fixed, rules[spec], channel, users_snr(0.0, received_dbm, coded))
    harq = harq_of(curve) if command == "run" else None
    check_harq(curve, harq)
    if channel.cell and not coded:
        channel = replace(channel, cell=replace(channel.cell, most_snr_db=limits.SNR_DB))
    if command == "run" and curve.sampling.method == "rare":
        _check_rare(curve)
    swept_labels = {name: label(value) for name, value in swept.items() if name != "scheme.name"}

    def spec_at(snr_db: float) -> schemes.SchemeSpec:
        return next(spec for from_db, spec in reversed(stretches) if from_db <= snr_db)

    def snr_over_ebn0_db(snr_db: float) -> float:
        """Payloads are rounded to whole bits, so this depends a little on the streams."""
        fixed = codings[spec := spec_at(snr_db)]
        assert isinstance(fixed, FixedCoding)
        return fixed.snr_over_ebn0_db(schemes.layout(spec))

    def at(snr_db: float) -> Point:
        spec = spec_at(snr_db)
        noise_dbm = received_dbm[0] - snr_db if curve.sweep else curve.channel.noise_dbm
        alone = with_values(curve, {"sweep": {}, "channel.noise_dbm": noise_dbm})
        labels: dict[str, Any] = {"scheme": spec.name} if command == "run" else {}
        labels |= {SNR: snr_db if SNR in curve.sweep else round(snr_db, 4)} | swept_labels
        snr = users_snr(snr_db, received_dbm, coded)
        rule, codes = rules[spec], codings[spec]
        return Point(labels, alone, snr_db, snr, channel, spec, rule, codes, receiver, path, harq, at, choices)

    if curve.finds_snr:
        if not isinstance(coding, FixedCoding):
            raise InputError(
                'snr_db = "auto" follows the waterfalls of fixed codes. Give SNRs for adaptive codes and regions.'
            )
        return [at(_AUTO_STAND_IN_DB)]
    if EBN0 not in curve.sweep:
        return [at(snr_db) for snr_db in curve.sweep.get(SNR, [received_dbm[0] - curve.channel.noise_dbm])]
    if not isinstance(coding, FixedCoding):
        raise InputError("sweep.ebn0_db needs a fixed payload, which adaptive codes and regions lack. Sweep snr_db.")
    return [at(ebn0_db + snr_over_ebn0_db(ebn0_db + snr_over_ebn0_db(ebn0_db))) for ebn0_db in curve.sweep[EBN0]]


def _fades_name(curve: Settings, fades: int) -> str:
    """What sets their number. Only reading a file tells how many subcarriers it has."""
    name, expected = fades_of(curve)
    return name if fades == expected else "The number of subcarriers"


def _channel_that_fits(curve: Settings, loaded: Loaded) -> ChannelSpec:
    """Refuses a frame that takes too much memory: before the channel is built, and again once a file is read."""
    if curve.slot.grid:
        return channel_of(curve, loaded)  # its memory depends on the scheme: see `check_scheme`
    limits.check_frame(curve.antenna_counts, *fades_of(curve), curve.coding.symbols)
    channel = channel_of(curve, loaded)
    limits.check_frame(curve.antenna_counts, _fades_name(curve, channel.fades), channel.fades, curve.coding.symbols)
    return channel


def _check_codewords(curve: Settings, coding: FixedCoding | AdaptiveCoding, symbols: int, fades: int) -> None:
    """`symbols` is the length of the shortest codeword."""
    if isinstance(coding, AdaptiveCoding):
        if coding.kind.ideal:
            raise InputError(
                'coding.code = "ideal" has no MCS table for link adaptation or a coded region. An ideal code that '
                'adapts carries the Gaussian rate: see the column gaussian_bpcu, or region.signalling = "gaussian".'
            )
        check_adaptive(coding, symbols)
        if not SCHEDULES[curve.receiver.schedule].in_order:
            raise InputError(
                "Adaptation chooses codes for the SINR behind successive cancellation, which "
                f'receiver.schedule = "{curve.receiver.schedule}" may never reach. Take fixed codes, or "successive".'
            )
    if fades > symbols and not curve.slot.grid:
        raise InputError(
            f"{_fades_name(curve, fades)} = {fades} is more than a codeword's {symbols} symbols. Raise coding.symbols."
        )


def _check_rare(curve: Settings) -> None:
    model = curve.channel.model
    reason = {"awgn": "there is no fading to search", "file": "a file's draws cannot be moved towards deep fades"}.get(
        model, f'it moves Gaussian numbers, and the draws of "{model}" are not made from those alone'
    )
    if curve.coding.adaptive:
        raise InputError('sampling.method = "rare" is for fixed codes: adaptation keeps errors common. Take "plain".')
    if curve.harq.transmissions > 1:
        raise InputError('sampling.method = "rare" weights single frames, and HARQ ties them together. Take "plain".')
    if curve.slot.grid:
        raise InputError(
            'sampling.method = "rare" moves the channel towards a low SINR, and in a slot the noise on the DM-RS '
            'decides that SINR as well. Take "plain".'
        )
    if model not in ("rayleigh", "rician", "nakagami", "tdl") or model in CHANNELS.registered:
        raise InputError(
            f'sampling.method = "rare" cannot work here: {reason}. Take "plain", or rayleigh, rician, nakagami or tdl.'
        )
