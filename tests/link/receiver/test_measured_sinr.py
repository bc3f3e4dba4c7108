"""What reaches each demapper, against what the formula says and the demapper assumes."""

import numpy as np
import pytest
from scipy.stats import norm

from linksim.link.receiver.replicas import SLICED
from linksim.phy.qam import from_planes

GENIE = {"receiver.cancellation": "genie"}
EVM = {"hardware.tx_evm": 0.15, "hardware.rx_evm": 0.1}


def error_ratios(send, direction, antennas, snr_db, frames, settings):
    """By (receiver, stage, pass): per frame, the measured error power over the assumed one; and the assumed SINR."""
    ratios, assumed = {}, {}

    def observe(chain, attempt):
        reception = chain.reception
        symbols, stream = reception.edges[-1], reception.receiver.stages[attempt.stage.number].stream
        error = from_planes(attempt.equalised, symbols) - from_planes(
            reception.sent.symbols(stream, attempt.stage.frames), symbols
        )
        key, precision = (reception.index, attempt.stage.number, attempt.pass_number), attempt.equalised[:, 2, :symbols]
        ratios.setdefault(key, []).extend((np.abs(error) ** 2 * precision).mean(axis=1))
        assumed.setdefault(key, []).extend(precision[:, reception.edges[:-1]].ravel())

    batch = send(direction, antennas, snr_db, frames, settings, observe)
    return {key: np.array(ratio) for key, ratio in ratios.items()}, assumed, batch


def assert_unbiased(ratios, slack=0.0):
    for key, ratio in ratios.items():
        if len(ratio) > 30:
            assert abs(ratio.mean() - 1) < 4.5 * ratio.std() / np.sqrt(len(ratio)) + slack, key


@pytest.mark.parametrize(
    ("direction", "antennas", "settings"),
    [
        ("downlink", (4, 4, 6), {}),
        ("downlink", (2, 2, 6), {}),
        ("downlink", (5, 3, 2), {"channel.blocks": 7}),
        ("downlink", (1, 1, 1), {}),
        ("uplink", (4, 4, 6), {}),
        ("uplink", (2, 4, 4), {"scheme.order": "1-2", "power.allocation": "balanced"}),
        ("uplink", (3, 5, 2), {}),
        *[("uplink", (2, 2, 4), {"scheme.name": name}) for name in ("zf", "mmse", "svd", "gsvd", "oma", "st-plus")],
        *[("downlink", (4, 4, 6), {"scheme.name": name}) for name in ("gsvd", "ua-sd", "oma", "st-plus")],
        *[("uplink", (2, 3, 4), EVM | {"scheme.name": name}) for name in ("st", "zf", "mmse", "oma", "st-plus")],
        *[("downlink", (3, 2, 4), EVM | {"scheme.name": name}) for name in ("st", "gsvd", "oma", "rzf", "rsma")],
        ("uplink", (2, 2, 4), EVM | {"scheme.name": "mmse", "scheme.order": "strongest", "cell.ring_m": [50, 250]}),
        ("downlink", (2, 2, 6), {"hardware.tx_evm": 0.2, "channel.blocks": 7}),
        ("downlink", (2, 2, 3), {"hardware.rx_evm": 0.2, "scheme.streams": [1, 1]}),
    ],
)
def test_each_stages_measured_sinr_is_the_formulas(send, direction, antennas, settings):
    ratios, assumed, batch = error_ratios(send, direction, antennas, 14, 100, GENIE | settings)
    if settings.get("scheme.order") != "strongest":  # which shuffles the frames
        assert np.allclose(np.array(list(assumed.values())).T, batch.design.sinr(), rtol=1e-4)
    assert_unbiased(ratios)
    assert all(np.abs(ratio - 1).max() < 6 / np.sqrt(64) for ratio in ratios.values())


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize(
    "settings",
    [
        {"csi.tx_error": 0.05},
        {"csi.tx_error": 0.02, "csi.rx_error": 0.02},
        {"csi.tx_error": 0.1, "csi.rx_error": 0.02, "receiver.passes": 2},
        {"csi.tx_error": 0.02, "csi.rx_error": 0.02, "channel.correlation": "medium"},
        {"csi.rx_error": 0.02},
        {"csi.rx_error": 0.02, "csi.tx_error": 0.01},
        {"csi.rx_error": 0.01, "scheme.name": "gsvd"},
        {"csi.rx_error": 0.02, "scheme.name": "oma"},
        EVM | {"csi.tx_error": 0.1, "csi.rx_error": 0.05, "channel.correlation": "medium"},
        EVM | {"csi.estimator": "lmmse", "scheme.name": "oma"},
    ],
    ids=str,
)
def test_the_demapper_knows_what_estimate_errors_leak(send, direction, settings):
    ratios, _, _ = error_ratios(send, direction, (4, 4, 6), 25, 1500, GENIE | settings)
    # What a receiver makes of the transmitter's nulls is first order in the error, and GSVD's beams amplify it.
    slack = 0.07 if settings.get("scheme.name") == "gsvd" else 0.02
    # A second pass sees only the frames that failed, which had more than their share of error.
    assert_unbiased({key: ratio for key, ratio in ratios.items() if key[2] == 1}, slack=slack)


@pytest.mark.parametrize("settings", [{"csi.estimator": "lmmse"}, {"csi.rx_error": 0.3}], ids=str)
def test_a_beam_that_is_nulled_at_all_antennas_counts_as_no_noise(send, settings):
    """Its estimate is all error, which a poor estimate would mistake for a leak."""
    ratios, _, _ = error_ratios(send, "downlink", (2, 2, 4), 5, 1000, GENIE | settings | {"coding.code": "none"})
    assert_unbiased(ratios)


@pytest.mark.parametrize("policy", ["none", "crc"])
@pytest.mark.parametrize(("direction", "antennas"), [("downlink", (4, 4, 6)), ("uplink", (2, 2, 4))])
def test_what_is_left_uncancelled_counts_as_noise(send, direction, antennas, policy):
    settings = {"receiver.cancellation": policy} | ({"receiver.passes": 2} if policy == "crc" else {})
    ratios, _, batch = error_ratios(send, direction, antennas, 3, 400, settings)
    assert batch.wrong.any()
    if policy == "none":  # it cancels its own user's wrong words, so look reception the first stage of each user
        users = batch.design.layout.stream_user[batch.design.layout.stage_stream]
        ratios = {
            key: ratio for key, ratio in ratios.items() if key[1] == 0 or (key[0] == 0 and key[1] == users.argmin())
        }
    assert_unbiased(ratios, slack=0.02)


def test_uncoded_siso_noma_with_symbol_level_sic_has_its_closed_form(send):
    far_share, snr_db, frames = 0.8, 7.0, 600
    wrong = {}

    def observe(chain, attempt):
        sent, stream = chain.reception.sent, chain.reception.receiver.stages[attempt.stage.number].stream
        decided = attempt.equalised if attempt.decoded else attempt.replicas.rebuilt[SLICED, stream]
        signs = np.sign(decided[:, :2, :128]) != np.sign(sent.symbols(stream)[..., :128])
        wrong[chain.reception.receiver.number, stream + 1] = signs.mean()

    settings = {
        "channel.model": "awgn",
        "channel.distance_m": [100, 50],
        "coding.modulation": ["qpsk", "qpsk"],
        "receiver.cancellation": "symbol",
    }
    send("downlink", (1, 1, 1), snr_db, frames, settings, observe)

    def levels(snr):  # per axis, in noise deviations
        return np.sqrt(far_share * snr), np.sqrt((1 - far_share) * snr)

    q, snr = norm.sf, 10 ** (snr_db / 10)
    (a, b), (c, d) = levels(snr), levels(4 * snr)
    expected = {
        (1, 1): (q(a + b) + q(a - b)) / 2,
        (2, 1): (q(c + d) + q(c - d)) / 2,
        (2, 2): q(d) + (q(2 * c + d) - q(c + d) + q(c - d) - q(2 * c - d)) / 2,
    }
    for stage, rate in expected.items():
        assert abs(wrong[stage] - rate) < 4 * np.sqrt(rate / (frames * 256)), stage
