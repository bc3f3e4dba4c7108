"""Chain outage against the closed forms of SISO NOMA, and blocks that no channel carries."""

import numpy as np
import pytest
from scipy.stats import binomtest

import linksim

FRAMES = 6000
SISO = {"antennas.bs": 1, "antennas.users": 1, "coding.symbols": 64, "stop.frames": FRAMES, "stop.errors": 10**9}
SISO |= {"coding.modulation": "qpsk", "coding.rate": [0.5, 0.75], "channel.distance_m": [3, 2]}
NEEDS = 2**1 - 1, 2**1.5 - 1


def assert_near(measured, expected):
    expected = np.array(expected)
    assert np.all(np.abs(measured - expected) < 4 * np.sqrt(expected * (1 - expected) / FRAMES))


@pytest.mark.parametrize("far_share", [0.56, 0.9])
def test_the_downlinks_near_user_needs_both_of_its_stages(far_share):
    result = linksim.run(SISO | {"direction": "downlink", "power.far_share": far_share, "sweep.snr_db": 13}, workers=1)
    snr = 10**1.3 * np.array([1, 9 / 4])
    first, second = NEEDS[0] / (far_share - NEEDS[0] * (1 - far_share)), NEEDS[1] / (1 - far_share)
    assert_near(result.users.chain_outage, 1 - np.exp(-np.array([first, max(first, second)]) / snr))
    assert_near(result.users.outage, 1 - np.exp(-np.array([first, second]) / snr))
    assert any("one SIC pass" in text.get_text() for text in result.plot().legends[0].texts)


def test_the_uplinks_last_user_needs_the_first_one_cancelled():
    result = linksim.run(SISO | {"direction": "uplink", "power.tx_dbm": [20, 26], "sweep.snr_db": 9}, workers=1)
    one, two = 10**0.9, 10**1.5 * 9 / 4
    decoded = np.exp(-NEEDS[1] / two) / (1 + NEEDS[1] * one / two)
    both = decoded * np.exp(-NEEDS[0] * (1 / one + NEEDS[1] / two))
    assert_near(result.users.chain_outage, [1 - both, 1 - decoded])


def test_the_last_user_may_decode_through_a_first_one_in_outage():
    keys = {"direction": "uplink", "power.tx_dbm": [20, 20], "channel.distance_m": [1, 1], "sweep.snr_db": 7}
    users = linksim.run(SISO | keys, workers=1).users
    one, two = np.random.default_rng(4).exponential(10**0.7, (2, 10**6))
    first_lost = two / (1 + one) < NEEDS[1]
    assert_near(users.sic_outage, [np.mean(one / (1 + two * first_lost) < NEEDS[0]), first_lost.mean()])
    assert users.outage[0] < users.sic_outage[0] < users.chain_outage[0] - 0.1
    for kind in ("outage", "sic_outage", "chain_outage"):
        exact = binomtest(round(users[kind][0] * FRAMES), FRAMES).proportion_ci()
        assert [users[f"{kind}_low"][0], users[f"{kind}_high"][0]] == pytest.approx(list(exact))


def test_a_lost_stage_takes_only_the_stages_that_it_reaches(run):
    streams = run("downlink-224", [4], 500, {"scheme.name": "oma"}).streams  # singular vectors do not interfere
    assert streams.outage.max() > 0.1 and streams.chain_outage.tolist() == streams.outage.tolist()


def test_blocks_without_a_channel_count_and_those_without_power_do_not(tmp_path):
    h = np.tile(np.eye(4), (8, 1, 1))
    h[:2, :2] = 0
    np.savez(tmp_path / "h.npz", H1=h[:, :2], H2=h[:, 2:])
    keys = {"direction": "downlink", "antennas.bs": 4, "antennas.users": 2, "coding.symbols": 64, "stop.frames": 16}
    keys |= {"channel.model": "file", "channel.path": tmp_path / "h.npz", "sweep.snr_db": 30}
    result = linksim.run(keys | {"power.allocation": "given", "power.shares": [[0.3, 0.3], [0.4, 0]]}, workers=1)
    assert result.users[["bler", "off", "chain_outage"]].values.tolist() == [[0, 0.25, 0.25], [0, 0.5, 0]]
    assert sum("No channel carries 25% of user 1's" in note for note in result.notes) == 1


@pytest.mark.parametrize("cancellation", ["none", "symbol", "hard"])
def test_the_gaussian_rate_counts_the_stages_that_the_receiver_runs(cancellation):
    keys = {"direction": "downlink", "channel.model": "awgn", "channel.distance_m": [1, 10], "sweep.snr_db": 20}
    users = linksim.run(SISO | keys | {"receiver.cancellation": cancellation, "stop.frames": 2}, workers=1).users
    at_own, at_other, cancelled, heard = np.log2(1 + np.array([80 / 21, 0.8 / 1.2, 0.2, 0.2 / 1.8]))
    expected = {"none": [at_own, heard], "symbol": [at_own, cancelled], "hard": [at_other, cancelled]}
    assert users.gaussian_bpcu.tolist() == pytest.approx(expected[cancellation])


def test_an_ideal_code_carries_the_given_payload_without_a_crc():
    keys = {name: value for name, value in SISO.items() if name not in ("coding.modulation", "coding.rate")}
    keys |= {"direction": "downlink", "coding.payload_bpcu": [0.125, 0.75], "sweep.snr_db": 4}
    need, snr = 2**0.125 - 1, 10**0.4
    superposed, in_turns = 1 - np.exp(-need / (0.8 - 0.2 * need) / snr), 1 - np.exp(-(2**0.25 - 1) / snr)
    far = linksim.run(keys, workers=1).users.iloc[0]
    assert_near(far[["outage", "sic_outage", "chain_outage"]].to_numpy(float), superposed)
    assert [far.exact_outage, far.exact_sic_outage] == pytest.approx([superposed] * 2)
    assert_near(
        linksim.run(keys | {"scheme.name": "oma", "scheme.time_share": 0.5}, workers=1).users.outage[0], in_turns
    )
    assert_near(linksim.run(keys | {"harq.transmissions": 2}, workers=1).harq.outage[0], superposed)


def test_the_crc_alone_makes_no_certain_floor():
    """The far user's SINR ends at 1.5. Its payload needs 1, and with the CRC 1.8."""
    keys = {"direction": "downlink", "antennas.bs": 1, "antennas.users": 1, "power.far_share": 0.6, "sweep.snr_db": 40}
    (warning,) = linksim.check(keys | {"coding.payload_bpcu": 1, "coding.symbols": 32}).warnings
    assert warning.startswith("Possible floor")


def test_a_power_rule_that_just_meets_the_threshold_is_not_in_outage():
    def inverting(problem):
        return np.minimum(problem.target_sinr / problem.signal, 1)

    linksim.register_power("inverting", inverting)
    keys = {"direction": "uplink", "antennas.users": [1], "coding.rate": 0.75, "channel.distance_m": [3]}
    user = linksim.run(SISO | keys | {"power.allocation": "inverting", "sweep.snr_db": 20}, workers=1).users.iloc[0]
    assert_near(user[["outage", "sic_outage", "chain_outage"]].to_numpy(float), 1 - np.exp(-NEEDS[1] / 100))


def test_an_uncoded_link_has_no_outage_and_no_floor_from_one():
    """The far user's SINR ends at 1.9, below the 3 that two bits need, and yet QPSK under QPSK can be sliced."""
    keys = {"direction": "downlink", "antennas.bs": 1, "antennas.users": 1, "power.far_share": 0.65}
    keys |= {"coding.code": "none", "coding.modulation": "qpsk", "coding.symbols": 8, "sweep.snr_db": [10, 50]}
    result, checked = linksim.run(keys | {"stop.frames": 1000}, workers=1), linksim.check(keys)
    assert result.users.bler.iloc[-2:].max() < 0.01
    for table in (result.users, result.streams):
        assert "chain_outage" in table and table.filter(like="outage").isna().all(axis=None)
    assert not checked.warnings and "not predicted for an uncoded link" in repr(checked)
