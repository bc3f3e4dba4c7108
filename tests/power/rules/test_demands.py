"""`max-min`, `min_rates_bpcu` and `least`, against closed forms and a general optimiser."""

import numpy as np
import pytest

import linksim
from linksim import InputError
from linksim.scenario import expand, from_dict
from tests.power import general_optimiser as slsqp

SINGLE = {"direction": "downlink", "antennas.bs": 1, "antennas.users": [1, 1], "sweep.snr_db": [10]}
IDEAL = {"coding.code": "ideal", "coding.modulation": ["qpsk", "16qam"], "coding.rate": 0.5}  # 1 and 2 bpcu
MAX_MIN, LEAST = {"power.allocation": "max-min"}, {"power.allocation": "least"}
FLOORS = {"power.allocation": "optimal", "power.weights": [0.3, 0.7], "power.min_rates_bpcu": [1, 0]}
FRAMES = 20_000


def users(keys, frames=FRAMES):
    return linksim.run(keys | {"stop.frames": frames, "stop.errors": 10**6}, workers=1).users


def snrs(design, snr=(10, 250)):
    """(draw,) each single-antenna user's SNR at the full budget."""
    return (own * abs(h[:, 0, 0]) ** 2 for own, h in zip(snr, design.channels, strict=True))


def within(found, expected, spread, frames=FRAMES):
    """Four standard errors, and the rounding of the expected value."""
    return np.all(abs(found - np.array(expected)) < 4 * np.array(spread) / np.sqrt(frames) + 5e-4)


def test_max_min_gives_both_users_the_known_rate():
    found = users(SINGLE | IDEAL | MAX_MIN)
    assert within(found.gaussian_bpcu, 2.340, 1.0) and not found.infeasible.any()
    assert found.spent_mw.sum() == pytest.approx(1000)


def test_a_floor_gives_the_known_rates():
    found = users(SINGLE | IDEAL | FLOORS)
    assert within(found.gaussian_bpcu, [0.955, 5.245], [0.2, 2.5]) and within(found.infeasible, 0.099, 0.3)


def test_least_spends_the_known_share_and_loses_only_infeasible_frames():
    found = users(SINGLE | IDEAL | LEAST)
    assert within(found.spent_mw.sum() / 1000, 0.362, 0.32) and within(found.infeasible, 0.130, 0.34)
    assert found.bler[1] == found.infeasible[1] and not found.feasible_bler.any()


def test_each_draw_has_the_closed_form_of_its_rule():
    fair, floored, least = (linksim.evaluate(SINGLE | IDEAL | rule, 200) for rule in (MAX_MIN, FLOORS, LEAST))
    far, near = snrs(fair)
    both = np.minimum(far, near)  # both decode the far user's stream
    sinr = (np.sqrt((both + near) ** 2 + 4 * both**2 * near) - both - near) / (2 * both)
    np.testing.assert_allclose(fair.rates_bpcu, np.log2(1 + sinr)[:, None] * [1, 1], rtol=1e-4)

    assert (floored.infeasible == (both < 1)).all() and (floored.rates_bpcu[both >= 1, 0] >= 1).all()
    np.testing.assert_allclose(floored.powers[:, 1], np.maximum(1 - 1 / both, 0) / 2, atol=1e-4)

    needed = np.stack([3 / near + 1 / both, 3 / near], axis=1)
    balanced = linksim.evaluate(SINGLE | IDEAL | {"power.allocation": "balanced"}, 200).powers
    assert (least.infeasible == (needed.sum(axis=1) > 1)).all()
    np.testing.assert_allclose(least.powers, np.where(least.infeasible[:, None], balanced, needed), rtol=1e-9)


def test_max_min_follows_the_weights_and_leaves_no_power_that_harms_nobody():
    rates_bpcu = linksim.evaluate(
        SINGLE | MAX_MIN | {"antennas.users": [1] * 3, "power.weights": [1, 2, 4]}, 20
    ).rates_bpcu
    np.testing.assert_allclose(rates_bpcu / rates_bpcu[:, :1], np.tile([1, 2, 4], (20, 1)), rtol=1e-3)
    uplink = linksim.evaluate(SINGLE | MAX_MIN | {"direction": "uplink", "antennas.users": [1] * 3}, 50)
    np.testing.assert_allclose(uplink.powers[:, 2], 1, rtol=1e-3)  # it is decoded first, so it disturbs no one
    in_turns = linksim.evaluate(SINGLE | MAX_MIN | {"scheme.name": "oma"}, 20)
    np.testing.assert_allclose(in_turns.powers, 1, rtol=1e-3)


@pytest.mark.parametrize(
    ("direction", "scheme", "antennas"),
    [("uplink", "st", [2, 2]), ("downlink", "rzf", [1, 2]), ("downlink", "rsma", [1, 1, 1])],
)
def test_several_antennas_match_a_general_optimiser(direction, scheme, antennas):
    keys = SINGLE | {"direction": direction, "scheme.name": scheme, "antennas.users": antennas, "antennas.bs": 3}
    (point,), rng, ones = expand(from_dict(keys), "run"), np.random.default_rng(0), np.ones(len(antennas))
    floors_bpcu, weights = 2.0 * (np.arange(len(ones)) == 0), np.cumsum(ones)
    floors = FLOORS | {"power.weights": weights.tolist(), "power.min_rates_bpcu": floors_bpcu.tolist()}
    light = {"coding.code": "ideal", "coding.modulation": "qpsk", "coding.rate": 0.25}
    fair, floored, least = (linksim.evaluate(keys | rule, 2) for rule in (MAX_MIN, floors, LEAST | light))

    def model(design, draw):
        if scheme == "st":
            return slsqp.with_fixed_gains(design, draw)
        return slsqp.with_mmse_sic(design, draw, point.snr, scheme == "rsma", shared=design is not least)

    for draw in range(2):
        best = slsqp.best_rates(model(fair, draw), ones, None, 3, rng)
        assert fair.rates_bpcu[draw].min() == pytest.approx(best, rel=0.01)
        best = slsqp.best_rates(model(floored, draw), floors_bpcu, weights, 3, rng)
        assert floored.rates_bpcu[draw] @ weights == pytest.approx(best, rel=0.01) and floored.rates_bpcu[draw, 0] >= 2
        best = slsqp.least_power(model(least, draw), least.problem.needed_sinr, 3, rng)
        assert least.powers[draw].sum() == pytest.approx(best, rel=0.01)


def test_an_optimum_that_breaks_a_floor_does_not_crowd_out_the_best_that_keeps_it():
    keys = {"direction": "downlink", "scheme.name": "sdma", "antennas.users": [2, 2], "antennas.bs": 3}
    keys |= {"power.allocation": "optimal", "power.weights": [1, 2], "power.min_rates_bpcu": [4, 1]}
    rates_bpcu = linksim.evaluate(keys | {"sweep.snr_db": [12]}, 30).rates_bpcu[24]
    assert rates_bpcu @ [1, 2] == pytest.approx(20.417, abs=0.01)  # the best of SLSQP's results from 24 starts


@pytest.mark.parametrize(
    "rule", [{"power.allocation": "max-min"}, {"power.allocation": "optimal", "power.weights": [1, 3]}]
)
def test_uplink_st_plus_gives_a_users_streams_equal_rates(rule):
    keys = {"direction": "uplink", "scheme.name": "st-plus", "antennas.users": [2, 2], "antennas.bs": 4}
    rates_bpcu = np.log2(1 + linksim.evaluate(keys | rule | {"sweep.snr_db": [8]}, 50).sinr).reshape(-1, 2)
    assert np.quantile(np.ptp(rates_bpcu[rates_bpcu.all(axis=1)], axis=1), 0.75) < 0.02


def test_the_beam_search_leaves_the_optimum_that_a_soft_minimum_leads_to():
    """On this draw, that optimum is 1.3% short."""
    keys = SINGLE | MAX_MIN | {"scheme.name": "sdma", "antennas.users": [2, 2], "antennas.bs": 3, "sweep.snr_db": [12]}
    (point,), design = expand(from_dict(keys), "run"), linksim.evaluate(keys, 10)
    model = slsqp.with_mmse_sic(design, 9, point.snr, free_beams=True, shared=True)
    best = slsqp.best_rates(model, np.ones(2), None, 2, np.random.default_rng(0))
    assert design.rates_bpcu[9].min() == pytest.approx(best, rel=0.002)


@pytest.mark.parametrize("scheme", ["st", "sdma"])
@pytest.mark.parametrize("rule", [MAX_MIN, FLOORS, LEAST])
def test_a_draw_does_not_depend_on_its_batch(scheme, rule):
    keys = SINGLE | IDEAL | rule | {"scheme.name": scheme, "antennas.bs": 2, "sweep.snr_db": [3]}
    np.testing.assert_allclose(linksim.evaluate(keys, 3).powers, linksim.evaluate(keys, 12).powers[:3], atol=1e-6)


def test_a_floor_that_never_binds_changes_nothing():
    keys = SINGLE | {"antennas.bs": 3, "antennas.users": [2, 2], "sweep.snr_db": [30], "power.allocation": "optimal"}
    floored = linksim.evaluate(keys | {"power.min_rates_bpcu": [0, 0.01]}, 10)
    assert (floored.powers == linksim.evaluate(keys, 10).powers).all()


@pytest.mark.parametrize("rule", [FLOORS, LEAST])
def test_good_fades_make_up_for_bad_ones(rule):
    """Of frames of 7 fades, over half have one that cannot meet the demand by itself."""
    found = users(SINGLE | IDEAL | rule | {"channel.blocks": 7}, 1000)
    assert found.infeasible[0] < 0.01 and found.bler[0] <= found.infeasible[0]
    assert found.gaussian_bpcu[0] < 1.05


def test_real_codes_meet_their_target_with_less_than_a_decibel_to_spare():
    keys = SINGLE | LEAST | {"coding.symbols": 128, "sweep.snr_db": [30], "sweep.power.margin_db": [0, -1]}
    found = users(keys, 1500).groupby("power.margin_db").feasible_bler.max()
    assert found[0] < 0.1 < found[-1]


def test_inexact_csit_gets_the_margin_that_it_needs():
    found = users(SINGLE | IDEAL | LEAST | {"csi.tx_error": 0.01}, 4000)
    assert 0.5 < found.margin_db[0] < 3 and 0.04 < found.feasible_bler.max() < 0.1


@pytest.mark.parametrize(("error", "snr_db"), [({"csi.tx_error": 0.001}, 6), ({"csi.rx_error": 0.01}, 9)])
def test_the_margin_is_found_where_a_large_one_would_leave_hardly_a_feasible_frame(error, snr_db):
    keys = SINGLE | IDEAL | LEAST | {"coding.modulation": "qpsk", "sweep.snr_db": [snr_db]}
    found = users(keys | error, 2000)
    assert found.margin_db[0] < 2 and found.feasible_bler.max() < 0.1
    # With exact CSI, the far user alone is in outage so often, and a margin of 2 dB adds less than the rest.
    assert -np.expm1(-(10 ** (-snr_db / 10))) < found.infeasible[0] < 0.4


def test_the_fair_rate_is_the_mean_of_each_frames_least_rate():
    keys = SINGLE | IDEAL | MAX_MIN | {"channel.distance_m": 100, "power.weights": [1, 2]}
    both = users(keys | {"scheme.time_share": 0.5, "sweep.scheme.name": ["st", "oma"]}, 4000)
    superposed, in_turns = both[both.scheme == "st"], both[both.scheme == "oma"]
    np.testing.assert_allclose(superposed.fair_bpcu, superposed.gaussian_bpcu, rtol=1e-3)
    rates_bpcu = np.log2(1 + 10 * np.random.default_rng(0).exponential(size=(10**5, 2))) / 2
    assert within(in_turns.fair_bpcu / [1, 2], (rates_bpcu / [1, 2]).min(axis=1).mean(), 0.35, 4000)


@pytest.mark.parametrize(
    ("keys", "cure", "words"),
    [
        (LEAST | {"scheme.name": "oma"}, {"scheme.time_share": 0.6}, "the slots are equal"),
        (FLOORS | {"csi.tx_error": 0.05}, {"csi.tx_error": 0}, "the rates that the transmitter expects"),
    ],
)
def test_check_says_what_a_rule_cannot_do(keys, cure, words):
    assert words in " ".join(str(linksim.check(SINGLE | keys)).split())
    assert words not in " ".join(str(linksim.check(SINGLE | keys | cure)).split())


@pytest.mark.long
def test_rare_event_sampling_finds_the_infeasible_frames():
    keys = SINGLE | IDEAL | LEAST | {"sweep.snr_db": [60], "sampling.method": "rare", "stop.frames": 8192}
    near = linksim.run(keys, workers=1).users.iloc[1]
    expected = 1e-6 + 7 / 25e6  # 1 / SNR for the far user's stream, and (1 + 2 * 3) / SNR at the near user
    assert near.trusted and near.bler_low < expected < near.bler_high and near.infeasible == pytest.approx(near.bler)


def test_oma_gets_the_time_share_that_needs_the_least_power():
    keys = SINGLE | LEAST | {"scheme.name": "oma", "coding.code": "ideal", "coding.payload_bpcu": 2}
    shares = np.arange(0.5, 0.9, 0.01)
    needed = shares * (2 ** (2 / shares) - 1) + (1 - shares) * (2 ** (2 / (1 - shares)) - 1) / 25
    (point,) = expand(from_dict(keys), "run")
    assert point.scheme.time_share == pytest.approx(
        shares[needed.argmin()], abs=0.015
    )  # 0.67; the worst user's is 0.72


def test_a_plug_in_is_told_what_the_real_codes_need():
    linksim.register_power("needed", lambda problem: np.full((len(problem.signal), 1), 0.01) * problem.needed_sinr)
    keys = SINGLE | {"power.allocation": "needed", "coding.symbols": 128}
    usual, strict = (linksim.evaluate(keys | {"coding.target_bler": bler}, 1) for bler in (0.1, 0.01))
    gap_db = 10 * np.log10(100 * usual.powers[0] / usual.problem.target_sinr)
    assert ((gap_db > 1.5) & (gap_db < 3.5)).all() and (strict.powers > usual.powers).all()


@pytest.mark.parametrize(
    ("keys", "spent_mw"),
    [
        ({}, [800, 200]),
        ({"scheme.name": "oma", "scheme.time_share": 0.25}, [250, 750]),
        ({"scheme.name": "oma", "scheme.time_share": 0.25, "direction": "uplink"}, [1000, 100]),
        ({"scheme.name": "rsma", "antennas.bs": 2, "scheme.common_split": [1, 0], "channel.blocks": 3}, [750, 250]),
    ],
)
def test_spent_power_is_the_mean_over_the_frame(keys, spent_mw):
    np.testing.assert_allclose(users(SINGLE | IDEAL | keys, 10).spent_mw, spent_mw)


def test_regions_take_max_min_and_floors():
    keys = SINGLE | {"region.schemes": ["st"], "region.weights": [0.25], "region.draws": 2000}
    fair, floored = (
        linksim.region(keys | rule, workers=1).region.iloc[0]
        for rule in (MAX_MIN, {"power.allocation": "optimal", "power.min_rates_bpcu": [1, 0]})
    )
    assert fair.r2_bpcu == pytest.approx(3 * fair.r1_bpcu, rel=1e-4)
    assert within(floored.r1_bpcu, 0.955, 0.2, 2000) and within(floored.infeasible, 0.099, 0.3, 2000)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (FLOORS | {"power.min_rates_bpcu": [100, 0]}, "asks 100 bpcu for user 1"),
        (FLOORS | {"power.min_rates_bpcu": [-1, 0]}, "min_rates_bpcu"),
        (FLOORS | {"power.min_rates_bpcu": [1, 1, 1]}, "min_rates_bpcu"),
        (FLOORS | {"power.solver": "polyblock"}, "have no power.min_rates_bpcu"),
        (MAX_MIN | {"power.min_rates_bpcu": 1}, "has no effect"),
        (LEAST | {"coding.adaptive": True}, "thresholds of fixed codes"),
    ],
)
def test_impossible_demands_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        expand(from_dict(SINGLE | keys), "run")
