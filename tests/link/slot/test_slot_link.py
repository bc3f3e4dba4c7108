"""Whole links in a slot: the kernels against the plain path, the rates against brute force, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim import InputError
from linksim.link.frames import simulate
from linksim.link.slot.fused import FusedDesign
from linksim.link.stopwatch import Stopwatch
from linksim.scenario import expand, from_dict
from linksim.studies.link.jobs import link_of

SLOT = {"direction": "downlink", "antennas.users": [2, 2], "antennas.bs": 3, "slot.resource_blocks": 2}
SLOT |= {"channel.model": "tdl", "channel.profile": "C300", "channel.doppler_hz": 200, "sweep.snr_db": [12]}
SLOT |= {"channel.subcarriers_per_design": 12, "csi.estimator": "lmmse", "coding.modulation": "qpsk"}
UP = {"direction": "uplink", "sweep.snr_db": [5]}
ONE_USER = {"antennas.users": [1], "antennas.bs": 2, "sweep.snr_db": [-1]}
FUSED = [
    {},
    {"csi.estimator": "ls", "receiver.cancellation": "soft", "receiver.passes": 2, "receiver.residual_factor": 0.1},
    {"scheme.name": "st-plus", "receiver.cancellation": "symbol", "coding.superposition": "gray"},
    {"csi.estimator": "none", "csi.rx_error": 0.05, "scheme.streams": 1, "sweep.snr_db": [4]},
    UP | {"scheme.name": "mmse", "csi.estimator": "ls", "receiver.schedule": "parallel"},
    UP | {"scheme.name": "st-plus", "csi.estimator": "none", "receiver.residual_factor": 0.1},
    UP | {"scheme.order": "strongest", "cell.ring_m": [150, 250], "channel.subcarriers_per_design": 24},
]
OTHERS = [{"scheme.name": "oma", "sweep.snr_db": [6]}, UP | {"receiver.detector": "ep"}, {"receiver.demapper": "joint"}]


def batches(keys, frames):
    (point,) = expand(from_dict(keys), "run")
    return simulate(link_of(point), point.channel.unit(1, 0, frames)(point.snr), 1, 0, range(frames), Stopwatch())


@pytest.mark.parametrize("keys", FUSED + OTHERS, ids=str)
def test_the_kernels_agree_with_the_plain_path(keys, monkeypatch):
    (fast,) = batches(SLOT | keys, 24)
    monkeypatch.setenv("LINKSIM_PLAIN_PATH", "1")
    (plain,) = batches(SLOT | keys, 24)
    assert isinstance(fast.ideal.design, FusedDesign) == (keys in FUSED) and not isinstance(
        plain.ideal.design, FusedDesign
    )
    assert 0 < plain.wrong.sum() < plain.decoded.sum()
    names = ("wrong", "genie_wrong", "lost_to_estimate", "first_pass_wrong", "as_genie")
    assert np.any([getattr(fast, name) != getattr(plain, name) for name in names], axis=(0, 1)).sum() <= 1
    assert (fast.iterations != plain.iterations).mean() < 0.03
    assert np.allclose(fast.ideal.sinr, plain.ideal.sinr) and np.allclose(fast.estimate_miss, plain.estimate_miss)
    assert np.array_equal(fast.coupled, plain.coupled) and np.allclose(
        fast.ideal.finite_blers, plain.ideal.finite_blers
    )
    assert np.array_equal(fast.ideal.sic_outage, plain.ideal.sic_outage)
    assert np.allclose(
        *(batch.ideal.design.gains(0.3).sinr(batch.ideal.design.precoding.powers) for batch in (fast, plain))
    )


@pytest.mark.parametrize(("snr_db", "dtype"), [(36, np.float32), (90, np.float64)])
def test_single_precision_is_used_only_where_it_keeps_the_sinr(snr_db, dtype, monkeypatch):
    """More streams than antennas are the hardest case for an MMSE combiner."""
    keys = SLOT | UP | {"scheme.name": "st-plus", "antennas.users": [1] * 4, "channel.doppler_hz": 0}
    keys |= {"channel.profile": "A30", "coding.code": "ideal", "sweep.snr_db": [snr_db]}
    (fast,) = batches(keys, 8)
    monkeypatch.setenv("LINKSIM_PLAIN_PATH", "1")
    (plain,) = batches(keys, 8)
    assert fast.ideal.sinr.dtype == dtype and fast.ideal.sinr == pytest.approx(plain.ideal.sinr, rel=1e-3)


def test_a_short_last_group_has_its_own_beams_and_estimate(monkeypatch):
    keys = SLOT | {"slot.resource_blocks": 5, "channel.subcarriers_per_design": 24, "coding.code": "ideal"}
    keys |= {"scheme.streams": 1, "channel.doppler_hz": 0, "sweep.snr_db": [60]}
    (fast,) = batches(keys, 8)
    monkeypatch.setenv("LINKSIM_PLAIN_PATH", "1")
    (plain,) = batches(keys, 8)
    assert np.allclose(fast.ideal.sinr, plain.ideal.sinr)
    assert (plain.estimate_miss[:, 0].sum(axis=1) < 1e-3 * plain.estimate_miss[:, 1].sum(axis=1)).all()


def test_outage_is_that_of_the_mean_information_over_all_data_elements(on_grid):
    keys = SLOT | UP | ONE_USER | {"csi.estimator": "none", "coding.code": "ideal"}
    link, csi, design = on_grid(keys, 200)
    h = design.spelled_out(csi)[1].true.h[0]
    rates_bpcu = np.log2(1 + link.snr[0] * (abs(h) ** 2).sum(axis=(1, 2))).reshape(200, 288).mean(axis=1)
    (batch,) = batches(keys, 200)
    assert np.array_equal(batch.ideal.outage[0], rates_bpcu < 1) and 20 < batch.ideal.outage.sum() < 180
    assert batch.ideal.rates_bpcu[:, 0] == pytest.approx(rates_bpcu)


def users_of(keys, frames):
    return linksim.run(keys | {"stop.frames": frames, "stop.errors": 10**6}, workers=1).users


def test_real_pilots_cost_rate_and_goodput_counts_all_symbols():
    users = users_of(
        SLOT | UP | ONE_USER | {"sweep.csi.estimator": ["none", "lmmse", "ls"], "csi.estimator": "none"}, 256
    )
    assert users.gaussian_bpcu.is_monotonic_decreasing and users.bler.is_monotonic_increasing
    assert users.estimate_mse[0] == 0 < users.estimate_mse[1] < users.estimate_mse[2] / 2
    assert (users.outage <= users.bler).all()
    assert users.goodput_bpcu.tolist() == pytest.approx(users.payload_bpcu * (1 - users.bler) * 12 / 14)


def test_an_estimate_that_misses_the_channel_carries_no_rate():
    keys = SLOT | UP | ONE_USER | {"sweep.snr_db": [30], "channel.doppler_hz": 100_000, "coding.code": "ideal"}
    assert (users_of(keys | {"sweep.csi.estimator": ["ls", "lmmse"]}, 16).gaussian_bpcu < 0.2).all()


def test_a_regions_few_elements_stand_for_the_grid():
    keys = SLOT | {"power.allocation": "optimal", "coding.code": "ideal"}
    run = users_of(keys, 256).gaussian_bpcu.mean()
    del keys["coding.code"]
    region = linksim.region(keys | {"region.schemes": ["st"], "region.weights": [0.5], "region.draws": 256}, workers=1)
    assert region.weighted.weighted_bpcu.item() == pytest.approx(run * 12 / 14, rel=0.05)


def test_a_frame_under_harq_is_replayed_from_its_stored_scenario(tmp_path, no_plots):
    keys = SLOT | {"harq.transmissions": 2, "sweep.snr_db": [2], "stop.frames": 32, "cell.rank_by": "large-scale"}
    result = linksim.run(keys | {"cell.ring_m": [100, 250]}, out=tmp_path, workers=1)
    assert result.users.block_errors.sum() and "estimate_mse" in result.users
    again = linksim.replay(tmp_path)
    assert any(step.wrong_bits for step in again.steps) and "transmission" in str(again)
    assert set(zip(again.table.transmission, again.table.rv, strict=True)) <= {(1, 0), (2, 2)}
    assert (again.table.transmission == 2).any()


def test_a_run_in_a_slot_writes_its_whole_folder(tmp_path):
    keys = SLOT | {"sweep.snr_db": [6, 12], "stop.frames": 32, "csi.estimator": "ls"}
    result = linksim.run(keys, out=tmp_path, workers=1)
    plots = ("bler", "stages", "goodput", "propagation", "causes", "residual")
    expected = {"report.html", "tables.mat", "summary.txt", "scenario-as-run.toml", "store.sqlite"}
    expected |= {f"{name}.csv" for name in result.tables} | {f"{name}.{to}" for name in plots for to in ("png", "pdf")}
    assert expected <= {file.name for file in tmp_path.iterdir() if file.stat().st_size}
    stored = linksim.open_result(tmp_path)
    assert stored.users.equals(result.users) and stored.streams.equals(result.streams)
    assert pd.read_csv(tmp_path / "users.csv").estimate_mse.to_numpy() == pytest.approx(result.users.estimate_mse, 1e-4)
    assert "estimate_errors" in (tmp_path / "summary.txt").read_text()


def test_a_replayed_sinr_gives_the_frames_shannon_rate(tmp_path, no_plots):
    keys = SLOT | UP | ONE_USER | {"antennas.bs": 1, "csi.estimator": "none", "sweep.snr_db": [10], "stop.frames": 1}
    rate_bpcu = linksim.run(keys, out=tmp_path, workers=1).users.gaussian_bpcu.item()
    (step,) = linksim.replay(tmp_path, 0).steps
    assert step.expected_sinr_db == pytest.approx(10 * np.log10(2**rate_bpcu - 1), abs=0.01)
    assert step.measured_sinr_db == pytest.approx(step.expected_sinr_db, abs=1)  # four deviations of 288 symbols


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"antennas.users": 4, "antennas.bs": 6}, r"6 beams .* 4 DM-RS ports. Double symbols"),
        (UP | {"antennas.users": 5, "antennas.bs": 10, "slot.dmrs_symbols": [2, 3]}, "10 beams .* 8 DM-RS ports. Send"),
        ({"coding.symbols": 512}, "coding.symbols = 512 has no effect: .* the slot sets it"),
        ({"channel.subcarriers": 24}, "the slot sets it"),
        ({"channel.subcarriers_per_design": 1}, "whole resource blocks"),
        ({"channel.subcarriers_per_design": 36}, "has 24 subcarriers"),
        ({"csi.pilots": 8}, "slot.dmrs_symbols sets the pilots"),
        ({"slot.dmrs_symbols": [11, 2]}, "rising order"),
        ({"slot.resource_blocks": 276}, "275"),
        ({"channel.speed_kmh": 30}, "channel.doppler_hz takes its place"),
        ({"channel.delay_spread_ns": 30}, "fixed delays"),
        ({"channel.model": "cdl"}, "has no angles"),
        ({"sampling.method": "rare"}, "noise on the DM-RS"),
        (UP | {"antennas.bs": 64, "slot.resource_blocks": 275}, "too much memory. Set it to at most"),
    ],
    ids=str,
)
def test_what_a_slot_cannot_take_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        expand(from_dict(SLOT | keys), "run")
