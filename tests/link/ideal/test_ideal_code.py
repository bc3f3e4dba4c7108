"""`coding.code = "ideal"`, against a real run's outage on the same draws, and against closed forms."""

import subprocess
import sys

import numpy as np
import pytest

import linksim
from linksim import InputError

SISO = {"direction": "downlink", "antennas.users": [1, 1], "antennas.bs": 1}
IDEAL = {"coding.code": "ideal"}


def beside_real(keys, frames=256):
    """The result, and users.csv of the real and of the ideal code."""
    stop = {"stop.frames": frames, "stop.errors": 10**6, "sweep.coding.code": ["ldpc", "ideal"]}
    result = linksim.run({"direction": "downlink", "coding.symbols": 64, "sweep.snr_db": [8]} | stop | keys, workers=1)
    return result, *(result.users[result.users["coding.code"] == code] for code in ("ldpc", "ideal"))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel.blocks": 3, "receiver.residual_factor": 0.05, "csi.rx_error": 0.001},
        {"direction": "uplink", "power.allocation": "optimal", "csi.estimator": "ls"},
        {"scheme.name": "oma", "coding.transport_block": True, "sweep.snr_db": [0]},
        SISO | {"coding.payload_bpcu": [0.5, 1.5], "receiver.cancellation": "symbol"},
    ],
    ids=["default", "fades and errors", "streams off", "time slots", "payloads"],
)
def test_it_loses_the_blocks_that_a_real_run_counts_as_outage(keys):
    _, real, ideal = beside_real(keys)
    assert real.outage.max() > 0
    assert ideal.bler.tolist() == real.sic_outage.tolist() and ideal.genie_bler.tolist() == real.outage.tolist()
    for column in ("outage", "sic_outage", "chain_outage", "finite_bler", "chain_finite_bler"):
        assert ideal[column].to_numpy() == pytest.approx(real[column].to_numpy())
    assert ideal[["ber", "ber_high", "genie_ber", "bit_errors"]].isna().all(axis=None) and real.ber.notna().all()


@pytest.mark.parametrize("keys", [{}, {"harq.redundancy_versions": [0]}, {"harq.fading": "same"}])
def test_under_harq_it_loses_the_real_runs_sic_outage(keys):
    result, real, ideal = beside_real(keys | {"harq.transmissions": 2, "sweep.snr_db": [0]})
    assert ideal.bler.tolist() == real.sic_outage.tolist() and 0 < ideal.bler.max() < ideal.first_bler.max()
    rows = result.tables["harq"].query("`coding.code` == 'ideal'")
    assert rows.stream_bler.to_numpy() == pytest.approx(rows.sic_outage.to_numpy()) and rows.induced_errors.any()


def test_genie_and_no_cancellation():
    """User 2 has 0.2 of the power, beside user 1's 0.8, and needs an SINR of 2^(1/8) - 1."""
    keys = SISO | IDEAL | {"coding.payload_bpcu": [1, 0.125], "channel.distance_m": 100, "sweep.snr_db": [5]}
    keys |= {"sweep.receiver.cancellation": ["genie", "none"], "stop.frames": 8192, "stop.errors": 10**6}
    genie, none = linksim.run(keys, workers=1).users.query("user == 2").itertuples()
    need, snr = 2**0.125 - 1, 10**0.5
    assert genie.bler == genie.outage and genie.bler_low < 1 - np.exp(-need / (0.2 * snr)) < genie.bler_high
    assert none.bler_low < 1 - np.exp(-need / ((0.2 - 0.8 * need) * snr)) < none.bler_high


def test_it_stops_on_its_own_errors_and_attributes_them():
    result = linksim.run({"direction": "uplink", "sweep.snr_db": [8], "stop.errors": 100} | IDEAL, workers=1)
    users, streams = result.users, result.tables["streams"]
    assert (users.frame_errors >= 100).all() and (users.frames < 10_000).all()
    assert (streams.own_errors == streams.genie_errors).all() and streams.induced_errors.any()
    assert not streams[["induced_by_residue", "undetected_errors"]].any(axis=None)
    assert users.goodput_bpcu.to_numpy() == pytest.approx(users.payload_bpcu * (1 - users.bler))


@pytest.mark.long
def test_rare_sampling_meets_the_closed_form():
    users = linksim.run(SISO | IDEAL | {"sampling.method": "rare", "sweep.snr_db": [70]}, workers=1).users
    assert users.trusted.all() and (users.bler < 1e-6).all()
    assert ((users.bler_low < users.exact_sic_outage) & (users.exact_sic_outage < users.bler_high)).all()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"receiver.cancellation": "soft"}, "nothing is modulated"),
        ({"receiver.cancellation": "symbol"}, "nothing is modulated"),
        ({"receiver.demapper": "joint"}, "nothing is modulated"),
        ({"coding.superposition": "gray"}, "nothing is modulated"),
        ({"coding.crc_bits": 6}, "nothing is modulated"),
        ({"receiver.passes": 2}, "one pass of SIC"),
        ({"coding.adaptive": True}, "carries the Gaussian rate"),
    ],
)
def test_keys_that_need_symbols_are_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        linksim.run({"direction": "downlink"} | IDEAL | keys, workers=1)


def test_a_sweep_says_what_it_leaves_out_and_replay_refuses(tmp_path, no_plots):
    result, *_ = beside_real(SISO | {"receiver.demapper": "joint"})
    assert any("its curves have the default receiver.demapper" in note for note in result.notes)
    linksim.run(SISO | IDEAL | {"sweep.snr_db": [0]}, out=tmp_path, workers=1)
    with pytest.raises(InputError, match="no symbols to replay"):
        linksim.replay(tmp_path)


def test_check_and_frames_know_it():
    """At a share of 0.4, user 1's SINR stays below its threshold of 1."""
    keys = SISO | IDEAL | {"power.far_share": 0.4, "sweep.snr_db": [30]}
    text, table = str(linksim.check(keys)), linksim.frames(keys, 50).table.query("user == 1")
    assert "ideal, k = 512 in 512 symbols" in text and "Floor from interference" in text
    assert table.wrong.all() and (table.sinr_db < 0).all() and table.bit_errors.isna().all()


def test_it_needs_no_tensorflow_and_no_word_pool(tmp_path, monkeypatch):
    monkeypatch.setenv("LINKSIM_CACHE", str(tmp_path))
    run = f"linksim.run({SISO | IDEAL | {'stop.frames': 8}}, workers=1)"
    check = "assert not {'tensorflow', 'sionna'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"import sys, linksim; {run}; {check}"], check=True)
    assert not list(tmp_path.rglob("*.arrays"))
