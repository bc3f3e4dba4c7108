"""A quick sample of the laws. `make validate` draws a thousand combinations."""

import numpy as np
import pytest

from linksim.link.adaptation import effective_sinr, mcs_choice
from linksim.link.transmitter import OFF
from linksim.model.csi import Csi
from linksim.scenario.keys.settings import KEYS
from linksim.studies.link import jobs
from tests.keys import plug_ins
from tests.laws.combinations import NOT_DRAWN, combination, drawn_keys
from tests.laws.laws import (
    SLOT,
    Trial,
    adaptive_goodput_does_not_fall_with_snr,
    breaches,
    goodput_is_below_the_gaussian_rate,
    optimising_does_not_lose,
    swapping_equal_users_swaps_the_results,
)

SMALL = {"direction": "downlink", "antennas.bs": 3, "antennas.users": [2, 2], "coding.symbols": 64}
ADAPTIVE = {"coding.adaptive": True, "coding.symbols": 64}


def test_every_key_is_drawn():
    assert drawn_keys() | NOT_DRAWN == set(KEYS)


def is_quick(keys):
    """Not a slot under HARQ, or with a search before each run. Those take a minute, so `make validate` has them."""
    searches = keys.get("coding.adaptive") or "coding.payload_bpcu" in keys or keys.get("power.allocation") == "least"
    return not (SLOT in keys and (searches or "harq.transmissions" in keys))


@pytest.mark.parametrize("number", range(8))
def test_drawn_combinations_keep_the_laws(number):
    keys = combination(number, is_quick)
    assert not breaches(number, keys), keys


@pytest.mark.parametrize("number", range(3))
def test_drawn_slots_keep_the_laws(number):
    keys = combination(number, lambda keys: SLOT in keys and is_quick(keys))
    assert not breaches(number, keys), keys


def test_optimal_sdma_is_not_below_fixed_power_where_the_far_user_reaches_no_mcs():
    keys = ADAPTIVE | {"direction": "downlink", "scheme.name": "sdma", "antennas.users": [2, 3], "antennas.bs": 4}
    keys |= {"channel.blocks": 3, "channel.mapping": "runs", "channel.bs_correlation": 0.9}
    keys |= {"power.allocation": "optimal", "power.weight": 0.7, "power.tx_dbm": 20}
    assert not list(optimising_does_not_lose(Trial(keys, frames=200, snr_db=5)))


def test_three_users_on_one_antenna_swap_their_results_on_stale_csit():
    keys = ADAPTIVE | {"direction": "uplink", "scheme.name": "st-plus", "antennas.users": [1, 1, 1], "antennas.bs": 1}
    keys |= {"channel.path_loss_exponent": 1.5, "channel.speed_kmh": [3, 60, 60], "csi.tx_age_ms": 5}
    keys |= {"csi.tx_error": 0.1, "receiver.cancellation": "crc", "seed": 1700}
    assert not list(swapping_equal_users_swaps_the_results(Trial(keys, frames=1024, snr_db=50)))


@pytest.mark.long
def test_a_user_with_few_blocks_does_not_halve_the_goodput_of_one_decoded_before_it():
    keys = {"direction": "uplink", "antennas.bs": 2, "antennas.users": [2, 2], "coding.adaptive": True, "seed": 1036}
    keys |= {"channel.model": "cdl", "channel.profile": "E", "channel.delay_spread_ns": 30, "channel.speed_kmh": 30}
    keys |= {"channel.subcarrier_spacing_khz": 15, "csi.tx_error": 0.5, "csi.tx_age_ms": 1, "csi.estimator": "ls"}
    keys |= {SLOT: 2, "slot.dmrs_symbols": [2, 3, 10, 11], "receiver.cancellation": "crc"}
    assert not list(swapping_equal_users_swaps_the_results(Trial(keys, frames=512, snr_db=5)))


@pytest.mark.long
def test_a_low_target_does_not_make_goodput_fall_where_the_csir_error_limits_it():
    keys = {"direction": "downlink", "antennas.bs": 3, "antennas.users": [1] * 4, "coding.adaptive": True, SLOT: 2}
    keys |= {"scheme.groups": [[1], [3, 4, 2]], "scheme.separation": "time", "power.allocation": "optimal"}
    keys |= {"cell.rank_by": "channel", "channel.path_loss_offset": 1e4, "seed": 1019}
    keys |= {"csi.rx_error": 0.03, "coding.target_bler": 0.01, "channel.subcarrier_spacing_khz": 15}
    assert not list(adaptive_goodput_does_not_fall_with_snr(Trial(keys, frames=1024, snr_db=35)))


def test_streams_that_share_a_beam_without_sic_keep_below_their_gaussian_rate():
    plug_ins.register()
    keys = ADAPTIVE | {"direction": "downlink", "antennas.bs": 1, "antennas.users": [1, 1], "channel.model": "awgn"}
    keys |= {"scheme.name": "with-common", "coding.mcs_table": 2}
    assert not list(goodput_is_below_the_gaussian_rate(Trial(keys, frames=64, snr_db=50)))


def test_the_laws_catch_powers_that_ignore_the_receivers_error(monkeypatch):
    monkeypatch.setattr(Csi, "for_powers", lambda csi: csi.tx)
    found = breaches(1, SMALL | {"power.allocation": "balanced", "csi.rx_error": 0.01})
    assert any(breach.startswith("balanced_bler_does_not_rise") for breach in found)


def test_the_laws_catch_adaptation_that_overspends_and_is_timid(monkeypatch):
    monkeypatch.setattr(mcs_choice, "load_powers", lambda gains, powers, *rest: 1.5 * powers)
    monkeypatch.setattr(effective_sinr, "highest", lambda meets: np.where(meets.any(axis=-1), 0, OFF))
    found = " ".join(
        breaches(2, SMALL | {"coding.adaptive": True, "scheme.name": "oma", "channel.distance_m": [90, 80]})
    )
    assert "budgets_hold" in found and "adaptation_is_not_far_below" in found


def test_the_laws_catch_adaptation_that_trusts_its_csit(monkeypatch):
    monkeypatch.setattr(jobs, "calibrated", lambda link, channel: link)
    found = breaches(2, SMALL | {"coding.adaptive": True, "scheme.name": "oma", "csi.rx_error": 0.1})
    assert any(breach.startswith("adaptation_meets_its_target") for breach in found)
