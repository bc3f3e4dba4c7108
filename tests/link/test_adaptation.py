import itertools

import numpy as np
import pytest

import linksim
from linksim import schemes
from linksim.cli import thresholds
from linksim.errors import InputError
from linksim.link.adaptation.bit_loading import cap_powers, load_powers
from linksim.link.mcs_thresholds import make_thresholds, stage_target
from linksim.link.settings import AdaptiveCoding
from linksim.model.csi import Antennas
from linksim.model.design import Gains, weakest_stage

ADAPTIVE = {"coding.adaptive": True, "coding.symbols": 64}


def joined(batches, name):
    return np.concatenate([getattr(batch, name) for batch in np.atleast_1d(batches)], axis=1)


@pytest.mark.parametrize(
    ("direction", "snr_db", "settings"),
    [
        ("downlink", 5, {"power.allocation": "optimal"}),
        ("downlink", 20, {"coding.target_bler": 0.01}),
        ("downlink", 12, {"receiver.cancellation": "none"}),
        ("downlink", 12, {"channel.blocks": 4}),
        ("uplink", 15, {"power.allocation": "optimal", "coding.target_bler": 0.01}),
        ("uplink", 15, {"power.allocation": "optimal", "channel.blocks": 4}),
        ("uplink", 10, {"power.allocation": "optimal", "channel.blocks": 4, "coding.target_bler": 0.01}),
        ("uplink", 15, {"power.allocation": "optimal", "channel.blocks": 4, "channel.mapping": "runs"}),
        ("uplink", 10, {"scheme.name": "mmse"}),
        ("downlink", 15, {"csi.rx_error": 0.02}),
        ("uplink", 25, {"power.allocation": "optimal", "csi.rx_error": 0.02, "csi.tx_error": 0.02}),
        ("downlink", 10, {"csi.estimator": "lmmse"}),
        ("downlink", 10, {"receiver.cancellation": "none"}),
    ],
    ids=str,
)
def test_each_user_meets_the_target(send, direction, snr_db, settings):
    batches, target = (
        send(direction, (4, 4, 6), snr_db, 1500, ADAPTIVE | settings),
        settings.get("coding.target_bler", 0.1),
    )
    layout = np.atleast_1d(batches)[0].design.layout
    for user in (1, 2):
        own = layout.own_stage[layout.stream_user == user]
        sent, lost = joined(batches, "decoded")[own].sum(), joined(batches, "wrong")[own].sum()
        assert sent > 800 and lost < 1.5 * target * sent
        assert lost > 0 or "channel.blocks" in settings  # only the margin for uneven fades may leave no error at all
    if not any(name.startswith(("csi.", "channel.")) for name in settings):  # those add margins of their own
        assert joined(batches, "wrong")[layout.own_stage].sum() > target / 30 * joined(batches, "decoded").sum()
    # A timid choice would meet any target. Real codes of this length lose about 4 dB to Gaussian signals.
    delivered = sum(batch.delivered_bits(batch.wrong).sum() for batch in np.atleast_1d(batches)) / 64
    stays = "receiver.cancellation" in settings
    sinr = [
        weakest_stage(layout, b.design.gains(0, stays).sinr(b.design.precoding.powers)) for b in np.atleast_1d(batches)
    ]
    at_6_db_less = np.minimum(np.log2(1 + np.concatenate(sinr) / 4), 5).sum() / settings.get("channel.blocks", 1)
    assert delivered > (0.6 if "csi" in str(settings) or "runs" in str(settings) else 0.9) * at_6_db_less


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("allocation", ["fixed", "optimal"])
def test_the_mcs_is_the_highest_that_every_stage_takes(send, direction, allocation):
    batch = send(direction, (4, 4, 6), 6, 200, ADAPTIVE | {"power.allocation": allocation})
    layout, powers = batch.design.layout, batch.design.precoding.powers
    thresholds = make_thresholds(layout, AdaptiveCoding(64))
    mcs = (weakest_stage(layout, batch.design.sinr())[..., None] >= thresholds.required_sinr[0]).sum(axis=2) - 1
    assert np.array_equal(batch.choice, np.where(mcs < 0, -1, thresholds.code_index[0, mcs]))
    assert (batch.choice < 0).any() and not powers[batch.choice < 0].any()
    assert all(powers[:, layout.stream_budget == budget].sum(axis=1).max() < 1 + 1e-9 for budget in (0, 1))


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.long
def test_more_snr_drowns_no_user_when_receivers_know_less(send, direction):
    def delivered(snr_db):
        batch = send(direction, (4, 4, 6), snr_db, 200, ADAPTIVE | {"csi.rx_error": 0.02})
        return batch.delivered_bits(batch.wrong).sum(axis=0)

    low, high = delivered(10), delivered(30)
    assert high.sum() > low.sum() and (high > 0.8 * low).all()


@pytest.mark.parametrize("settings", [{}, {"scheme.name": "st-plus"}, {"power.allocation": "fixed"}], ids=str)
def test_the_gaussian_rate_is_that_without_adaptation(settings):
    keys = ADAPTIVE | {"direction": "uplink", "antennas.users": [2, 2], "antennas.bs": 3, "power.allocation": "optimal"}
    keys |= {"sweep.snr_db": [45], "stop.frames": 32, "stop.errors": 1000} | settings
    adaptive, fixed = (linksim.run(keys | {"coding.adaptive": on}, workers=1).users for on in (True, False))
    assert list(adaptive.gaussian_bpcu) == pytest.approx(list(fixed.gaussian_bpcu))
    assert adaptive.gaussian_bpcu.sum() > 4 * 8  # far more than four streams at the top MCS could use


@pytest.mark.parametrize(
    ("study", "keys"), [(linksim.run, ADAPTIVE), (linksim.region, {"region.signalling": ["coded"]})]
)
def test_symbol_cancellation_is_refused_since_no_mcs_is_chosen_for_slicing(study, keys):
    with pytest.raises(linksim.InputError, match="many symbols are wrong"):
        study(keys | {"direction": "downlink", "receiver.cancellation": "symbol"})


def test_fixed_power_silences_no_user_for_another(send):
    """Without SIC, the near user alone would deliver more than the far user does beside it."""
    batch = send("downlink", (1, 1, 1), 30, 100, ADAPTIVE | {"receiver.cancellation": "none"})
    assert (batch.choice[:, 0] >= 0).mean() > 0.95


def test_streams_that_jam_each_other_are_left_out(send):
    """Two antennas keep two streams apart, and those reach the top MCS."""
    batch = send("downlink", (2, 2, 2), 50, 100, ADAPTIVE | {"scheme.name": "rzf", "scheme.streams": [2, 2]})
    assert (goodput_bpcu(batch) > 0.9 * (round(64 * 6 * 948 / 1024) - 16) / 64).all()


def goodput_bpcu(batch):
    return batch.delivered_bits(batch.wrong).mean(axis=0) / 64


@pytest.mark.parametrize("allocation", ["fixed", "optimal"])
@pytest.mark.parametrize("fades", [1, 2])
def test_stale_csit_switches_no_stream_off(send, allocation, fades):
    settings = ADAPTIVE | {"scheme.name": "oma", "power.allocation": allocation, "channel.blocks": fades}
    fresh, stale = (
        goodput_bpcu(send("downlink", (2, 2, 4), 45, 200, settings | more)) for more in ({}, {"csi.tx_error": 0.9})
    )
    assert (stale > 0.97 * fresh).all()


@pytest.mark.parametrize(
    "allocation", [{"power.allocation": "optimal", "power.weight": 0.8}, {"power.far_share": 0.999}]
)
@pytest.mark.parametrize("fading", [{"channel.blocks": 3}, {"channel.model": "tdl", "channel.subcarriers": 4}], ids=str)
def test_freed_power_does_not_drown_the_user_that_gave_it_up(send, allocation, fading):
    top_bpcu = 2 * (round(64 * 6 * 948 / 1024) - 16) / 64
    batch = send("downlink", (2, 2, 2), 70, 100, ADAPTIVE | allocation | fading)
    assert goodput_bpcu(batch)[0] > 0.9 * top_bpcu


def test_the_stage_target_allows_for_errors_that_spread():
    layout = schemes.layout(schemes.SchemeSpec("st", "downlink", Antennas(4, 4, 6)))
    assert stage_target(layout, 0.1) == pytest.approx(0.1 / ((1 + 2 + 4 + 6) / 4))


def two_private_streams(signal):
    layout = schemes.layout(schemes.SchemeSpec("st", "downlink", Antennas(1, 1, 2)))
    return Gains(layout, np.array(signal, float), np.zeros((len(signal), 2, 2)))


NEEDS, WORTH = np.tile(2.0 ** np.arange(1, 7) - 1, (2, 1)), np.tile(np.arange(1.0, 7), (2, 1))


def test_power_that_the_top_mcs_cannot_use_goes_to_the_other_stream():
    gains, even = two_private_streams([[10, 1e4], [10, 50]]), np.full((2, 2), 0.5)
    powers = load_powers(gains, even, NEEDS, WORTH, free=False)
    assert (gains.sinr(powers)[0] >= [7, 63]).all() and powers[0, 1] < 0.01
    assert np.allclose(powers[1], 0.5)
    assert np.allclose(cap_powers(gains, even, np.array([100.0, 100.0])), [[0.99, 0.01], [0.5, 0.5]])


def test_free_loading_finds_what_brute_force_finds():
    gains = two_private_streams(10 ** np.random.default_rng(1).uniform(0, 2.5, (200, 2)))
    start = np.full((200, 2), 0.01)
    got = (
        np.log2(1 + gains.sinr(load_powers(gains, start, NEEDS, WORTH, free=True))).clip(max=6).astype(int).sum(axis=1)
    )
    levels = np.array(list(itertools.product(range(7), repeat=2)))
    fits = ((2.0**levels - 1) * 1.0001 / gains.signal[:, None]).sum(axis=2) <= 1
    assert np.array_equal(got, (fits * levels.sum(axis=1)).max(axis=1))


def test_the_thresholds_command_lists_the_table_and_remakes_the_same_curves(capsys):
    thresholds.show(12, 1, remake=False)
    listed = capsys.readouterr().out
    thresholds.show(12, 1, remake=True)
    again = capsys.readouterr()
    assert again.out == listed and again.err.count("Measuring") == len(listed.splitlines()) - 2 > 10


@pytest.mark.parametrize(
    ("symbols", "table", "message"), [(512, 5, "1 to 4"), (2, 1, "at least 3"), (50_000, 1, "at most 20000")]
)
def test_adaptation_refuses_what_it_cannot_do(symbols, table, message):
    with pytest.raises(InputError, match=message):
        thresholds.show(symbols, table, remake=False)


def test_optimal_powers_count_the_other_user_as_noise_where_the_mcs_does():
    receiver = {"cancellation": "none", "demapper": "joint"}
    keys = ADAPTIVE | {"direction": "uplink", "antennas.bs": 4, "antennas.users": [2, 3], "scheme.name": "svd"}
    keys |= {"power.allocation": "optimal", "power.weights": [3, 1], "sweep.snr_db": [50]}
    plain, better = (linksim.evaluate(keys | {"receiver": used}, 32) for used in ({"cancellation": "none"}, receiver))
    assert np.array_equal(better.powers, plain.powers)


@pytest.mark.parametrize("scheme", ["sdma", "rsma"])
def test_optimised_beams_keep_no_room_for_a_user_who_reaches_no_mcs(scheme):
    keys = ADAPTIVE | {"direction": "downlink", "scheme.name": scheme, "antennas.users": [2, 2], "antennas.bs": 4}
    keys |= {"channel.blocks": 4, "channel.mapping": "runs", "channel.bs_correlation": 0.95, "sweep.snr_db": [3]}
    keys |= {"power.allocation": "optimal", "stop.frames": 100, "stop.errors": 1000}
    both, near_alone = (
        linksim.run(keys | {"power.weight": weight}, workers=1).users.goodput_bpcu @ [0.7, 0.3] for weight in (0.7, 0)
    )
    assert both > 0.97 * near_alone  # on the same draws
