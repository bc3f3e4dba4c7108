"""Uncoded links, single users and Eb/N0, against formulas."""

import numpy as np
import pytest
from scipy.special import comb, erfc

import linksim
from linksim import InputError

SISO = {"direction": "downlink", "antennas.users": [1, 1], "antennas.bs": 1}
UNCODED = SISO | {"coding.code": "none", "coding.symbols": 16, "coding.modulation": "qpsk"}
FRAMES = 20_480


def run(keys, snr_db=10, frames=FRAMES):
    axis = {} if "sweep.ebn0_db" in keys else {"sweep.snr_db": [snr_db]}
    return linksim.run(keys | axis | {"stop.frames": frames, "stop.errors": 10**9}, workers=1)


def assert_near(users, column, exact):
    """Within four standard errors, as the interval of `ber` gives them."""
    spread = (users.ber_high - users.ber_low) * np.sqrt(exact / users.ber)
    assert (spread < 0.5 * exact).all() and (abs(users[column] - exact) < spread).all(), (users[column], exact)


def faded(snr):
    """The mean of Q(sqrt(2 snr g)) over a Rayleigh fade."""
    return (1 - np.sqrt(snr / (1 + snr))) / 2


@pytest.mark.parametrize(("modulation", "bits"), [("bpsk", 1), ("qpsk", 2)])
@pytest.mark.parametrize("cancellation", ["hard", "symbol"])
def test_downlink_noma_has_the_ber_of_the_literature(modulation, bits, cancellation):
    keys = {"coding.modulation": modulation, "receiver.cancellation": cancellation, "channel.distance_m": 100}
    users = run(UNCODED | keys).users
    far, near = np.sqrt(10 * np.array([0.8, 0.2]) / bits)
    first = (faded((far + near) ** 2) + faded((far - near) ** 2)) / 2
    spread = [
        faded((far - near) ** 2),
        -faded((far + near) ** 2),
        faded((2 * far + near) ** 2),
        -faded((2 * far - near) ** 2),
    ]
    real, genie = np.array([first, faded(near**2) + sum(spread) / 2]), np.array([first, faded(near**2)])
    assert_near(users, "ber", real)
    assert_near(users, "genie_ber", genie)
    np.testing.assert_allclose(users[["exact_ber", "exact_genie_ber"]].T, [real, genie])


@pytest.mark.parametrize(
    "keys",
    [
        {"coding.modulation": ["bpsk", "qpsk"], "power.far_share": 0.55},
        {"coding.modulation": ["qpsk", "bpsk"], "receiver.cancellation": "none", "antennas.users": [2, 1]},
        {"antennas.users": [1, 2], "channel.blocks": 3, "receiver.cancellation": "genie"},
        {"direction": "uplink", "channel.model": "awgn", "power.tx_dbm": [30, 30]},
    ],
)
def test_other_closed_forms_hold(keys):
    users = run(UNCODED | {"channel.distance_m": [100, 70]} | keys, 5).users
    assert_near(users, "ber", users.exact_ber)
    assert_near(users, "genie_ber", users.exact_genie_ber)


@pytest.mark.parametrize(
    ("modulation", "points"), [("bpsk", [1, -1]), ("qpsk", np.exp(0.25j * np.pi * np.arange(1, 8, 2)))]
)
def test_uplink_noma_has_the_ber_of_formulas_and_of_a_plain_script(modulation, points):
    users, bits = run(UNCODED | {"direction": "uplink", "coding.modulation": modulation}).users, len(points) // 2
    snr, rng = np.array([[10.0], [25.0]]), np.random.default_rng(0)
    assert users.exact_genie_ber[0] == pytest.approx(faded(10 / bits))
    assert_near(users, "genie_ber", users.exact_genie_ber)
    assert_near(users, "ber", users.exact_ber)

    *fades, noise = rng.normal(scale=0.5**0.5, size=(3, 800_000)).view(complex)
    # ST turns both users' signals to one phase.
    gains, sent = np.sqrt(snr) * np.abs(fades), rng.choice(points, (2, len(noise)))
    received, wrong = (gains * sent).sum(axis=0) + noise, []
    for gain, symbols in zip(gains[::-1], sent[::-1], strict=True):
        decided = np.array(points)[abs(received[:, None] / gain[:, None] - points).argmin(axis=1)]
        received = received - gain * decided
        wrong.append(np.mean(abs(decided - symbols) ** 2) / 4)  # a wrong bit moves a symbol by 2 / sqrt(bits)
    assert_near(users, "ber", np.array(wrong[::-1]))


@pytest.mark.parametrize(
    "keys", [{"antennas.users": [3]}, {"direction": "uplink", "antennas.users": [1], "antennas.bs": 3}]
)
def test_receive_diversity_against_ebn0(keys):
    users = run(UNCODED | keys | {"sweep.ebn0_db": [0, 3]}).users
    one = faded(10 ** (users.ebn0_db / 10))
    exact = one**3 * sum(comb(2 + term, term) * (1 - one) ** term for term in range(3))
    assert users.ebn0_db.tolist() == [0, 3] and users.snr_db.tolist() == [3.0103, 6.0103]
    assert_near(users, "ber", exact)
    np.testing.assert_allclose(users.exact_ber, exact)


def test_uncoded_16qam_on_awgn():
    keys = {"antennas.users": [1], "channel.model": "awgn", "coding.modulation": "16qam", "coding.symbols": 1}
    tails = erfc(np.array([1, 3, 5]) * np.sqrt(10 / 10)) / 2
    assert_near(run(UNCODED | keys).users, "ber", tails @ [3, 2, -1] / 4)


@pytest.mark.parametrize(
    "keys",
    [
        {"antennas.users": [2, 1], "power.far_share": 0.7},
        {"power.far_share": 0.4, "coding.rate": [0.45, 0.3], "channel.distance_m": [1, 1]},
        {"direction": "uplink"},
        {"direction": "uplink", "coding.rate": [0.3, 0.45], "power.tx_dbm": [20, 17], "channel.distance_m": [1, 1]},
    ],
)
def test_the_closed_form_outage_is_the_simulated_one(keys):
    users = run(SISO | keys | {"coding.symbols": 32}, 8, 8192).users
    for simulated, exact in ((users.chain_outage, users.exact_outage), (users.sic_outage, users.exact_sic_outage)):
        assert (abs(simulated - exact) < 4 * np.sqrt(exact / 8192)).all()


def test_points_outside_the_textbook_get_no_closed_form():
    users = run(UNCODED | {"sweep.csi.rx_error": [0, 0.1], "sweep.antennas.bs": [1, 2]}, frames=1).users
    assert users.exact_ber.notna().tolist() == [True] * 2 + [False] * 6


def test_the_ber_interval_covers_the_truth():
    users = run(UNCODED | {"sweep.seed": list(range(100)), "coding.symbols": 128}, 15, 512).users
    covered = (users.ber_low <= users.exact_ber) & (users.exact_ber <= users.ber_high)
    assert 0.9 <= covered.mean() < 1 and (users.ber_high / users.ber_low)[users.user == 1].median() < 1.6


@pytest.mark.parametrize("keys", [{"receiver.cancellation": "soft"}, {"receiver.demapper": "joint"}])
@pytest.mark.parametrize("modulation", [["bpsk", "bpsk"], ["bpsk", "qpsk"], ["qpsk", "bpsk"]])
def test_better_receivers_help_an_uncoded_uplink_without_seeing_the_truth(keys, modulation):
    plain = UNCODED | {"direction": "uplink", "coding.modulation": modulation}
    before, after = (run(plain | changes, 15, 2048).users for changes in ({}, keys))
    assert after.genie_ber[0] < after.ber[0] < before.ber[0]


def test_coded_bpsk_needs_half_the_snr_of_qpsk():
    awgn = SISO | {"antennas.users": [1], "channel.model": "awgn", "sweep.ebn0_db": [2.5]}
    links = ({"coding.modulation": "bpsk", "coding.symbols": 256}, {"coding.symbols": 128})
    bpsk, qpsk = (run(awgn | link, frames=4096).users.iloc[0] for link in links)
    assert qpsk.snr_db - bpsk.snr_db == pytest.approx(3.0103) and 0.02 < qpsk.bler < 0.5
    assert bpsk.bler == pytest.approx(qpsk.bler, abs=4 * np.sqrt(2 * qpsk.bler / 4096))


def test_ebn0_counts_all_payload_in_the_downlink_and_user_1s_in_the_uplink():
    keys = {"sweep.direction": ["downlink", "uplink"], "sweep.scheme.name": ["st", "oma"], "sweep.ebn0_db": [0]}
    users = run(keys | {"csi.estimator": "ls"}, frames=1).users
    payload_bpcu = 4 * np.array([512 - 16, 1024 - 16]) / 512
    np.testing.assert_allclose(users.payload_bpcu, np.tile(payload_bpcu, 4))
    np.testing.assert_allclose(
        10 ** (users.snr_db / 10), np.repeat([payload_bpcu.sum(), payload_bpcu[0]], 4), rtol=1e-4
    )


@pytest.mark.parametrize("decoder", ["fast", "sionna"])
@pytest.mark.long
def test_more_iterations_decode_more(decoder):
    keys = SISO | {"antennas.users": [1], "channel.model": "awgn", "coding.symbols": 128, "receiver.decoder": decoder}
    table = linksim.frames(keys | {"sweep.snr_db": [2], "sweep.receiver.iterations": [3, 30]}, 200).table
    few, many = (rows for _, rows in table.groupby("receiver.iterations"))
    assert (few.iterations.max(), many.iterations.max()) == (3, 30) and few.wrong.sum() > 2 * many.wrong.sum() > 0


def test_adaptation_allows_for_fewer_iterations():
    keys = SISO | {"coding.adaptive": True, "coding.symbols": 8, "coding.mcs_table": 3, "power.allocation": "optimal"}
    few, default = (run(keys | changes, 10, 2048).users for changes in ({"receiver.iterations": 2}, {}))
    assert few.bler.max() < 0.1 and few.goodput_bpcu.sum() < 0.98 * default.goodput_bpcu.sum()


def test_a_word_that_is_dealt_out_survives_the_loss_of_any_fade(tmp_path):
    np.savez(tmp_path / "h.npz", H1=(1.0 - np.eye(4)).reshape(4, 4, 1, 1) + 1e-3)
    keys = SISO | {
        "antennas.users": [1],
        "channel.model": "file",
        "channel.path": tmp_path / "h.npz",
        "channel.axes": ["draws", "subcarriers", "user", "bs"],
    }
    found = linksim.frames(keys | {"sweep.snr_db": [15], "sweep.channel.mapping": ["interleaved", "runs"]}, 4)
    assert found.table.wrong.to_numpy().reshape(2, 4).sum(axis=1).tolist() == [0, 1]


def test_a_short_crc_lets_its_share_of_wrong_blocks_pass():
    keys = SISO | {"antennas.users": [1], "coding.symbols": 32, "coding.crc_bits": 6}
    result = run(keys, -5)
    errors, undetected = result.users.block_errors[0], result.users.undetected_errors[0]
    assert result.users.payload_bpcu[0] == 26 / 32 and abs(undetected - errors / 64) < 4 * np.sqrt(errors / 64)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (UNCODED | {"receiver.cancellation": "crc"}, "goes by the CRC"),
        (SISO | {"coding.crc_bits": 0, "receiver.passes": 2}, "goes by the CRC"),
        (SISO | {"coding.code": "none", "coding.adaptive": True}, "no MCS table"),
        (UNCODED | {"coding.rate": 0.3}, "no effect"),
        (UNCODED | {"scheme.name": "oma", "scheme.time_share": 0.3}, "no modulation fills"),
        (SISO | {"coding.crc_bits": 8}, "0, 6, 11, 16, 24"),
        (SISO | {"coding.crc_bits": 0, "coding.symbols": 8}, "at least 12"),
        (SISO | {"coding.adaptive": True, "sweep.ebn0_db": [1]}, "fixed payload"),
        (SISO | {"sweep.snr_db": [1], "sweep.ebn0_db": [1]}, "Keep one"),
        (SISO | {"channel.noise_dbm": -9, "sweep.ebn0_db": [1]}, "no effect"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        linksim.check(keys)
