"""HARQ against closed forms, single codes and its own bookkeeping."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammainc

import linksim
from linksim import InputError

ALONE = {"direction": "uplink", "antennas.users": [1], "antennas.bs": 1, "coding.symbols": 128}
AWGN, CHASE = ALONE | {"channel.model": "awgn"}, {"harq.redundancy_versions": [0]}
NOMA = {"direction": "uplink", "antennas.users": 1, "antennas.bs": 2, "coding.symbols": 64, "harq.transmissions": 3}


def run(keys, snrs_db, frames=4096, **options):
    fixed = {"sweep.snr_db": snrs_db, "stop.frames": frames, "stop.errors": 10**9}
    return linksim.run(keys | fixed, **{"workers": 1} | options)


def needed_db(keys, start_db):
    """For BLER 0.1."""
    return run(keys | {"report.target_blers": 0.1}, start_db + 0.25 * np.arange(7), 8192).cost.snr_db.item()


def test_two_chase_transmissions_gain_3_db():
    once, twice = needed_db(AWGN, 1), needed_db(AWGN | CHASE | {"harq.transmissions": 2}, -2)
    assert once - twice == pytest.approx(3.01, abs=0.1)


@pytest.mark.long
def test_incremental_redundancy_is_close_to_the_single_longer_code():
    high_rate = AWGN | {"coding.symbols": 256, "coding.rate": 0.85, "harq.transmissions": 2}
    chase, incremental = needed_db(high_rate | CHASE, 2.5), needed_db(high_rate, 0)
    longer = needed_db(AWGN | {"coding.symbols": 512, "coding.rate": 0.425}, -0.25)
    assert incremental < chase - 1.5 and abs(incremental - longer) < 0.5


@pytest.mark.parametrize("fading", ["independent", "same"])
def test_the_ideal_of_chase_combining_has_its_gamma_law(fading):
    result = run(ALONE | CHASE | {"harq.transmissions": 3, "harq.fading": fading}, [0], 16_384)
    table, sent = result.harq, np.arange(1, 4)
    exact = gammainc(sent, 1) if fading == "independent" else -np.expm1(-1 / sent)
    assert (abs(table.outage - exact) < 4 * np.sqrt(exact / table.blocks)).all() and (table.bler > table.outage).all()
    users = result.users.iloc[0]
    assert users.mean_transmissions == pytest.approx(1 + table.bler[:2].sum())
    assert users.ideal_mean_transmissions == pytest.approx(1 + table.outage[:2].sum())
    assert users.goodput_bpcu == pytest.approx(users.payload_bpcu * (1 - users.bler) / users.mean_transmissions)
    assert (users.first_bler, users.bler, users.outage) == (table.bler[0], table.bler[2], table.outage[2])
    assert users.frames == round(users.blocks * users.mean_transmissions) >= 16_384


@pytest.mark.long
def test_intervals_cover_the_pooled_values():
    users = run(NOMA | {"sweep.seed": range(40)}, [0], 512).users
    for low, column, high in [
        ("bler_low", "bler", "bler_high"),
        ("goodput_low_bpcu", "goodput_bpcu", "goodput_high_bpcu"),
        ("mean_transmissions_low", "mean_transmissions", "mean_transmissions_high"),
    ]:
        pooled, spread = (users.groupby("user")[column].transform(statistic) for statistic in ("mean", "std"))
        assert ((users[low] <= pooled) & (pooled <= users[high])).mean() > 0.87
        assert ((users[high] - users[low]) / spread).mean() < 5.5


def test_the_first_transmission_is_the_plain_link():
    result = run(NOMA | {"harq.transmissions": None, "sweep.harq.transmissions": [1, 4], "harq.fading": "same"}, [5])
    plain, repeated = (rows.reset_index() for _, rows in result.users.groupby("harq.transmissions"))
    alone = run(NOMA | {"harq.transmissions": 1}, [5]).users
    pd.testing.assert_frame_equal(plain[alone.columns], alone)
    assert (abs(repeated.first_bler - plain.bler) < 4 * np.sqrt(plain.bler / repeated.blocks)).all()
    assert result.harq.transmission.tolist() == [1, 1, *[1, 2, 3, 4] * 2]


def test_a_wrong_cancellation_stays_in_the_buffer_unless_the_crc_prevents_it():
    keys = NOMA | {"sweep.receiver.cancellation": ["hard", "crc", "soft", "genie"]}
    table = run(keys, [4], 8192).harq.query("user == 1 and transmission == 2").set_index("receiver.cancellation")
    assert table.buffer_errors["hard"] > 1.5 * max(table.buffer_errors["crc"], table.buffer_errors["soft"]) > 0
    assert table.bler["hard"] > table.bler["soft"] > table.bler["genie"] and not table.induced_errors["genie"]
    # The paired genie has buffers of its own, so it does as well as a genie that runs the link.
    assert (abs(table.genie_bler - table.bler["genie"]) < 4 * np.sqrt(2 * table.bler["genie"] / table.blocks)).all()


def test_a_near_user_cancels_the_word_that_it_knows_without_decoding_it():
    keys = NOMA | {"direction": "downlink", "antennas.bs": 1, "channel.distance_m": [250, 2]}
    far, near = run(keys, [0]).users.itertuples()
    assert far.mean_transmissions > 2 and near.decodes == pytest.approx(1 + 1 / far.mean_transmissions, abs=0.04)
    assert near.first_bler < 0.01


def test_a_wrong_block_that_passes_its_crc_is_lost():
    result = run(ALONE | {"coding.crc_bits": 6, "coding.symbols": 32, "harq.transmissions": 8}, [0], 16_384)
    users, table = result.users.iloc[0], result.harq
    assert users.undetected_errors > 50 and users.block_errors >= users.undetected_errors > 0.8 * users.block_errors
    assert table.bler.is_monotonic_decreasing


@pytest.mark.parametrize(
    "keys",
    [
        {"receiver.decoder": "sionna", "receiver.cancellation": "soft", "harq.transmissions": 2},
        {"receiver.passes": 2, "receiver.schedule": "parallel", "channel.blocks": 2},
        {"direction": "downlink", "scheme.name": "rsma"},
        {"direction": "downlink", "scheme.name": "oma", "csi.rx_error": 0.01},
        {"power.allocation": "optimal", "antennas.users": 2},
        {"direction": "downlink", "antennas.bs": 1, "coding.superposition": "gray", "receiver.cancellation": "symbol"},
    ],
)
@pytest.mark.long
def test_each_transmission_helps(keys):
    blers = run(NOMA | keys, [0], 256).harq.groupby("user").bler
    assert (blers.last() < 0.9 * blers.first()).all()


def test_adaptive_codes_keep_their_size_until_the_block_ends():
    keys = NOMA | {"direction": "downlink", "coding.adaptive": True, "coding.target_bler": 0.5}
    once, again = (run(keys | changes, [12]).users for changes in ({"harq.transmissions": 1}, CHASE))
    assert (again.first_bler > 0.01).any() and (again.bler < 0.5 * again.first_bler + 1e-3).all()
    np.testing.assert_allclose(again[["goodput_bpcu", "off"]], once[["goodput_bpcu", "off"]], rtol=0.1, atol=0.03)


def test_it_resumes_on_workers_and_replays(tmp_path, no_plots):
    run(NOMA, [-3], 5000, out=tmp_path)
    resumed, fresh = run(NOMA, [-3], 9000, out=tmp_path, workers=2), run(NOMA, [-3], 9000)
    assert resumed.effort.reused_trials == 4096
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table)
    for row in fresh.failed_frames.iloc[[0, 50, -1]].itertuples():
        assert linksim.replay(tmp_path, row.frame).table.query("user == @row.user").wrong.all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"coding.code": "none"}, "goes by the CRC"), ({"sampling.method": "rare"}, "ties them together")],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        linksim.check(NOMA | keys)


def test_the_ideal_depends_on_no_real_receiver():
    keys = NOMA | {"antennas.bs": 1, "power.tx_dbm": [30, 16], "coding.rate": 0.6}
    receivers = {"sweep.receiver.demapper": ["gaussian", "joint"], "sweep.receiver.cancellation": ["hard", "soft"]}
    result = run(keys | receivers, [15], 2048)
    by_user = result.users.groupby("user")
    assert (by_user.goodput_bpcu.nunique() == 4).all()
    assert (by_user[["outage", "sic_outage", "ideal_goodput_bpcu", "ideal_mean_transmissions"]].nunique() == 1).all(
        axis=None
    )
    first = result.harq.query("transmission == 1").iloc[:2]
    plain = run(keys | {"harq.transmissions": 1}, [15]).users
    np.testing.assert_allclose(first.outage, plain.outage, atol=0.06)  # 4 standard deviations
    assert plain.outage[1] > 0.4


def test_the_first_transmission_of_unequal_streams_has_the_outage_of_the_plain_link():
    keys = ALONE | {"antennas.users": [2], "antennas.bs": 2, "scheme.name": "oma", "sweep.harq.transmissions": [1, 4]}
    plain, repeated = run(keys, [5]).harq.query("transmission == 1").itertuples()
    assert [repeated.outage, repeated.stream_bler] == pytest.approx([plain.outage, plain.bler], abs=0.03)
    assert repeated.bler < plain.bler - 0.1  # most of the blocks are the strong stream's


@pytest.mark.parametrize("versions", [[0], [0, 2, 3]])
def test_both_ideals_follow_stop_and_wait_in_plain_loops(versions):
    keys = {"antennas.bs": 1, "power.tx_dbm": [20, 20], "channel.distance_m": [1, 1], "coding.modulation": "qpsk"}
    result = run(NOMA | keys | {"coding.rate": 0.75, "harq.redundancy_versions": versions}, [5], 16_384)
    added, need = (float, 2**1.5 - 1) if versions == [0] else (lambda sinr: np.log2(1 + sinr), 1.5)
    for kind in ("outage", "sic_outage"):
        gathered, sent, blocks, lost = [0.0, 0.0], [0, 0], np.zeros(2), np.zeros((2, 3))
        for gains in np.random.default_rng(5).exponential(10**0.5, (40_000, 2)).tolist():
            heard = gains[0]
            for user in (1, 0):
                gathered[user] += added(gains[user] / (1 + heard))
                failed = gathered[user] < need
                heard = gains[1] * (failed and kind == "sic_outage")
                lost[user, sent[user]] += failed
                sent[user] += 1
                if not failed or sent[user] == 3:
                    gathered[user], sent[user], blocks[user] = 0.0, 0, blocks[user] + 1
        np.testing.assert_allclose(result.harq[kind], (lost / blocks[:, None]).ravel(), atol=0.025)  # 4 deviations
        users = result.users
        assert users[kind].tolist() == result.harq[kind][2::3].tolist() == result.streams[kind][::-1].tolist()
        assert ((users[f"{kind}_low"] < users[kind]) & (users[kind] < users[f"{kind}_high"])).all()
    assert users.sic_outage[0] > 2 * users.outage[0]


@pytest.mark.parametrize(("typed", "expected"), [(None, ["hard", "crc"]), ("hard", ["hard", "hard"])])
def test_harq_cancels_by_the_crc_unless_told_otherwise(typed, expected, tmp_path, no_plots):
    keys = NOMA | {"harq.transmissions": None, "sweep.harq.transmissions": [1, 2], "receiver.cancellation": typed}
    result = run(keys, [4], 256, out=tmp_path)
    again = linksim.run(tmp_path / "scenario-as-run.toml", workers=1)
    assert result.users.cancellation[::2].tolist() == again.users.cancellation[::2].tolist() == expected
    assert ("crc with HARQ or parallel passes, and hard without" in result.plot().caption) == (typed is None)
    changed = linksim.load(tmp_path / "scenario-as-run.toml").replace({"harq.transmissions": 4})
    assert f"cancellation    {expected[1]}" in repr(linksim.check(changed))


def test_naming_the_default_cancellation_resumes_the_run(tmp_path, no_plots):
    run(NOMA, [4], 256, out=tmp_path)
    assert run(NOMA | {"receiver.cancellation": "crc"}, [4], 256, out=tmp_path).effort.reused_trials == 256
    assert run(NOMA, [4], 256, out=tmp_path).effort.reused_trials == 256
    with pytest.raises(InputError, match="holds a different run"):
        run(NOMA | {"receiver.cancellation": "hard"}, [4], 256, out=tmp_path)
