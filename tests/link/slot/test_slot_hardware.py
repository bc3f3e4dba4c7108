"""Distortion in a slot, where it also hits the DM-RS."""

import numpy as np
import pytest

import linksim
from linksim.link.frames import simulate
from linksim.link.stopwatch import Stopwatch
from linksim.phy.qam import from_planes
from linksim.scenario import expand, from_dict
from linksim.studies.link.jobs import link_of

TX, RX = 0.15, 0.1
KAPPA2 = TX**2 + RX**2
EVM = {"hardware.tx_evm": TX, "hardware.rx_evm": RX}
LONE = EVM | {"antennas.users": [1], "antennas.bs": 1, "slot.resource_blocks": 1, "sweep.snr_db": [20]}
PAIR = EVM | {"antennas.users": [2, 2], "antennas.bs": 4, "slot.resource_blocks": 2, "sweep.snr_db": [30]}
PAIR |= {"channel.model": "tdl", "channel.profile": "B100", "channel.doppler_hz": 100}
UP, DOWN = {"direction": "uplink"}, {"direction": "downlink"}


@pytest.mark.parametrize("direction", [UP, DOWN], ids=str)
def test_a_lone_stream_has_the_closed_form_on_each_element(on_grid, direction):
    link, csi, design = on_grid(LONE | direction | {"channel.model": "tdl", "channel.doppler_hz": 500}, 5)
    g = abs(design.true_signatures(0, csi.true, link.snr).ravel()) ** 2
    assert design.sinr().ravel() == pytest.approx(g / (KAPPA2 * g + 1))


def test_least_squares_has_the_distortion_of_four_boosted_pilots(on_grid):
    keys = {"channel.model": "awgn", "slot.dmrs_symbols": [2], "csi.estimator": "ls"}
    _, _, design = on_grid(LONE | UP | keys, 2000)
    errors = abs(design.effective_channels[0].signatures - 10).reshape(2000, 13, 12)[:, 0, 0] ** 2
    assert errors.mean() == pytest.approx((1 + 100 * KAPPA2) / 4, rel=4 / np.sqrt(2000))


WITHOUT_NULLS = [
    DOWN | {"scheme.name": "oma"},
    UP | {"scheme.name": "mmse"},
    UP | {"scheme.name": "oma", "antennas.users": [1, 2], "cell.ring_m": [50, 250], "hardware.tx_evm": 0},
    UP | {"antennas.users": [1], "slot.resource_blocks": 6, "channel.profile": "C300", "hardware.rx_evm": 0},
]


# `ls` takes the noise on a nulled beam's port for interference, with perfect hardware too.
@pytest.mark.parametrize(
    ("keys", "estimator"),
    [(DOWN, "none"), (DOWN, "lmmse"), *((keys, name) for keys in WITHOUT_NULLS for name in ("none", "ls", "lmmse"))],
    ids=str,
)
def test_the_demapper_is_told_the_noise_that_it_meets(keys, estimator):
    (point,) = expand(from_dict(PAIR | keys | {"csi.estimator": estimator, "receiver.cancellation": "genie"}), "run")
    ratios = {}

    def observe(chain, attempt):
        symbols, stage = chain.reception.symbols, attempt.stage
        sent = chain.reception.sent.symbols(stage.stream, stage.frames)
        error = from_planes(attempt.equalised, symbols) - from_planes(sent, symbols)
        found = (abs(error) ** 2 * attempt.equalised[:, 2, :symbols]).mean(axis=1)
        ratios.setdefault((chain.reception.index, stage.number), []).extend(found)

    list(simulate(link_of(point), point.channel.unit(1, 0, 40)(point.snr), 1, 0, range(40), Stopwatch(), observe))
    assert [np.mean(own) for own in ratios.values()] == pytest.approx(
        [1] * len(ratios), abs=0.03 if estimator == "none" else 0.1
    )


@pytest.mark.long
def test_adaptation_meets_its_target_below_the_ceiling():
    keys = {"channel.model": "tdl", "csi.estimator": "ls", "coding.adaptive": True, "sweep.snr_db": [40]}
    users = linksim.run(LONE | UP | keys | {"slot.resource_blocks": 2, "stop.frames": 300}, workers=1).users
    ceiling_bpcu = np.log2(1 + 1 / KAPPA2) * 12 / 14
    assert users.bler_low.item() < 0.1 and 0.6 * ceiling_bpcu < users.goodput_bpcu.item() < ceiling_bpcu


def test_distorted_dmrs_lower_the_rate_that_no_snr_restores():
    keys = LONE | UP | {"channel.model": "awgn", "coding.code": "ideal", "sweep.snr_db": [60], "stop.frames": 200}
    users = linksim.run(keys | {"sweep.csi.estimator": ["none", "lmmse", "ls"]}, workers=1).users
    perfect, lmmse, ls = users.gaussian_bpcu / users.gaussian_bpcu[0] * np.log2(1 + 1 / KAPPA2)
    assert lmmse == pytest.approx(np.log2(1 + 1 / (KAPPA2 * (1 + 1 / 24))), abs=0.02)  # 12 pilots at twice the power
    assert ls < lmmse - 0.1 < perfect - 0.1
