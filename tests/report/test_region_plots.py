import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.report import region_plots, style
from linksim.report.run import Run

SCENARIO = {"direction": "downlink", "antennas": {"users": [2, 2], "bs": 3}}


def computed(**sections):
    region = {"schemes": ["st", "oma"], "draws": 20, "weights": 3}
    return linksim.region(SCENARIO | {"region": region} | sections, workers=1)


def test_a_region_is_drawn_as_the_hull_of_its_rows():
    result = computed()
    rows = result.region.iloc[:4].assign(scheme="st", r1_bpcu=[1, 2, 4, 0.5], r2_bpcu=[5, 3, 2, 1])
    (line,) = region_plots.figures([Run("a", result.scenario, {"region": rows})])["region"].axes[0].lines
    assert line.get_xydata().tolist() == [[0, 5], [1, 5], [4, 2], [4, 0]]


def test_a_sweep_gets_panels_and_a_curve_against_snr():
    result = computed(sweep={"snr_db": list(range(14))})
    figures = region_plots.figures([result])
    assert len(figures["region"].axes) == 12
    assert "12 of 14 panels" in " ".join(text.get_text().replace("\n", " ") for text in figures["region"].texts)
    table = result.weighted.query("scheme == 'st' and weight == 0.5")
    assert figures["rate_against_snr"].axes[0].lines[0].get_ydata() == pytest.approx(table.weighted_bpcu)


def test_overlaid_runs_differ_in_colour_and_their_labels_stay_text():
    result = computed()
    runs = [Run(label, result.scenario, result.tables) for label in (r"$\frac{", "_b")]
    figure = region_plots.figures(runs)["region"]
    assert len({line.get_color() for line in figure.axes[0].lines}) == len(figure.legends[0].texts) == 4
    assert style.png(figure, dpi=30).startswith(b"\x89PNG")


def test_gap_bars_stack_up_to_capacity():
    result = computed()
    losses = {f"{name}_loss_bpcu": [1.0, 0.5] for name in ("scheme", "constellation", "length", "code", "propagation")}
    head = {"scheme": "st", "snr_db": [0, 10], "weight": 0.5, "draws": 20}
    gap = pd.DataFrame(head | {"capacity_bpcu": [8, 9.5], "coded_bpcu": [3, 7]} | losses)
    axes = region_plots.figures([Run("a", result.scenario, result.tables | {"gap": gap})])["gap_against_snr"].axes[0]
    tops = np.array([bar.get_y() + bar.get_height() for bar in axes.patches]).reshape(6, 2)
    assert tops[[0, -1]].tolist() == [[3, 7], [8, 9.5]]
