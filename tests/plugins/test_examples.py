"""The files of docs/examples do what they say."""

import runpy
import shutil

import numpy as np
import pytest

import linksim

MARGINAL = 2
COUNTS = ["blocks", "block_errors", "genie_errors", "induced_errors"]


def run(keys):
    return linksim.run(keys, workers=1)


@pytest.mark.parametrize(
    "changes",
    [
        {"antennas__users": [4, 4], "antennas__bs": 6},
        {"antennas__users": [1, 1], "antennas__bs": 1, "power__far_share": 0.9},
        {"antennas__users": [2, 3], "antennas__bs": 6, "snr_db": 2},
        {"power__allocation": "balanced", "csi__tx_error": 0.02},
        {"power__allocation": "optimal", "power__weight": 0.7},
        {"receiver__demapper": "joint", "receiver__cancellation": "none", "channel__blocks": 2},
    ],
)
def test_rebuilt_st_gives_the_counts_of_st(example, small, changes):
    example("rebuilt_st")
    built_in, rebuilt = (run(small(**changes, scheme__name=name)).streams for name in ("st", "rebuilt-st"))
    assert built_in.block_errors.sum() > 20
    assert rebuilt[["receiver", "user", "stream"]].equals(built_in[["receiver", "user", "stream"]])
    assert np.abs(rebuilt[COUNTS] - built_in[COUNTS]).max(axis=None) <= MARGINAL


def test_rebuilt_st_has_the_region_of_st(example):
    example("rebuilt_st")
    keys = {"direction": "downlink", "region.schemes": ["st", "rebuilt-st"], "region.draws": 20, "region.weights": 5}
    built_in, rebuilt = (rows for _, rows in linksim.region(keys, workers=1).region.groupby("scheme", sort=False))
    np.testing.assert_allclose(rebuilt[["r1_bpcu", "r2_bpcu"]], built_in[["r1_bpcu", "r2_bpcu"]], atol=1e-3)


def test_sorted_st_keeps_the_sum_of_log_gains_and_raises_the_first(example):
    example("sorted_st")
    keys = {"direction": "downlink", "antennas.users": [2, 2], "antennas.bs": 4}
    plain, ordered = (linksim.evaluate(keys | {"scheme.name": name}, 200).sinr for name in ("st", "sorted-st"))
    np.testing.assert_allclose(ordered[:, :2].prod(axis=1), plain[:, :2].prod(axis=1))  # a determinant
    assert (ordered[:, 0] >= plain[:, 0] * (1 - 1e-9)).all() and (ordered[:, 0] > 1.01 * plain[:, 0]).mean() > 0.3


def test_sorted_st_loses_fewer_blocks(example, small):
    example("sorted_st")
    keys = small(16, 1024, antennas__users=[3, 3], antennas__bs=6)
    plain, ordered = (run(keys | {"scheme.name": name}).users.bler[0] for name in ("st", "sorted-st"))
    assert ordered < 0.9 * plain  # on the same draws


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_water_filling_is_optimal_for_streams_that_do_not_couple(example, direction):
    example("water_filling")
    keys = {"direction": direction, "scheme.name": "oma", "sweep.snr_db": [0]}
    own, optimal = (linksim.evaluate(keys | {"power.allocation": name}, 50) for name in ("water-filling", "optimal"))
    assert (own.powers == 0).any()
    np.testing.assert_allclose(own.rates_bpcu, optimal.rates_bpcu, atol=1e-4)


def test_max_log_is_exact_for_qpsk_and_close_for_16qam(example, small):
    example("max_log")
    exact, own = (run(small(receiver__demapper=name)).streams for name in ("gaussian", "max-log"))
    far = exact.receiver == 1
    assert np.abs(own[COUNTS] - exact[COUNTS])[far].max(axis=None) <= MARGINAL
    exact, own = (run(small(-2, receiver__demapper=name)).users.block_errors[1] for name in ("gaussian", "max-log"))
    assert exact - MARGINAL <= own <= 1.1 * exact


def test_sure_symbols_beats_hard_cancellation(example, small):
    example("sure_symbols")
    keys = small(8, 1024, direction="uplink", antennas__bs=4)
    hard, own = (run(keys | {"receiver.cancellation": name}).users for name in ("hard", "sure-symbols"))
    assert own.genie_errors.equals(hard.genie_errors)
    assert hard.genie_errors[0] < own.block_errors[0] < 0.8 * hard.block_errors[0]


@pytest.mark.long
def test_polar_matches_a_sionna_script(example, small):
    import sionna.phy as phy

    code, words, variance = example("polar")["Polar"](64, 128), 1024, 10**-0.3
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (words, 64))
    noise = rng.normal(scale=np.sqrt(variance / 2), size=(words, 128)).view(complex).astype(np.complex64)
    llr = phy.mapping.Demapper("app", "qam", 2)(phy.mapping.Mapper("qam", 2)(code.encode(bits)) + noise, variance)
    script = (code.decode(llr).numpy() != bits).any(axis=1).mean()

    awgn = {"channel__model": "awgn", "antennas__users": 1, "antennas__bs": 1, "coding__modulation": "qpsk"}
    alone = {"power__allocation": "given", "power__shares": [[1], [0]]}
    bler = run(small(3, words, coding__code="polar", coding__symbols=64, **awgn, **alone)).users.bler[0]
    assert 0.1 < script < 0.9 and bler == pytest.approx(script, abs=4 * np.sqrt(2 * script * (1 - script) / words))


def test_a_common_stream_counts_for_both_users(example, small):
    example("common_stream")
    keys = small(6, 512, scheme__name="with-common")
    result = run(keys)
    streams, users = result.streams.set_index(["receiver", "user"]), result.users
    assert streams.index.tolist() == [(1, 0), (1, 1), (2, 0), (2, 2)]
    assert users.block_errors.tolist() == streams.block_errors.groupby("receiver").sum().tolist()
    assert streams.block_errors[1, 0] > streams.block_errors[2, 0] and streams.induced_by_sic[1, 1] > 0
    right = 1 - streams.bler.to_numpy().reshape(2, 2)
    payload_bpcu = np.array([[0.5 * 112, 112], [0.5 * 112, 240]]) / 128
    np.testing.assert_allclose(users.goodput_bpcu, (right * payload_bpcu).sum(axis=1))

    design = linksim.evaluate(keys, 20)
    rates = np.log2(1 + design.sinr)
    np.testing.assert_allclose(design.rates_bpcu, rates[:, [1, 3]] + rates[:, [0, 2]].min(axis=1, keepdims=True) / 2)


def test_the_learned_detector_rests_on_its_file(example, small, tmp_path, no_plots):
    source = shutil.copy(example("learned")["__file__"], tmp_path)
    keys = small(2, 40, direction="uplink", antennas__users=[1] * 4, antennas__bs=4, scheme__name="mmse")
    keys |= {"channel.distance_m": 100, "power.tx_dbm": 20, "coding.modulation": "qpsk"}
    keys |= {"receiver.schedule": "parallel", "sweep.receiver.detector": ["linear", "learned"]}
    users = linksim.run(keys, out=tmp_path / "out", workers=1).users
    errors = users.groupby("receiver.detector").block_errors.sum()
    assert 0 < errors["learned"] < 0.6 * errors["linear"]

    (tmp_path / "learned_weights.txt").write_text("1 1\n1 1\n")
    runpy.run_path(source)
    with pytest.raises(linksim.InputError, match='detector "learned"'):
        linksim.run(keys, out=tmp_path / "out", workers=1)
