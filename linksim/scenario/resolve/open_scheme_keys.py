"""With coding.payload_bpcu or `max-min`, the [scheme] keys that are left open are chosen for the worst user."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from linksim import schemes
from linksim.channels import ChannelSpec
from linksim.errors import InputError
from linksim.link.payload.fair_slots import CODED_STEPS, IDEAL_STEPS, with_fair_slots
from linksim.link.payload.least_power_slots import with_least_power
from linksim.link.payload.payload_search import Probe, Stretch, best_stretches
from linksim.link.receiver.settings import ReceiverSettings
from linksim.link.settings import FixedCoding
from linksim.model.design import Snr
from linksim.model.identity import identity_of
from linksim.power.objective import weights_of
from linksim.power.rule import PowerRule
from linksim.power.rules.registry import for_probes
from linksim.scenario.keys.code_conditions import has_ideal_code
from linksim.scenario.keys.design_conditions import has_own_power_rule
from linksim.scenario.keys.scheme_spec import CHOSEN_KEYS, built_in_rule, open_keys, spec_as_set, spec_of
from linksim.scenario.keys.settings import Settings
from linksim.scenario.keys.sweep import EBN0, SNR
from linksim.scenario.keys.weights import run_weight
from linksim.scenario.quoting import shown
from linksim.scenario.resolve.coding import coding_of
from linksim.scenario.resolve.link_budget import received_powers_dbm
from linksim.scenario.resolve.power import rule_of
from linksim.scenario.resolve.slot import check_scheme
from linksim.schemes.payload_options import PayloadOptions

# A run expands its scenario several times, and a search takes seconds.
_FOUND: dict[str, tuple[Stretch, ...]] = {}
_GRID_DB = (-10.0, 0.0, 10.0, 20.0, 30.0, 40.0)  # for a curve whose SNRs are not known yet


def stretches_of(
    curve: Settings, channel: ChannelSpec, relative_snr: Snr, receiver: ReceiverSettings
) -> tuple[Stretch, ...]:
    """The scheme's spec in each range of SNRs along a curve of `run`, by rising SNR."""
    if not (keys := open_keys(curve)):
        return (Stretch(-math.inf, spec_of(curve)),)

    def codes_and_rule(spec: schemes.SchemeSpec) -> tuple[FixedCoding, PowerRule]:
        coding = coding_of(curve, spec, channel.fades)
        assert isinstance(coding, FixedCoding)
        check_scheme(curve, spec, rule := rule_of(curve, spec, coding))
        return coding, replace(for_probes(rule), solver="batched")

    sections = {name: curve.to_dict()[name] for name in ("scheme", "power", "coding")}
    name = json.dumps([sections, channel.identity(), relative_snr, receiver.other_user_is_noise], sort_keys=True)
    if curve.coding.payload_bpcu is None:
        name += repr(snrs_db := _snrs_db(curve, channel))
        if name not in _FOUND:
            _FOUND[name] = _fair_stretches(curve, channel, relative_snr, snrs_db)
    elif name not in _FOUND or has_own_power_rule(curve):  # a user's rule may have changed
        options = PayloadOptions(spec_as_set(curve), keys, curve.coding.payload_bpcu or ())
        found = best_stretches(options, probe := Probe(channel, relative_snr, receiver, codes_and_rule))
        if "time_share" in keys and (rule := built_in_rule(curve)) and rule.where_infeasible:
            tx_mw = 10 ** (np.array(curve.power.tx_dbm) / 10)
            found = tuple(with_least_power(stretch, probe, tx_mw) for stretch in found)
        _FOUND[name] = found
    return _FOUND[name]


def _snrs_db(curve: Settings, channel: ChannelSpec) -> list[float]:
    if curve.finds_snr or EBN0 in curve.sweep:
        return list(_GRID_DB)
    return sorted(set(curve.sweep.get(SNR, [received_powers_dbm(curve, channel)[0] - curve.channel.noise_dbm])))


def _fair_stretches(
    curve: Settings, channel: ChannelSpec, relative_snr: Snr, snrs_db: list[float]
) -> tuple[Stretch, ...]:
    """Each search starts from equal slots, so that a point's shares do not depend on the rest of the sweep."""

    def fits(spec: schemes.SchemeSpec) -> bool:
        try:
            coding_of(curve, spec, channel.fades)
        except InputError:
            return False
        return min(schemes.layout(spec).slot_symbols(curve.data_symbols)) >= channel.fades

    equal, steps = spec_of(curve), IDEAL_STEPS if has_ideal_code(curve) else CODED_STEPS
    weights = weights_of(run_weight(curve), len(equal.users))
    found: list[Stretch] = []
    for snr_db in snrs_db:
        snr = tuple(10 ** (snr_db / 10) * relative for relative in relative_snr)
        spec = with_fair_slots(equal, channel, snr, weights, steps, fits)
        if not found or spec != found[-1].spec:
            found.append(Stretch(snr_db if found else -math.inf, spec))
    return tuple(found)


def chosen_values(curve: Settings, spec: schemes.SchemeSpec) -> dict[str, Any]:
    """The open keys, with the values that a scenario would set to get `spec`."""
    values = {key: getattr(spec, key) for key in CHOSEN_KEYS if key in open_keys(curve)}
    if "time_share" in values and len(spec.users) > 2:
        values["time_share"] = schemes.layout(spec).slot_shares
    if not spec.common_bpcu or len(spec.users) == 1:
        values.pop("common_split", None)
    return {key: identity_of(value) for key, value in values.items() if value is not None}


def as_typed(chosen: dict[str, Any]) -> str:
    """As in the [scheme] section of a scenario file.

    >>> as_typed({"time_share": 0.2, "streams": [1, 2], "common_split": [1 / 3, 2 / 3]})
    'streams = [1, 2], time_share = 0.2, common_split = [0.3333, 0.6667]'
    """
    rounded = {key: np.round(chosen[key], 4).tolist() for key in CHOSEN_KEYS if key in chosen}
    return ", ".join(f"{key} = {shown(value)}" for key, value in rounded.items())
