import importlib

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.report.summary import summary
from linksim.studies.required_snr import cost_table

TABLES = importlib.import_module("linksim.studies.link.tables")  # its package has a function of that name
STAGE = ["receiver", "user", "stream"]
INDUCED = ["induced_by_self", "induced_by_sic", "induced_by_both", "induced_by_residue"]


@pytest.mark.parametrize("passes", [1, 2])
@pytest.mark.parametrize("policy", ["hard", "genie", "none", "crc", "symbol", "soft"])
@pytest.mark.parametrize("name", ["downlink-446", "uplink-224"])
def test_the_counts_agree(run, name, policy, passes):
    result = run(name, [5], 600, {"receiver.cancellation": policy, "receiver.passes": passes})
    streams, pairs, users = result.streams.set_index(STAGE), result.propagation, result.users
    summed = pairs.groupby(STAGE)[["errors", "induced_errors"]].sum().loc[streams.index]
    assert summed["errors"].tolist() == streams["block_errors"].tolist()
    assert (
        summed["induced_errors"].tolist() == streams["induced_errors"].tolist() == streams[INDUCED].sum(axis=1).tolist()
    )
    assert (streams["genie_only_errors"] >= 0).all() and streams["block_errors"].sum() > 50

    starts = pairs.drop_duplicates(["receiver", "first_user", "first_stream"]).groupby("receiver")["first_errors"].sum()
    if name == "downlink-446":  # receiver 1 decodes user 1's streams and nothing else
        assert starts[1] == users["frame_errors"][0]
    else:
        assert users["frame_errors"].max() <= starts[0] <= users["frame_errors"].sum()
    if passes == 1:
        assert not streams.groupby("receiver")["induced_errors"].first().any()
    assert streams["induced_errors"].any() == (policy != "genie")
    if passes == 1 and policy in ("hard", "crc", "soft"):
        assert not streams["induced_by_residue"].any()
    if policy in ("none", "symbol"):
        assert not streams[["induced_by_sic", "induced_by_both"]].any(axis=None)

    spread = result.failed_streams.assign(blocks=lambda rows: rows["failed_streams"] * rows["frames"]).groupby("user")
    assert spread["frames"].sum().tolist() == [600, 600]
    assert spread["blocks"].sum().tolist() == users["block_errors"].tolist()


def test_first_errors_add_up_to_the_frames_with_an_error(run):
    result = run("uplink-224", [16], 400)
    failed = result.failed_frames
    assert failed.groupby("user").size().tolist() == result.users["frame_errors"].tolist()
    first = result.propagation.drop_duplicates(["first_user", "first_stream"])
    assert first["first_errors"].sum() == failed["frame"].nunique() > 10


def test_sources_follow_the_decoding_order(run):
    streams = run("uplink-224", [8], 1000).streams.set_index(["user", "stream"])
    assert streams.loc[(2, 1), "induced_by_self"] == streams.loc[(2, 1), "induced_errors"] > 0
    assert streams.loc[(1, 2), "induced_by_sic"] == streams.loc[(1, 2), "induced_errors"] > 0
    assert streams.loc[(1, 1), "induced_by_both"] > 0


def test_the_estimates_residue_is_a_cause_of_its_own(run):
    exact = run("uplink-224", [30], 600)
    assert not exact.streams["estimate_errors"].any() and not exact.residual["estimate_residual"].any()
    result = run("uplink-224", [30], 2000, {"csi.tx_error": 0.05, "csi.rx_error": 0.05})
    streams = result.streams
    assert streams["estimate_errors"][0] == 0 and streams["estimate_errors"][2] > 0.5 * streams["own_errors"][2] > 10
    header, row, *_ = summary(result).splitlines()
    assert header.endswith("estimate_errors") and "estimate_errors" not in summary(exact)
    assert row.endswith(f" {streams['estimate_errors'].sum() / streams['block_errors'].sum():.0%}")
    # User 1's beams are its antennas, so the strength of its streams does not depend on the estimate.
    assert np.allclose(result.residual.query("user == 1")["estimate_residual"], 0.05, rtol=4 * np.sqrt(2 / (2000 * 4)))


def test_residual_factors(run):
    def measured(policy):
        return run("uplink-224", [6], 600, {"receiver.cancellation": policy}).residual.iloc[0]

    hard, crc, soft = measured("hard"), measured("crc"), measured("soft")
    assert crc["residual_given_error"] == 1 and crc["residual"] == crc["failed_decodes"] / 600
    assert hard["residual"] == pytest.approx(hard["residual_given_error"] * hard["failed_decodes"] / 600)
    assert 0 < soft["residual_given_error"] < 0.5 < hard["residual_given_error"] < 2
    assert measured("none")["residual"] == 1 and measured("genie")["residual"] == 0


def test_a_constant_residual_moves_the_model_and_not_the_simulation(run):
    settings = {"channel.model": "awgn", "sweep.receiver.residual_factor": [0, 0.1]}
    users = run("siso-noma", [10], 32, settings).users.query("user == 2")
    assert np.allclose(users["gaussian_bpcu"], np.log2(1 + 250 * 0.2 / (1 + np.array([0, 0.1]) * 250 * 0.8)))
    assert users["outage"].tolist() == [0, 1] and users["block_errors"].tolist() == [0, 0]


def test_the_cost_is_the_distance_between_the_curves():
    snr_db = np.arange(0.0, 20, 3)
    real, genie = 10 ** (-(snr_db - 2.5) / 10), 10 ** (-snr_db / 10)
    curves = {"bler": real, "genie_bler": genie}
    bounds = {
        f"{name}_{end}": table * factor
        for name, table in curves.items()
        for end, factor in (("low", 0.9), ("high", 1 / 0.9))
    }
    users = pd.DataFrame({"scheme": "st", "snr_db": snr_db, "user": 1} | curves | bounds)
    reached, missed = cost_table(users, ["scheme", "snr_db"]).to_dict("records")
    half_width = np.sqrt(2) * -10 * np.log10(0.9)
    assert [reached[key] for key in ("snr_db", "cost_low_db", "cost_db", "cost_high_db")] == pytest.approx(
        [12.5, 2.5 - half_width, 2.5, 2.5 + half_width]
    )
    assert missed["status"] == "not reached" and np.isnan(missed["cost_db"])


SHORT = {"direction": "downlink", "antennas.bs": 1, "antennas.users": 1, "coding.symbols": 32, "coding.rate": 0.5}
SHORT |= {"coding.modulation": "qpsk", "channel.distance_m": [250, 150], "report.target_blers": 0.1}
SHORT |= {"sweep.snr_db": [6, 12, 18, 24], "stop.frames": 512, "stop.errors": 10**9}


@pytest.mark.parametrize(
    ("keys", "has_cost"),
    [
        ({}, [False, True]),
        ({"scheme.name": "oma", "antennas.users": 2, "antennas.bs": 2, "scheme.streams": 2}, [False, False]),
        ({"receiver.cancellation": "none", "receiver.demapper": "joint"}, [False, False]),
        ({"receiver.schedule": "parallel", "receiver.demapper": "joint"}, [False, False]),
        ({"direction": "uplink", "antennas.bs": 2, "receiver.passes": 2, "sweep.snr_db": [-3, 5, 13]}, [True, True]),
    ],
)
def test_there_is_a_cost_only_where_something_is_cancelled(keys, has_cost):
    result = linksim.run(SHORT | {"sweep.snr_db": [6, 12, 18, 24, 30]} | keys, workers=1)
    assert result.cost.snr_db.notna().all() and result.cost.cost_db.notna().tolist() == has_cost
    assert ("error propagation costs" in summary(result)) == any(has_cost)


def test_the_paired_interval_holds_the_cost_and_is_much_narrower():
    result = linksim.run(SHORT | {"power.far_share": 0.72, "sweep.seed": range(30)}, workers=1)
    pooled = result.users.groupby(["scheme", "snr_db", "user"], as_index=False).mean(numeric_only=True)
    truth = cost_table(pooled, ["scheme", "snr_db"], result.scenario).cost_db[1]
    unpaired = cost_table(result.users, ["scheme", "snr_db", "seed"], result.scenario)
    paired, unpaired = (table.query("user == 2") for table in (result.cost, unpaired))
    assert ((paired.cost_low_db <= truth) & (truth <= paired.cost_high_db)).sum() >= 26  # 98% of such runs, at 95%
    assert ((paired.cost_high_db - paired.cost_low_db) / (unpaired.cost_high_db - unpaired.cost_low_db)).mean() < 0.5


def test_adaptive_curves_have_no_cost_in_db(run):
    result = run("siso-noma", [5, 15], 64, {"coding.symbols": 64, "sweep.coding.adaptive": [False, True]})
    assert result.cost["coding.adaptive"].tolist() == [False] * 4
    assert run("siso-noma", [5, 15], 64, {"coding.symbols": 64, "coding.adaptive": True}).cost.empty


@pytest.mark.parametrize(
    ("rates", "scrambling", "mistaken"), [(0.25, False, True), ([0.25, 0.27], False, False), (0.25, True, False)]
)
def test_a_decoder_that_locks_on_to_another_stream_is_reported(run, rates, scrambling, mistaken):
    settings = {"coding.modulation": "qpsk", "coding.rate": rates, "power.allocation": "fixed"}
    settings["coding.scrambling"] = scrambling
    result = run("uplink-446", [20], 200, settings)
    assert (result.users["undetected_errors"][1] > 50) == mistaken
    assert any("not scrambled" in note for note in result.notes) == mistaken


def test_many_streams_leave_out_the_pairs_without_errors_and_are_still_drawn(run, monkeypatch):
    keys = {"antennas.users": [12] * 12, "antennas.bs": 12, "channel.distance_m": 100, "coding.modulation": "qpsk"}
    short = run("uplink-224", [20], 3, keys)
    monkeypatch.setattr(TABLES, "_MOST_PAIRS", 10**9)
    whole = run("uplink-224", [20], 3, keys)
    pairs = whole.propagation
    same = (pairs["first_user"] == pairs["user"]) & (pairs["first_stream"] == pairs["stream"])
    assert len(pairs) == 144 * 145 // 2 and 144 < len(short.propagation) <= 4 * 144
    assert short.propagation.equals(pairs[same | (pairs["errors"] > 0)].reset_index(drop=True))

    stages = short.plot("stages")
    assert "Only 120 of the 144 streams" in stages.caption
    (shape,) = (patch for patch in short.plot("causes").axes[0].patches if patch.get_gid() == "own_errors")
    assert np.allclose(shape.get_data().values, short.streams["own_errors"] / 3)


def test_a_heat_map_takes_a_pair_that_is_left_out_for_zero(run, monkeypatch):
    whole = run("downlink-446", [8], 600)
    monkeypatch.setattr(TABLES, "_MOST_PAIRS", 0)
    short = run("downlink-446", [8], 600)
    assert len(short.propagation) < len(whole.propagation)
    maps = ([axes.images[0].get_array() for axes in result.plot("propagation").axes] for result in (short, whole))
    for left_out, full in zip(*maps, strict=True):
        np.testing.assert_array_equal(left_out.filled(-1), full.filled(-1))
