"""Measured statistics against their definitions, and against Sionna's generators."""

import pickle

import numpy as np
import pytest
from scipy import stats

from linksim.channels.csi.pilots import lmmse
from linksim.numerics.linalg.numpy_fallback import uncompiled
from linksim.phy.sionna_adapter.runtime import load

DRAWS = 20_000
TOLERANCE = 4 / np.sqrt(DRAWS)  # a product of two unit Gaussians has deviation 1


def covariance(first, second=None):
    """Between all entries of the draws."""
    first, second = (matrices.reshape(len(first), -1) for matrices in (first, first if second is None else second))
    return first.T @ second.conj() / len(first)


def toeplitz(row):
    return np.array([[row[abs(i - j)] for j in range(len(row))] for i in range(len(row))])


def test_rayleigh_is_white_over_antennas_users_blocks_and_units(draw):
    sections = {"antennas": {"bs": 2, "users": [2, 1]}, "channel": {"blocks": 3}}
    parts = [h.reshape(DRAWS, -1) for unit in (0, 1) for h in draw(DRAWS, unit, **sections).true.h]
    entries = np.concatenate(parts, axis=1)
    assert np.abs(covariance(entries) - np.eye(36)).max() < TOLERANCE
    assert np.abs(covariance(entries, entries.conj())).max() < TOLERANCE * np.sqrt(2)
    assert stats.kstest(np.abs(entries.ravel()) ** 2, "expon").pvalue > 0.001


# 0.9 and 0.3 to the powers 0, 1/9, 4/9 and 1, as 3GPP lists them for four antennas.
HIGH, MILD = [1, 0.9884, 0.9543, 0.9], [1, 0.8748, 0.5856, 0.3]


@pytest.mark.parametrize(
    ("direction", "channel", "at_user", "at_bs"),
    [
        ("downlink", {"correlation": "medium"}, [1, 0.9], MILD),
        ("uplink", {"correlation": "medium"}, [1, 0.3], HIGH),
        ("downlink", {"correlation": "high"}, [1, 0.9], HIGH),
        ("downlink", {"bs_correlation": 0.5, "user_correlation": [0.2, 1]}, [1, 1], [1, 0.5, 0.25, 0.125]),
        ("downlink", {"model": "tdl", "subcarriers": 1, "correlation": "medium"}, [1, 0.9], MILD),
    ],
)
def test_kronecker_correlation(draw, direction, channel, at_user, at_bs):
    h = draw(DRAWS, direction=direction, antennas={"bs": 4, "users": 2}, channel=channel).true.h[1]
    assert np.abs(covariance(h) - np.kron(toeplitz(at_user), toeplitz(at_bs))).max() < TOLERANCE


@pytest.mark.parametrize(
    ("direction", "preset", "user", "bs", "a"),
    [
        ("downlink", "high", 4, 4, 0.00012),
        ("downlink", "high", 2, 4, 0.00010),
        ("downlink", "medium", 4, 2, 0.00010),
        ("downlink", "medium", 4, 4, 0.00012),
        ("downlink", "medium", 2, 4, 0),
        ("downlink", "high", 2, 2, 0),
        ("uplink", "high", 2, 4, 0.00010),
        ("uplink", "high", 1, 4, 0),
        ("uplink", "medium", 4, 6, 0.00012),
    ],
)
def test_every_mode_of_a_preset_has_the_power_of_the_standard(point, direction, preset, user, bs, a):
    """TS 36.101, B.2.3.2. Whitening by its matrix shows the weak modes, which a comparison of entries would miss."""
    made = point(direction=direction, antennas={"bs": bs, "users": user}, channel={"correlation": preset})
    at_bs, at_user = (0.3 if preset == "medium" else 0.9, 0.9)[:: 1 if direction == "downlink" else -1]
    ends = [toeplitz(value ** np.linspace(0, 1, size) ** 2) for value, size in ((at_user, user), (at_bs, bs))]
    expected = (np.kron(*ends) + a * np.eye(user * bs)) / (1 + a)
    h = made.channel.unit(1, 0, DRAWS)(made.snr).true.h[0].reshape(DRAWS, -1)
    whitened = np.linalg.solve(np.linalg.cholesky(expected), h.T).T
    assert np.abs(covariance(whitened) - np.eye(user * bs)).max() < TOLERANCE
    observed, noise = h[:5].reshape(5, user, bs), 1e-4
    wiener = expected @ np.linalg.solve(expected + noise * np.eye(user * bs), h[:5].T)
    assert np.allclose(lmmse(made.channel.fading, 1, observed, noise)[0].reshape(5, -1), wiener.T, rtol=0, atol=1e-8)


def test_cdl_ages_almost_as_jakes_where_the_rays_arrive_near_the_horizon(draw):
    """As those of profile C do, within about 20 degrees."""
    keys = {"speed_kmh": 50, "carrier_ghz": 2}
    cdl, jakes = (
        draw(1, channel=keys | model, csi={"tx_age_ms": 1}).tx.error[0].variance
        for model in ({"model": "cdl", "profile": "C"}, {})
    )
    assert np.cos(np.radians(20)) ** 2 * jakes < cdl < jakes


@pytest.mark.parametrize("k_db", [-3, 10])
def test_rician_factor_law_and_direction(draw, k_db):
    h = draw(DRAWS, channel={"model": "rician", "k_factor_db": k_db, "angle_deg": [0, 30]}).true.h[1]
    k, mean = 10 ** (k_db / 10), h.mean(axis=0)
    assert np.mean(np.abs(mean) ** 2) / h.var(axis=0).mean() == pytest.approx(k, rel=TOLERANCE)
    assert stats.kstest(np.abs(h.ravel()) * np.sqrt(2 * (k + 1)), stats.rice(np.sqrt(2 * k)).cdf).pvalue > 0.001
    assert np.mean(mean[:, 1:] / mean[:, :-1]) == pytest.approx(1j, abs=TOLERANCE)  # pi sin(30 degrees) a step


def test_awgn_is_one(draw):
    h = draw(3, antennas={"bs": 1, "users": 1}, channel={"model": "awgn"}).true.h
    assert np.array_equal(h, np.ones((2, 3, 1, 1)))


def sionnas(model, letter, speed_m_per_s):
    _, phy = load()
    models = phy.channel.tr38901
    if model == "tdl":
        return models.TDL(letter, 300e-9, 3.5e9, num_rx_ant=2, num_tx_ant=3, min_speed=speed_m_per_s)
    user, bs = (models.AntennaArray(1, columns, "single", "V", "omni", 3.5e9) for columns in (2, 3))
    return models.CDL(letter, 300e-9, 3.5e9, user, bs, "downlink", min_speed=speed_m_per_s)


def band(model, letter):
    channel = {"model": model, "profile": letter, "delay_spread_ns": 300, "subcarriers": 4}
    channel |= {"subcarrier_spacing_khz": 240} | ({"angle_deg": 0} if model == "cdl" or letter in "DE" else {})
    return {"antennas": {"bs": 3, "users": 2}, "channel": channel}


@pytest.mark.parametrize("letter", "ABCDE")
@pytest.mark.parametrize("model", ["tdl", "cdl"])
def test_frequency_correlation_is_the_transform_of_the_delay_profile(draw, model, letter):
    reference = sionnas(model, letter, 0.0)
    powers = np.real(reference.mean_powers if model == "tdl" else reference.powers)
    apart_hz = np.subtract.outer(np.arange(4), np.arange(4)) * 240e3
    expected = np.exp(-2j * np.pi * apart_hz[..., None] * np.array(reference.delays)) @ powers
    frames = 4000
    entry = draw(frames, **band(model, letter)).true.h[0][:, 0, 0].reshape(frames, 4)
    assert np.abs(covariance(entry) - expected).max() < 4 / np.sqrt(frames)


@pytest.mark.parametrize(("model", "letter"), [("tdl", "C"), ("tdl", "D"), ("cdl", "A"), ("cdl", "B"), ("cdl", "E")])
@pytest.mark.long
def test_draws_are_like_those_of_sionnas_generator(draw, monkeypatch, model, letter):
    frames, age_ms, speed_kmh = 2000, 3, 36
    _, phy = load()
    topology = phy.channel.tr38901.Topology

    def horizontal(velocities, **rest):
        """Sionna's users climb and sink as well, whereas those of TR 38.901 do not."""
        level = velocities.numpy() * np.float32([1, 1, 0])
        return topology(
            0 * velocities + level * speed_kmh / 3.6 / np.linalg.norm(level, axis=-1, keepdims=True), **rest
        )

    monkeypatch.setattr(phy.channel.tr38901.cdl, "Topology", horizontal)
    phy.config.seed = 1
    taps, delays = sionnas(model, letter, speed_kmh / 3.6)(frames, 2, 1000 / age_ms)
    response = phy.channel.cir_to_ofdm_channel(phy.channel.subcarrier_frequencies(4, 240e3), taps, delays)
    earlier, theirs = np.array(response)[:, 0, :, 0].transpose(3, 0, 4, 1, 2)  # (frame, subcarrier, M, N)

    sections = band(model, letter)
    sections["channel"]["speed_kmh"] = speed_kmh
    csi = draw(frames, **sections, csi={"tx_age_ms": age_ms})
    ours, predicted = (view.h[0].reshape(theirs.shape) for view in (csi.true, csi.tx))
    tolerance = 4 * np.sqrt(2 / frames)
    assert np.abs(covariance(ours) - covariance(theirs)).max() < tolerance
    for index in (0, 1):
        gains = [np.linalg.svd(h[:, 0], compute_uv=False)[:, index] for h in (ours, theirs)]
        assert stats.ks_2samp(*gains).pvalue > 0.001
    if letter in "ABC":
        kept = np.sqrt(1 - csi.tx.error[0].variance)
        assert np.abs(covariance(ours, predicted / kept) - covariance(theirs, earlier)).max() < tolerance


@pytest.mark.parametrize("model", ["rayleigh", "tdl", "cdl"])
def test_a_unit_is_small_and_depends_on_seed_and_number_alone(point, model):
    made = point(channel={"model": model})
    pickled = pickle.dumps(made.channel.unit(1, 7, 5))
    assert len(pickled) < 1000
    first = pickle.loads(pickled)(made.snr).true.h[0]
    assert first.shape == (5 * made.channel.fades, 4, 6)
    assert not np.allclose(made.channel.unit(2, 7, 5)(made.snr).true.h[0], first)
    with uncompiled():
        assert np.allclose(made.channel.unit(1, 7, 5)((1.0, 1.0)).true.h[0], first, rtol=0, atol=1e-13)
