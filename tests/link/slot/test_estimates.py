"""The slot's DM-RS, its channel and the estimates, against py3gpp, closed forms and plain linear algebra."""

import numpy as np
import py3gpp
import pytest
from scipy.special import j0

from linksim.channels.slot.estimators import ESTIMATORS, Pilots
from linksim.link.slot.ports import stream_beams
from linksim.phy.resource_grid import ResourceGrid
from linksim.phy.sionna_adapter.channels import profile
from linksim.scenario import expand, from_dict

C300 = {"channel.model": "tdl", "channel.profile": "C300", "channel.doppler_hz": 400, "slot.resource_blocks": 3}
ONE_LINK = {"direction": "uplink", "antennas.users": [1], "antennas.bs": 2, "sweep.snr_db": [0]}
PAIR = {"antennas.users": [2, 2], "antennas.bs": 3}
SYMBOL_S = 1e-3 / 28


@pytest.mark.parametrize("port", range(8))
def test_the_dmrs_is_py3gpps(port):
    carrier, config = py3gpp.nrCarrierConfig(NSizeGrid=5), py3gpp.nrPDSCHConfig()
    config.NSizeBWP, config.PRBSet, config.DMRS.NIDNSCID = 5, list(range(5)), 1
    config.DMRS.DMRSAdditionalPosition, config.DMRS.DMRSConfigurationType = 1, 1
    theirs = np.zeros(14 * 60, complex)
    theirs[py3gpp.nrPDSCHDMRSIndices(carrier, config)] = py3gpp.nrPDSCHDMRS(config, carrier)
    theirs = theirs.reshape(14, 60)
    assert np.flatnonzero(theirs.any(axis=1)).tolist() == [2, 11]
    # py3gpp has port 0 alone. TS 38.211, Table 7.4.1.1.2-1: the comb, and the second weight over frequency and time
    comb, over_frequency, over_time = port // 2 % 2, (1, -1)[port % 2], (1, -1)[port // 4]
    expected = np.sqrt(2) * np.roll(theirs[[2, 11]] * np.tile([1, 0, over_frequency, 0], 15), comb, axis=1)
    grid = ResourceGrid(5, (2, 3, 11, 12))
    assert np.allclose((grid.cover(port, 60) * grid.sequence())[::2], expected)
    assert np.array_equal(grid.cover(port, 60)[1::2], over_time * grid.cover(port, 60)[::2])


def true_grid(design, csi, link):
    """(frame, data symbol, subcarrier, antenna) of the first stream."""
    grid = link.path.slot.grid
    true = design.true_signatures(0, csi.true, link.snr)[..., 0]
    return true.reshape(-1, len(grid.data_symbols), grid.subcarriers, true.shape[1])


@pytest.mark.parametrize("doppler_hz", [300, 2000, 9000])
def test_the_correlation_over_time_is_the_bessel_function(on_grid, doppler_hz):
    keys = ONE_LINK | {"slot.resource_blocks": 1, "channel.doppler_hz": doppler_hz, "antennas.bs": 8}
    link, csi, design = on_grid(keys | {"scheme.name": "zf"}, 1000)
    h = true_grid(design, csi, link)[:, :, 0]
    expected = j0(2 * np.pi * doppler_hz * SYMBOL_S * link.path.slot.grid.data_symbols)
    # The difference from the first symbol shows a small loss of correlation with a small error.
    assert np.mean(abs(h - h[:, :1]) ** 2, axis=(0, 2)) == pytest.approx(2 - 2 * expected, rel=4 / np.sqrt(8000))


def test_cdl_rays_have_their_own_doppler_shifts(on_grid):
    keys = ONE_LINK | {"channel.model": "cdl", "slot.resource_blocks": 1, "channel.doppler_hz": 900}
    link, csi, design = on_grid(keys, 2000)
    h, table = true_grid(design, csi, link)[:, :, 0], profile("cdl", "A")
    expected = table.powers @ j0(2 * np.pi * 900 * 13 * SYMBOL_S * np.sin(table.rays_rad["zoa"])).mean(axis=1)
    assert np.mean(abs(h[:, -1] - h[:, 0]) ** 2) == pytest.approx(2 - 2 * expected, rel=0.1)


@pytest.mark.parametrize(("name", "spread_ns", "last_ns"), [("A30", 30, 290), ("B100", 100, 480), ("C300", 300, 2595)])
def test_the_fixed_profiles_have_their_delays(on_grid, name, spread_ns, last_ns):
    table = profile("tdl", name)
    delays_ns = table.delays * spread_ns
    assert delays_ns[-1] == pytest.approx(last_ns)
    assert np.sqrt(np.cov(delays_ns, aweights=table.powers, ddof=0)) == pytest.approx(spread_ns, rel=0.02)
    link, csi, design = on_grid(ONE_LINK | C300 | {"channel.profile": name}, 1000)
    h = true_grid(design, csi, link)[:, 0]
    expected = table.powers @ np.cos(2 * np.pi * 35 * 30e3 * delays_ns * 1e-9)
    assert np.mean(abs(h[:, 35] - h[:, 0]) ** 2) == pytest.approx(2 - 2 * expected, rel=4 / np.sqrt(2000))


def test_the_csit_is_the_channel_of_its_age_before_the_slot(on_grid):
    keys = ONE_LINK | {"slot.resource_blocks": 1, "channel.doppler_hz": 100, "csi.tx_age_ms": 2, "antennas.bs": 4}
    link, csi, _ = on_grid(keys, 2000)
    kept = j0(2 * np.pi * 100 * (2e-3 + SYMBOL_S * link.path.slot.grid.data_symbols)).mean()
    assert csi.tx.error[0].variance == pytest.approx(1 - kept**2)
    assert np.mean(abs(csi.true.h[0] - csi.tx.h[0]) ** 2) == pytest.approx(1 - kept**2, rel=4 / np.sqrt(8000))
    fresh = on_grid(keys | {"csi.tx_age_ms": 0}, 2000)[1]
    assert np.allclose(fresh.true.h[0], csi.true.h[0])


def test_lmmse_is_the_wiener_filter_of_the_textbook(on_grid):
    link, *_ = on_grid(ONE_LINK | C300 | {"csi.estimator": "lmmse", "direction": "downlink"}, 1)
    channel, table, power = link.path.slot, profile("tdl", "C300"), 3.0

    def covariance(first, second):
        symbols, subcarriers = np.moveaxis(first[:, None] - second, 2, 0)
        over_band = np.exp(-2j * np.pi * subcarriers[..., None] * 30e3 * 300e-9 * table.delays) @ table.powers
        return power * j0(2 * np.pi * 400 * SYMBOL_S * symbols) * over_band

    pilots = np.array([(symbol, subcarrier) for symbol in (2, 11) for subcarrier in range(0, 36, 2)])
    data = np.array([(symbol, subcarrier) for symbol in channel.grid.data_symbols for subcarrier in range(36)])
    y = np.random.default_rng(0).normal(size=(2, 72)).view(complex)
    wiener = covariance(data, pilots) @ np.linalg.inv(covariance(pilots, pilots) + np.eye(36) / 2)
    powers = np.full((1, 1, 1), power)
    found = ESTIMATORS["lmmse"].estimate(Pilots(channel, 36, (1,)), 0, y[None, None, :, None], powers)
    estimate = channel.in_data_symbols @ found.at_nodes[0, 0, :, 0]
    assert np.allclose(estimate.ravel(), wiener @ y[:, ::2].ravel() / np.sqrt(2), atol=1e-3)
    error = power - np.einsum("dp,pd->d", wiener, covariance(pilots, data)).real
    assert found.error[0, 0] == pytest.approx(error.reshape(12, 36).mean(axis=1), rel=1e-2)


@pytest.mark.parametrize("snr_db", [-5, 35])
@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
@pytest.mark.parametrize(
    "keys",
    [
        {"direction": "uplink", "scheme.name": "mmse"},
        {"direction": "uplink", "scheme.name": "svd", "cell.ring_m": [100, 250], "channel.doppler_hz": [400, 30]},
        {"direction": "downlink"},
        {"direction": "downlink", "scheme.name": "oma", "scheme.streams": 1, "antennas.bs": 6},
        {"direction": "downlink", "antennas.users": 3, "antennas.bs": 5, "slot.dmrs_symbols": [2, 3, 10, 11]},
        {"direction": "downlink", "channel.model": "cdl", "channel.profile": "D", "channel.doppler_hz": 100},
    ],
    ids=str,
)
def test_an_estimator_tells_the_error_that_it_makes(on_grid, keys, estimator, snr_db):
    link, csi, design = on_grid(PAIR | C300 | keys | {"csi.estimator": estimator, "sweep.snr_db": [snr_db]}, 100)
    for index, known in enumerate(design.effective_channels):
        measured = (abs(known.signatures - design.true_signatures(index, csi.true, link.snr)) ** 2).mean(axis=1)
        powers = design.precoding.powers
        assert (measured * powers).sum() == pytest.approx((known.error_variance * powers).sum(), rel=0.1)


@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
@pytest.mark.parametrize(
    "keys",
    [
        {"scheme.name": "bd", "antennas.bs": 4, "channel.profile": "A30", "channel.doppler_hz": 10},
        {"channel.model": "cdl", "channel.profile": "D", "channel.doppler_hz": 100},
    ],
    ids=["bd", "st in cdl"],
)
def test_the_error_is_told_for_each_beam_whether_it_is_aimed_at_a_receiver_or_away(on_grid, keys, estimator):
    keys = keys | {"direction": "downlink", "csi.estimator": estimator, "sweep.snr_db": [-5], "slot.resource_blocks": 2}
    link, csi, design = on_grid(PAIR | C300 | keys, 800)
    for index, known in enumerate(design.effective_channels):
        measured = (abs(known.signatures - design.true_signatures(index, csi.true, link.snr)) ** 2).mean(axis=(0, 1))
        assert measured == pytest.approx(known.error_variance.mean(axis=0), rel=0.1)


@pytest.mark.parametrize("snr_db", [5, 25])
@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
@pytest.mark.parametrize("keys", [{}, {"antennas.bs": 4}, {"antennas.bs": 4, "scheme.name": "bd"}], ids=str)
def test_a_stage_beside_nulled_beams_has_the_noise_that_its_demapper_is_told(on_grid, keys, estimator, snr_db):
    slow = {"direction": "downlink", "channel.profile": "A30", "channel.doppler_hz": 10, "slot.resource_blocks": 2}
    link, csi, design = on_grid(PAIR | C300 | slow | keys | {"csi.estimator": estimator, "sweep.snr_db": [snr_db]}, 100)
    layout, powers = design.layout, design.precoding.powers[:, None]
    for index, (known, stages) in enumerate(zip(design.effective_channels, layout.stage_slices, strict=True)):
        u, stays = design.combiners[index].conj(), layout.left(0.0)[stages]
        believed, true = u @ known.signatures, u @ design.true_signatures(index, csi.true, link.snr)
        told = 1 + ((known.error_variance[:, None] + stays * abs(believed) ** 2) * powers).sum(axis=2)
        measured = 1 + (abs(true - (1 - stays) * believed) ** 2 * powers).sum(axis=2)
        assert (measured / told).mean(axis=0) == pytest.approx(1, abs=0.1)


def test_least_squares_has_the_noise_of_four_boosted_pilots_halfway_between_them(on_grid):
    keys = {
        "direction": "uplink",
        "antennas.users": [1],
        "antennas.bs": 1,
        "channel.model": "awgn",
        "sweep.snr_db": [0],
    }
    link, csi, design = on_grid(
        keys | {"slot.resource_blocks": 1, "slot.dmrs_symbols": [2, 10], "csi.estimator": "ls"}, 3000
    )
    errors = abs(design.effective_channels[0].signatures - 1).reshape(3000, 12, 12)[:, 5] ** 2  # symbol 6
    expected = np.array([1, 1, 1, 0.5, 1, 1, 1, 0.5, 1, 1, 1, 1]) / 8
    assert errors.mean(axis=0) == pytest.approx(expected, rel=4 / np.sqrt(3000))


def test_superposed_streams_share_a_port_unless_a_search_moves_their_beams():
    def beams(keys):
        (point,) = expand(from_dict(PAIR | C300 | {"direction": "downlink"} | keys), "run")
        return stream_beams(point.scheme, point.rule).tolist()

    assert beams({}) == [0, 1, 0, 2]
    assert beams({"scheme.name": "st-plus", "power.allocation": "optimal"}) == [0, 1, 2, 3]
    assert beams({"direction": "uplink"}) == [0, 1, 2, 3]
    assert beams({"scheme.name": "oma"}) == [0, 1, 0, 1]
