"""Joint detectors in whole runs: what is refused, the counts of work, and their figures."""

import numpy as np
import pytest

import linksim
from linksim import InputError

UPLINK = {"direction": "uplink", "antennas.users": [1] * 3, "antennas.bs": 2, "scheme.name": "mmse"}
UPLINK |= {"channel.distance_m": 100, "power.tx_dbm": 20, "coding.symbols": 128, "coding.modulation": "qpsk"}
UPLINK |= {"sweep.snr_db": [4], "stop.frames": 100, "stop.errors": 1000}
ML = {"receiver.detector": "ml"}
TURBO = ML | {"receiver.schedule": "parallel", "receiver.cancellation": "soft", "receiver.passes": 3}


def run(keys):
    return linksim.run(keys, workers=1)


@pytest.mark.parametrize("command", [linksim.check, run])
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (UPLINK | {"coding.modulation": "64qam"}, r'2\^18 hypotheses.*the base station.*65,536. Take "ep"'),
        ({"direction": "downlink"}, r"2\^20 hypotheses.*6 streams.*reach user 2"),  # and 2^16 reach user 1
        (
            {"direction": "downlink", "coding.modulation": "qpsk", "csi.tx_error": 0.1, "antennas.users": 5},
            "10 streams",
        ),
        ({"direction": "downlink", "coding.adaptive": True}, "no such SINR"),
        ({"direction": "uplink", "sampling.method": "rare"}, "fails on other channels"),
        (UPLINK | {"coding.code": "ideal"}, "nothing is modulated"),
        (UPLINK | {"receiver.demapper": "joint"}, "gives the LLRs itself"),
        (UPLINK | {"receiver.detector_iterations": 3}, 'not "ep"'),
    ],
)
def test_what_ml_cannot_do_is_refused(command, keys, words):
    with pytest.raises(InputError, match=words):
        command(keys | ML)


def test_the_limit_counts_only_the_streams_that_reach_a_receiver():
    keys = {"direction": "downlink", "scheme.name": "bd", "antennas.users": 2, "antennas.bs": 4, "coding.symbols": 16}
    keys |= {"coding.modulation": "256qam", "coding.code": "none", "sweep.snr_db": [70], "stop.frames": 4}
    assert not run(keys | ML).users.block_errors.any()


def test_a_coded_region_refuses_a_detector():
    with pytest.raises(InputError, match="coded regions"):
        linksim.region({"direction": "uplink", "region.signalling": ["coded"], "receiver.detector": "ep"})


def test_check_does_not_give_a_joint_detector_the_linear_floor():
    (linear,), (joint,) = (linksim.check(UPLINK | {"sweep.snr_db": [40]} | keys).warnings for keys in ({}, ML))
    assert "however high the SNR" in linear and "not predicted" in joint
    assert not run(UPLINK | ML | {"sweep.snr_db": [40]}).users.block_errors.any()


@pytest.mark.parametrize(
    ("keys", "by"),
    [({}, ["receiver", "user"]), (ML | {"receiver.passes": 2}, ["user", "pass"]), (TURBO, ["pass"])],
    ids=["linear", "successive", "turbo"],
)
def test_the_counts_of_work_are_those_of_the_replayed_frames(keys, by, tmp_path, no_plots):
    users = linksim.run(UPLINK | keys | {"sweep.snr_db": [1], "stop.frames": 4}, out=tmp_path, workers=1).users
    replays = [linksim.replay(tmp_path, frame) for frame in range(4)]
    assert (users.decoder_iterations == np.mean([replay.table.iterations.sum() for replay in replays])).all()
    assert (users.detections == np.mean([replay.table.groupby(by).ngroups for replay in replays])).all()
    assert (users.decodes > 3).all() == bool(keys) == ("from a linear combiner" in repr(replays[0]))


def test_a_sliced_stream_costs_a_detection_and_no_decode():
    keys = {"direction": "downlink", "antennas.users": 1, "antennas.bs": 1, "receiver.cancellation": "symbol"}
    users = run(keys | {"stop.frames": 4, "coding.symbols": 128}).users
    assert users.detections.tolist() == [1, 2] and users.decodes.tolist() == [1, 1]


def test_ep_reads_its_iterations():
    """One iteration is the linear MMSE detector, whose max-log LLRs are exact for QPSK."""
    parallel = UPLINK | {"receiver.schedule": "parallel"}
    ep = run(parallel | {"receiver.detector": "ep", "sweep.receiver.detector_iterations": [1, 10]}).users.block_errors
    assert ep[:3].tolist() == pytest.approx(run(parallel).users.block_errors.tolist(), abs=1)
    assert ep[3:].sum() < 0.8 * ep[:3].sum()


def test_harq_combines_a_joint_detectors_llrs():
    """On one antenna and with two users, ML is the joint demapper."""
    keys = {"direction": "downlink", "antennas.users": 1, "antennas.bs": 1, "coding.symbols": 128, "stop.frames": 160}
    keys |= {"harq.transmissions": 3, "sweep.snr_db": [0], "coding.superposition": "gray", "stop.errors": 1000}
    demapper, detector = (run(keys | more).tables["harq"].block_errors for more in ({"receiver.demapper": "joint"}, ML))
    assert demapper[0] > 2 * demapper[2] > 0 and detector.tolist() == pytest.approx(demapper.tolist(), abs=2)


@pytest.fixture(scope="module")
def compared():
    sweep = {"sweep.snr_db": [0, 4, 30], "sweep.antennas.users": [[1, 1], [1, 1, 1]]}
    keys = {name: value for name, value in UPLINK.items() if name != "antennas.users"}
    return run(keys | sweep | {"variants": {"SIC": {}, "turbo": TURBO}})


@pytest.mark.parametrize(
    ("name", "x", "column"),
    [
        ("work", None, "decoder_iterations"),
        ("work", "detections", "detections"),
        ("serial_decodes", None, "serial_decodes"),
    ],
)
def test_the_figures_of_work_show_the_tables_at_one_snr(compared, name, x, column):
    panels, users = compared.plot(name, x=x, where={"snr_db": 4}).chart.panels, compared.users
    assert [panel.title for panel in panels] == ["2 users, SNR 4 dB", "3 users, SNR 4 dB"]
    turbo = users[(users.variant == "turbo") & (users.snr_db == 4)].tail(3)
    line = panels[1].lines[1]
    assert (*line.x, *line.y) == pytest.approx((turbo[column].mean(), turbo.bler.mean()))


def test_the_figure_of_work_avoids_an_snr_without_errors(compared):
    assert not any("30 dB" in panel.title for panel in compared.plot("work").chart.panels)


def test_the_figure_of_work_says_that_it_leaves_out_a_detectors_effort(compared):
    assert "within a detection" in " ".join(compared.plot("work").wording.cautions)
    assert "within a detection" not in compared.plot("work", where={"variant": "SIC"}).caption


def test_the_mean_bler_is_over_the_chosen_users(compared):
    line, users = compared.plot("mean_bler", users=[1, 3]).chart.panels[1].lines[0], compared.users
    rows = users[users.variant == "SIC"].tail(9)
    assert line.y.tolist() == pytest.approx(rows[rows.user != 2].groupby("snr_db").bler.mean().tolist())


def test_a_registered_detector_takes_parameters():
    def matched_filter(view, *, sign=1):
        symbols = view.channel.conj().mT @ view.samples[..., None]
        return list(np.moveaxis(-sign * np.concatenate([symbols.real, symbols.imag], axis=-1), 2, 0))

    linksim.register_detector("matched", matched_filter)
    keys = UPLINK | {"antennas.users": [1], "sweep.snr_db": [20], "stop.frames": 4, "receiver.detector": "matched"}
    assert run(keys | {"sweep.parameters.sign": [1, -1]}).users.bler.tolist() == [0, 1]
