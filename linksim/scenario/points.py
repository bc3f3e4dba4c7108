"""A scenario becomes its points, each checked and turned into plain values."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from linksim import schemes
from linksim.channels import ChannelSpec
from linksim.design import Snr
from linksim.errors import InputError
from linksim.link.settings import AdaptiveCoding, FixedCoding, ReceiverSettings, user_symbols
from linksim.power.rule import PowerRule
from linksim.scenario import limits
from linksim.scenario.channel_settings import Loaded, channel_of, fades_of
from linksim.scenario.effects import Command, has_coded_region, other_commands_keys
from linksim.scenario.fields import shown
from linksim.scenario.link_settings import adaptive_coding, check_adaptive, coding_of, optimal_rule, rule_of
from linksim.scenario.model import Scenario, with_values
from linksim.scenario.sections import scheme_names
from linksim.scenario.sweep import SNR, curves, label

_DB_DIGITS = 9  # so that a point's SNR comes back exactly from its noise power


@dataclass(frozen=True)
class Point:
    """Under `region`, `coding` and `rule` are what coded regions start from, and there is no label "scheme"."""

    labels: dict[str, Any]  # the leading table columns: scheme, snr_db, then the other swept keys
    scenario: Scenario  # this point alone, without a sweep
    snr: Snr
    channel: ChannelSpec
    scheme: schemes.SchemeSpec
    rule: PowerRule
    coding: FixedCoding | AdaptiveCoding

    @cached_property
    def receiver(self) -> ReceiverSettings:
        return ReceiverSettings(**dict(self.scenario.receiver))


def expand(scenario: Scenario, command: Command) -> list[Point]:
    """Every point of the sweep, with the SNR changing fastest. Raises InputError if any of them cannot run."""
    points: list[Point] = []
    loaded: Loaded = {}
    for chosen, curve in curves(scenario, without=other_commands_keys(scenario, command)):
        try:
            points += _along_snr(chosen, curve, command, loaded)
        except InputError as error:
            where = ", ".join(f"{name} = {shown(value)}" for name, value in chosen.items())
            raise InputError(f"At {where}: {error}" if where else str(error)) from None
    return points


def _along_snr(chosen: dict[str, Any], curve: Scenario, command: Command, loaded: Loaded) -> list[Point]:
    received_dbm = _received_dbm(curve)
    (fades_key, fades), symbols = fades_of(curve), curve.coding.symbols
    limits.check_frame(curve.antenna_counts, fades_key, fades, symbols)
    spec = _scheme_of(curve)
    coding: FixedCoding | AdaptiveCoding
    if command == "run":
        layout = schemes.layout(spec)
        coding = coding_of(curve, layout)
        rule, symbols = rule_of(curve, layout, coding), min(user_symbols(layout, symbols))
    else:
        _check_region_schemes(curve)
        coding = adaptive_coding(curve)
        rule = replace(optimal_rule(curve), weight=PowerRule.weight)  # each corner sets its own
    coded = command == "run" or has_coded_region(curve)
    if coded and isinstance(coding, AdaptiveCoding):
        check_adaptive(coding, symbols)
    if coded and fades > symbols:
        raise InputError(f"{fades_key} = {fades} is more than a codeword's {symbols} symbols. Raise coding.symbols.")
    channel = channel_of(curve, loaded)

    points = []
    swept = {name: label(value) for name, value in chosen.items() if name != "scheme.name"}
    for snr_db in curve.sweep.get(SNR, (received_dbm[0] - curve.channel.noise_dbm,)):
        noise_dbm = received_dbm[0] - snr_db if curve.sweep else curve.channel.noise_dbm
        alone = with_values(curve, {"sweep": {}, "channel.noise_dbm": noise_dbm})
        labels = {"scheme": spec.name} if command == "run" else {}
        labels |= {SNR: snr_db if curve.sweep else round(snr_db, 4)} | swept
        points.append(Point(labels, alone, _snr(snr_db, received_dbm, coded), channel, spec, rule, coding))
    return points


def _scheme_of(curve: Scenario) -> schemes.SchemeSpec:
    """Keys that this scheme does not read stay at their defaults, so that equal physics gives equal specs."""
    name = curve.scheme.name
    read: dict[str, Any] = {}
    if name == "oma":
        read["time_share"] = curve.scheme.time_share
    elif curve.direction == "uplink":
        read["order"] = curve.scheme.order
    return schemes.SchemeSpec(name, curve.direction, curve.antenna_counts, **read)


def _check_region_schemes(curve: Scenario) -> None:
    known = scheme_names(curve.direction)
    for name in curve.region.schemes or ():
        if name not in known:
            raise InputError(f'region.schemes: the {curve.direction} has no "{name}". It has {", ".join(known)}.')


def _received_dbm(curve: Scenario) -> tuple[float, float]:
    """Mean power per receive antenna on each user's link."""
    tx_dbm = curve.power.tx_dbm
    if isinstance(tx_dbm, tuple) != (curve.direction == "uplink"):
        wanted = "a pair, such as [30, 20]" if curve.direction == "uplink" else "one number, the base station's total"
        raise InputError(f"power.tx_dbm = {shown(tx_dbm)}: the {curve.direction} takes {wanted}.")
    sent = tx_dbm if isinstance(tx_dbm, tuple) else (tx_dbm, tx_dbm)
    loss_db = [10 * curve.channel.path_loss_exponent * math.log10(each) for each in curve.channel.distance_m]
    return sent[0] - loss_db[0], sent[1] - loss_db[1]


def _snr(snr_db: float, received_dbm: tuple[float, float], coded: bool) -> Snr:
    first = round(snr_db, _DB_DIGITS)
    second = first + round(received_dbm[1] - received_dbm[0], _DB_DIGITS)
    low, high = -limits.SNR_DB, limits.CODED_SNR_DB if coded else limits.SNR_DB
    for user, each in enumerate((first, second), 1):
        if not low <= each <= high:
            raise InputError(
                f"User {user}'s mean SNR is {each:.5g} dB, and must be from {low} to {high} dB. "
                "Check snr_db, power.tx_dbm, channel.noise_dbm, channel.distance_m and channel.path_loss_exponent."
            )
    return 10 ** (first / 10), 10 ** (second / 10)
