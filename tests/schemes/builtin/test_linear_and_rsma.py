"""bd, rzf, sdma and rsma against closed forms, a general optimiser and capacity."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import linksim
from linksim import InputError, schemes
from linksim.model.csi import Channel, Csi, EstimateError
from linksim.power.capacity import dpc
from linksim.power.objective import stream_weights, weights_of
from linksim.power.rule import Ceiling, PowerRule
from linksim.scenario import from_dict
from linksim.scenario.keys import scheme_spec
from linksim.schemes.optimise.beam_search import BeamSearch, load
from tests.schemes.general_optimiser import general_optimum_bpcu

RIVALS = ("bd", "rzf", "sdma", "rsma")


def designed(name, csi, snr, rule, **settings):
    spec = schemes.for_rule(schemes.specify(name, "downlink", csi.true.antennas, **settings), rule, rates_adapt=True)
    return schemes.design(spec, csi, snr, rule)


def optimum_bpcu(name, csi, snr, weights=(), **settings):
    design = designed(name, csi, snr, PowerRule("optimal", weights=weights), **settings)
    rates = design.gains(settings.get("residual", 0.0)).user_rates_bpcu(design.precoding.powers)
    return rates @ weights_of(weights, len(snr))


@pytest.mark.parametrize(("users", "bs"), [(1, 3), (2, 2), (3, 5), (16, 18)])
def test_bd_outage_with_single_antennas_is_that_of_a_gamma_gain(users, bs):
    keys = {"direction": "downlink", "scheme.name": "bd", "antennas.users": [1] * users, "antennas.bs": bs}
    found = linksim.evaluate(keys | {"channel.distance_m": 100, "sweep.snr_db": [10]}, 2000)
    for sinr in found.sinr.T[[0, -1]]:
        assert stats.kstest(sinr * users / 10, stats.gamma(bs - users + 1).cdf).pvalue > 1e-3


def test_bd_weakest_stream_has_the_least_eigenvalue_of_a_wishart_matrix():
    keys = {"direction": "downlink", "scheme.name": "bd", "antennas.users": [2, 2], "antennas.bs": 4}
    result = linksim.run(keys | {"sweep.snr_db": [15], "stop.frames": 2048, "stop.errors": 10**6}, workers=1)
    row = result.streams.query("user == 1 and stream == 2").iloc[0]
    # Rate 1 needs SINR 1, at a quarter of the power; that eigenvalue is exponential with mean 1/2.
    assert stats.binomtest(round(row.outage * 2048), 2048, 1 - np.exp(-2 * 4 / 10**1.5)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("antennas", "streams", "spared"), [((2, 3, 6), None, 2), ((2, 2, 3), (1, 1), 2), ((4, 4, 6), None, 3)]
)
def test_bd_spares_the_other_users_channel_or_its_strongest_directions(antennas, streams, spared, rayleigh):
    channel = rayleigh(antennas, 20)
    design = designed("bd", Csi.perfect(channel), (1e4, 1e5), PowerRule(), streams=streams)
    beams = design.precoding.beams[..., design.layout.stream_user == 2]
    assert beams.any(axis=1).all() and np.abs(np.linalg.svd(channel.h[0])[2][:, :spared] @ beams).max() < 1e-12


def test_rzf_is_the_textbook_precoder(rayleigh):
    channel = rayleigh((1, 1, 1, 4), 10)
    h = np.concatenate(channel.h, axis=1)
    wanted = h.conj().mT @ np.linalg.inv(h @ h.conj().mT + 3 / 20 * np.eye(3))
    beams = designed("rzf", Csi.perfect(channel), (20.0,) * 3, PowerRule()).precoding.beams
    np.testing.assert_allclose(np.abs((beams.conj() * wanted).sum(axis=1)), np.linalg.norm(wanted, axis=1))


@pytest.mark.parametrize("weight", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("antennas", [(1, 1, 1), (1, 1, 2), (2, 3, 4), (4, 4, 4), (4, 4, 6)])
def test_rsma_lies_between_sdma_and_dpc_and_is_not_below_st_plus(antennas, weight, rayleigh, paper_snr):
    csi, snr = Csi.perfect(rayleigh(antennas, 12)), paper_snr["downlink"]
    sdma, rsma, plus, st = (
        optimum_bpcu(name, csi, snr, (weight, 1 - weight)) for name in ("sdma", "rsma", "st-plus", "st")
    )
    capacity = dpc(csi.true, snr, (weight, 1 - weight)).rates_bpcu @ [weight, 1 - weight]
    assert (sdma - 1e-9 <= rsma).all() and (rsma <= capacity + 2e-3).all()
    assert rsma.mean() >= plus.mean() - 1e-3
    if antennas == (4, 4, 6) and weight >= 0.5:
        assert (rsma - st).mean() > 0.55 * (capacity - st).mean()


@pytest.mark.parametrize(("antennas", "weight"), [((1, 1, 2), (0.6, 0.4)), ((1, 1, 1, 2), (0.5, 0.3, 0.2))])
def test_rsma_matches_a_general_optimiser(antennas, weight, rayleigh):
    channel, snr, rng = rayleigh(antennas, 4), (50.0, 100.0, 400.0)[: len(antennas) - 1], np.random.default_rng(0)
    links = np.concatenate(channel.h, axis=1) * np.sqrt(snr)[:, None]
    general = [general_optimum_bpcu(h, weights_of(weight, len(snr)), 4, rng) for h in links]
    assert optimum_bpcu("rsma", Csi.perfect(channel), snr, weight).mean() == pytest.approx(np.mean(general), abs=0.03)


def test_rate_splitting_wins_with_an_inexact_transmitter(rayleigh):
    estimate, error = rayleigh((1, 1, 2), 400), rayleigh((1, 1, 2), 400, seed=1)
    tx = Channel(tuple(np.sqrt(0.9) * h for h in estimate.h), (EstimateError(0.1),) * 2)
    true = Channel(tuple(h + np.sqrt(0.1) * e for h, e in zip(tx.h, error.h, strict=True)))
    csi, snr = Csi(true, tx, true), (1e3, 1e3)
    rsma = optimum_bpcu("rsma", csi, snr)
    trusting = optimum_bpcu("rsma", replace(csi, tx=Channel(tx.h)), snr)
    for other in (optimum_bpcu("sdma", csi, snr), optimum_bpcu("oma", csi, snr), trusting):
        assert (rsma - other).mean() > 4 * stats.sem(rsma - other)


@pytest.mark.parametrize("residual", [0.0, 0.02])
@pytest.mark.parametrize(("name", "direction"), [("rsma", "downlink"), ("st-plus", "downlink"), ("st-plus", "uplink")])
def test_the_search_climbs_the_rate_of_the_design_to_a_local_maximum(name, direction, residual, rayleigh):
    channel, snr, ceiling = rayleigh((2, 3, 4), 3), (30.0, 300.0), Ceiling.of_codes(4.0)
    rule = PowerRule("optimal", ceiling=ceiling)
    spec = replace(schemes.specify(name, direction, channel.antennas), residual=residual)
    search = BeamSearch(schemes.layout(spec), channel, snr, rule, residual)
    plain = schemes.precode(spec, channel, snr, PowerRule())
    start = np.pad(load(plain.beams, plain.powers), ((0, 0), (0, 0), (0, direction == "uplink")))

    gains = schemes.receive(spec, plain, channel, snr).gains(residual)
    sinr = 2 ** gains.stream_rates_bpcu(plain.powers) - 1
    wanted = ceiling.rates_bpcu(sinr) @ stream_weights(search.layout, ())
    np.testing.assert_allclose(search.value(start) / np.log(2), wanted, rtol=1e-9)

    found, rng = search.search([start]), np.random.default_rng(0)
    assert (search.value(found) > search.value(start) + 0.1).all()
    for _ in range(20):
        nearby = found + 1e-3 * rng.normal(size=(*found.shape, 2)).view(complex)[..., 0] * (found != 0)
        assert (search.value(nearby) < search.value(found) + 2e-3).all()


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.long
def test_coded_st_plus_is_not_below_st_where_the_top_mcs_binds(direction):
    keys = {"direction": direction, "power.allocation": "optimal", "coding.adaptive": True, "stop.frames": 64}
    users = linksim.run(keys | {"sweep.scheme.name": ["st", "st-plus"]}, workers=1).users
    goodput = users.groupby("scheme").goodput_bpcu.sum()
    assert goodput["st-plus"] > goodput["st"]


@pytest.mark.parametrize(
    ("keys", "private", "shares"),
    [
        ({}, [3, 3], [(0.5, 0.5)]),
        ({"antennas.users": [2, 1, 3], "antennas.bs": 4}, [1, 1, 2], [(1 / 3,) * 3]),
        ({"antennas.users": [1, 1], "antennas.bs": 1}, [0, 1], [(0.5, 0.5)]),
        ({"power.allocation": "optimal", "power.weight": 0.7}, [4, 4], [(0.5, 0.5)] * 4),
        ({"power.allocation": "optimal", "power.weight": 0.7, "coding.adaptive": True}, [4, 4], [(1, 0)] * 4),
        (
            {"scheme.streams": 2, "scheme.common_streams": 2, "scheme.common_split": [0.2, 0.8]},
            [2, 2],
            [(0.2, 0.8)] * 2,
        ),
    ],
)
def test_streams_of_rsma(keys, private, shares):
    layout = schemes.layout(scheme_spec.spec_of(from_dict({"direction": "downlink", "scheme.name": "rsma"} | keys)))
    assert np.bincount(layout.stream_user)[1:].tolist() == private
    np.testing.assert_allclose(layout.stream_shares[layout.stream_user == 0], shares)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"scheme.name": "bd", "scheme.streams": [4, 4]}, "only antennas.bs = 6"),
        ({"scheme.name": "rzf", "scheme.streams": [5, 1]}, "Give it 1 to 4"),
        ({"scheme.name": "oma", "scheme.streams": [0, 1]}, "Give it 1 to 4"),
        ({"scheme.name": "rzf", "scheme.streams": [1, 1, 1]}, "one for each user"),
        ({"scheme.name": "rsma", "scheme.common_streams": 7}, "at most 6"),
        ({"scheme.name": "rsma", "scheme.common_split": [0.5, 0.2]}, "add up to 1"),
        ({"scheme.name": "rsma", "scheme.streams": [2, 0], "scheme.common_split": [1, 0]}, "User 2 has no private"),
        ({"scheme.name": "sdma", "scheme.common_streams": 2}, "no effect"),
        ({"scheme.name": "bd", "power.far_share": 0.7}, "no effect"),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(InputError, match=reason):
        linksim.evaluate({"direction": "downlink"} | keys, 1)


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("antennas", [(3, 4), (1, 2, 1, 4), (1, 1, 1, 2), (1,) * 16 + (16,)])
def test_any_number_of_users(name, antennas, rayleigh):
    csi, snr = Csi.perfect(rayleigh(antennas, 2)), tuple(np.geomspace(30, 300, len(antennas) - 1))
    fixed = designed(name, csi, snr, PowerRule())
    np.testing.assert_allclose(fixed.precoding.powers.sum(axis=1), 1)
    even_bpcu = fixed.gains().user_rates_bpcu(fixed.precoding.powers).mean(axis=1)
    assert (optimum_bpcu(name, csi, snr) >= even_bpcu - 1e-9).all() and even_bpcu.min() > 0.5


def test_a_user_beyond_the_antennas_is_counted_as_off():
    keys = {"direction": "downlink", "scheme.name": "bd", "antennas.users": [1, 1, 1], "antennas.bs": 2}
    result = linksim.run(keys | {"stop.frames": 16}, workers=1)
    assert result.users.off.tolist() == [1, 0, 0] and any("100% of user 1's" in note for note in result.notes)


def test_a_region_gives_the_common_rate_to_the_higher_weight():
    keys = {"direction": "downlink", "antennas.users": [1, 1], "antennas.bs": 1, "channel.model": "awgn"}
    region = {"region.schemes": ["rsma", "dpc"], "region.draws": 2, "region.weights": [0, 0.7, 0.9, 1]}
    rsma, capacity = (
        rows for _, rows in linksim.region(keys | region, workers=1).weighted.groupby("scheme", sort=False)
    )
    np.testing.assert_allclose(rsma.weighted_bpcu, capacity.weighted_bpcu, atol=2e-3)  # superposition is optimal here


def test_optimised_st_plus_keeps_the_nulls_that_rough_receivers_trust():
    keys = {"direction": "downlink", "antennas.users": [2, 2], "antennas.bs": 6, "scheme.name": "st-plus"}
    keys |= {"csi.rx_error": 0.003, "coding.symbols": 64, "sweep.snr_db": [35], "stop.frames": 128}
    rates = [
        linksim.run(keys | {"power.allocation": allocation}, workers=1).users for allocation in ("fixed", "optimal")
    ]
    assert rates[1].gaussian_bpcu.sum() > rates[0].gaussian_bpcu.sum() - 0.1  # on the same draws


def test_rsma_weighs_a_last_user_without_private_streams():
    """Users 1 and 2 have next to no weight, so all power goes to the common stream, user 3's only one."""
    keys = {"direction": "downlink", "scheme.name": "rsma", "power.allocation": "optimal", "antennas.bs": 3}
    keys |= {"antennas.users": [1, 1, 1], "channel.distance_m": 100, "scheme.streams": [1, 1, 0]}
    assert (linksim.evaluate(keys | {"power.weights": [1, 1, 1000]}, 4).powers[:, -1] > 0.99).all()
