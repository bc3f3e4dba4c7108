"""The genie's and the ideal's curves: their intervals, their rough points, and what the caption says of them."""

import re

import numpy as np
import pytest

import linksim

UPLINK = {"direction": "uplink", "antennas.bs": 1, "antennas.users": 1, "coding.symbols": 32, "stop.errors": 10**9}


@pytest.fixture(scope="module")
def fading_out():
    return linksim.run(UPLINK | {"sweep.snr_db": [0, 6, 12, 26, 28], "stop.frames": 600}, workers=1)


@pytest.mark.parametrize("column", ["bler", "ber"])
def test_the_genie_has_bars_and_its_last_few_errors_are_not_joined(fading_out, column):
    rows, figure, name = fading_out.users.query("user == 1"), fading_out.plot(column, users=[1]), f"genie_{column}"
    assert rows.genie_errors.iloc[:3].min() > 10 and rows.genie_errors.iloc[3:].between(1, 3).all()
    assert figure.data[f"{name}_high: user 1"].tolist() == rows[f"{name}_high"].tolist()
    lines = figure.axes[0].lines
    (curve,) = (line for line in lines if line.get_gid() == f"{name}: user 1")
    np.testing.assert_array_equal(curve.get_ydata(), [*rows[name][:3], np.nan, np.nan])
    loose = [line.get_ydata().tolist() for line in lines if line.get_linestyle() == "None"]
    assert rows[name][3:].tolist() in loose
    assert any(set(rows[f"{name}_high"]) <= set(line.get_ydata()) for line in lines if line.get_gid() is None)
    (dashed,) = re.findall(r"addplot\[[^\n]*dashed[^;]*;", figure.pgfplots)
    assert "(26,nan) (28,nan)" in dashed and f"(28,{rows[name].iloc[-1]:.6g})" in figure.pgfplots
    assert "too few errors" in figure.caption


def test_the_genies_ber_has_the_interval_of_a_genie_that_runs_the_link():
    keys = UPLINK | {"sweep.snr_db": [10, 60], "stop.frames": 300, "sweep.receiver.cancellation": ["hard", "genie"]}
    users = linksim.run(keys, workers=1).users
    assert users.genie_errors[2] == 0 < users.block_errors[2]
    np.testing.assert_allclose(users[["genie_ber_low", "genie_ber_high"]][:4], users[["ber_low", "ber_high"]][4:])


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({}, None),
        ({"receiver.demapper": "joint"}, "knows the interferer's constellation"),
        ({"receiver.passes": 3}, "later passes"),
    ],
)
def test_the_caption_says_why_a_receiver_lies_below_the_outage(keys, reason):
    keys = keys | {"coding.symbols": 128, "coding.rate": 0.8, "sweep.snr_db": [25], "stop.frames": 512}
    caption = linksim.run(UPLINK | keys, workers=1).plot().caption
    assert "Gaussian signals lose in one pass of SIC" in caption
    assert ("no bound here" in caption) == bool(reason) and (reason or "") in caption
