"""What the figures of a link draw, and the choices of `plot`."""

import dataclasses
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import linksim
from linksim import InputError
from linksim.report.export import table_formats
from linksim.report.figures import fonts
from linksim.report.text import display_names, latex
from linksim.scenario.keys.settings import KEYS
from linksim.studies.required_snr import cost_table


def said(figure):
    return " ".join(" ".join(label.get_text() for label in figure.findobj(Text)).split())


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def drawn(axes, gid):
    """The points of the lines of one quantity, or of one kind of mark."""
    found = [line.get_xydata() for line in axes.lines if (line.get_gid() or "").partition(":")[0] == gid]
    return np.concatenate(found) if found else np.empty((0, 2))


def test_the_picture_the_wide_table_and_the_pgfplots_file_hold_the_tables_numbers(swept):
    figure = swept.plot()
    for user, axes in enumerate(figure.axes, 1):
        rows = swept.users.query(f"user == {user}").sort_values("snr_db")
        for column in ("bler", "genie_bler", "sic_outage"):
            expected = rows[["snr_db", column]].replace({column: {0: np.nan}}).to_numpy(copy=True)
            few = (rows[column] * rows["blocks"]).between(0.5, 3.5).to_numpy()
            assert all(point in drawn(axes, "few_errors").tolist() for point in expected[few].tolist())
            expected[few, 1] = np.nan
            np.testing.assert_array_equal(drawn(axes, column), expected)
            assert f"(5,{rows[column].iloc[0]:.6g})" in figure.pgfplots
        for column in ("bler", "bler_low", "bler_high", "genie_bler"):
            assert figure.data[f"{column}: user {user}"].tolist() == rows[column].tolist()
        bar = next(line for line in axes.lines if line.get_gid() is None)
        assert bar.get_ydata()[:2].tolist() == rows[["bler_low", "bler_high"]].iloc[0].tolist()
    assert figure.data["snr_db"].tolist() == [5, 15, 80]


def test_a_point_without_errors_lies_on_the_lower_edge(swept):
    axes = swept.plot().axes[0]
    (mark,) = (line for line in axes.lines if line.get_gid() == "no_error")
    x, y = mark.get_transform().transform(mark.get_xydata())[0]
    assert (x, y) == pytest.approx((axes.transData.transform((80, 1))[0], axes.bbox.y0))
    assert not len(drawn(swept.plot(show=["genie"]).axes[0], "no_error"))


def test_goodput_is_summed_over_the_users(swept):
    total = swept.users.groupby("snr_db")["goodput_bpcu"].sum().reset_index()
    np.testing.assert_allclose(drawn(swept.plot(y="goodput").axes[2], "goodput_bpcu"), total)


@pytest.mark.parametrize(
    ("sweep", "label", "places"),
    [
        ({"sweep.power.tx_dbm": [10, 20]}, "Transmit power (dBm)", [10, 20]),
        ({"sweep.channel.distance_m": [[400, 50], [300, 50]]}, "Distance of user 1 (m)", [300, 400]),
        ({"sweep.channel.distance_m": [[400, 50], [400, 90]]}, "Distance of user 2 (m)", [50, 90]),
        ({"sweep.power.far_share": [0.9, 0.7]}, "User 1's power share", [0.7, 0.9]),
        ({"sweep.receiver.cancellation": ["hard", "crc"]}, "Cancellation", [0, 1]),
    ],
)
def test_a_sweep_of_any_key_is_one_curve_in_words(siso, sweep, label, places):
    figure = siso(sweep | {"stop.frames": 8}).plot()
    assert figure.axes[0].get_xlabel() == label and drawn(figure.axes[0], "bler")[:, 0].tolist() == places


def test_no_key_is_shown_by_its_name():
    assert not [
        name for name in KEYS if set("_.") & set(display_names.axis_label(name) + display_names.setting(name, 1))
    ]


def test_x_users_where_and_labels_choose_what_is_drawn(schemes):
    data = schemes.plot(users=2, where={"scheme.name": "OMA", "snr_db": [0, 10.0]}, show=[], labels="TDMA").data
    expected = schemes.users.query("user == 2 and scheme == 'oma' and snr_db < 20")
    assert data.to_dict("list") == {"snr_db": [0, 10], "bler: user 2, TDMA": expected.bler.tolist()}
    across = schemes.plot(x="scheme", labels={"SNR 0 dB": "low"})
    assert legend(across) == ["low", "SNR 10 dB", "SNR 20 dB"] and across.data["scheme"].tolist() == ["st", "oma"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "godput"}, 'has: bler.*Did you mean "goodput"'),
        ({"name": "bler-2"}, "no page 2"),
        ({"x": "far_share"}, "knows only snr_db.*scheme"),
        ({"y": "blr"}, 'Did you mean "bler"|none of bler'),
        ({"users": [3]}, "users here are 1, 2"),
        ({"users": "far"}, "users' numbers"),
        ({"where": {"scheme": "zf"}}, "values are: st, oma"),
        ({"where": "scheme=st"}, "where takes"),
        ({"show": ["geni"]}, 'Did you mean "genie"'),
        ({"labels": list("abc")}, "3 label.*ST; OMA"),
        ({"labels": {"zf": "a"}}, "names here are: ST; OMA"),
        ({"width": "wide"}, '"column"'),
        ({"ax": Figure()}, "Matplotlib Axes"),
        ({"ax": Figure().subplots(3)}, "3 Axes.*2 panel"),
        ({"name": "causes", "y": "ber"}, "no use for y"),
        ({"beside": ["folder"]}, "open_result"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused_with_what_there_is(schemes, options, message):
    with pytest.raises(InputError, match=message):
        schemes.plot(**options)


def test_runs_beside_each_other_are_named_by_what_differs(siso, schemes, swept):
    assert legend(schemes.plot(beside=siso({"sweep.snr_db": [0, 9], "scheme.name": "gsvd"}))) == ["ST", "OMA", "GSVD"]
    soft = siso({"sweep.snr_db": [0, 9], "receiver.cancellation": "soft"})
    assert legend(swept.plot(None, [soft])) == ["hard cancellation", "soft cancellation"]
    assert legend(swept.plot(beside=[swept])) == ["scenario (1)", "scenario (2)"]
    assert legend(schemes.plot(beside=[soft], labels=["A", "B"])) == ["A, ST", "A, OMA", "B, ST"]


def test_a_variant_names_its_curve_alone(siso):
    variants = {"NOMA, soft": {"receiver.cancellation": "soft"}, "TDMA": {"scheme.name": "oma"}}
    result = siso({"sweep.snr_db": [0, 10, 20], "variants": variants})
    assert legend(result.plot()) == result.plot("required_snr").data["variant"].tolist() == list(variants)
    assert legend(result.plot(where={"variant": "NOMA, soft"}, labels="A")) == ["A"]


def test_each_of_many_curves_is_on_one_page_beside_its_genie(invented, swept):
    shares, policies = np.linspace(0.5, 0.98, 7).round(2), ["hard", "soft", "crc"]
    points = pd.MultiIndex.from_product([["st"], [0.0, 9.0], shares, policies])
    points = points.to_frame(index=False, name=["scheme", "snr_db", "power.far_share", "receiver.cancellation"])
    for keys in (points, points.assign(**{"power.far_share": points.index % 21, "receiver.cancellation": "hard"})):
        result = invented(swept.scenario, keys, 2)
        pages = [result.plot(f"bler-{page}") for page in range(1, result.plot().pages + 1)]
        panels = [axes for page in pages for axes in page.axes]
        for column in ("bler", "genie_bler"):
            found = np.concatenate([drawn(axes, column)[:, 1] for axes in panels])
            assert sorted(np.nan_to_num(found)) == sorted(result.users[column])
        assert all(len(drawn(axes, "bler")) == len(drawn(axes, "genie_bler")) <= 20 for axes in panels)
    assert "Page 1 of 3" in said(pages[0])


def test_the_callers_axes_and_settings_are_respected(swept, schemes):
    before = dict(matplotlib.rcParams)
    with matplotlib.rc_context({"font.size": 13, "grid.color": "y", "axes.prop_cycle": "cycler(color='rgbcmy')"}):
        axes = schemes.plot().axes[0]
    assert axes.xaxis.label.get_fontsize() == 13 and axes.xaxis.get_gridlines()[0].get_color() == "y"
    assert axes.lines[0].get_color() == "r" and dict(matplotlib.rcParams) == before

    mine = Figure()
    axes = mine.subplots()
    axes.plot([-20, 0], [1e-7, 1e-6], label="mine")
    assert swept.plot(ax=axes, users=1, labels="A", show=[]) is schemes.plot(ax=axes, users=1, show=[]) is mine
    assert [text.get_text() for text in axes.get_legend().texts] == ["mine", "A", "ST", "OMA"]
    assert len({line.get_color() for line in axes.lines if len(line.get_xdata()) and line.get_linestyle() == "-"}) == 4
    assert axes.get_xlim()[0] <= -20 and axes.get_xlim()[1] > 80 and axes.get_ylim()[0] <= 1e-7
    assert len(mine.axes) == 1 and not mine.texts and axes.get_yscale() == "log"
    for name in ("causes", "propagation"):
        axes = Figure().subplots()
        swept.plot(name, ax=axes, users=2)
        assert axes.get_title().startswith("Receiver 2")


def test_a_column_leaves_explanations_to_the_caption_and_works_in_grey(schemes):
    figure = schemes.plot(width="column")
    assert figure.get_figwidth() == 3.5 and "SNR = P /" in figure.caption and "SNR = P /" not in said(figure)
    curves = [line for line in figure.axes[0].lines if ":" in (line.get_gid() or "") and line.get_marker()]
    assert len({(line.get_marker(), line.get_linestyle()) for line in curves}) == len(curves) >= 8


def test_ber_against_ebn0_with_closed_forms_and_published_points(swept, altered):
    scenario = {"sweep": {"ebn0_db": []}, "coding": swept.scenario["coding"] | {"code": "none"}}
    scenario["report"] = {"reference": [{"label": "Book", "snr_db": [7.0], "ber": [0.02], "user": 2}]}
    result = altered(swept, scenario=scenario, ebn0_db=lambda rows: rows.snr_db - 3, exact_ber=0.01)
    figure = result.plot()
    first, second = figure.axes
    assert (first.get_xlabel(), first.get_ylabel()) == ("$E_b/N_0$ on user 1's link (dB)", "BER")
    assert drawn(first, "exact_ber").tolist() == [[2, 0.01], [12, 0.01], [77, 0.01]]
    assert drawn(second, "reference_ber").tolist() == [[4, 0.02]] and not len(drawn(first, "reference_ber"))
    assert {"closed form", "Book"} <= set(legend(figure))
    assert result.plot("stages").data["ebn0_db"].tolist() == [2, 12, 77]
    assert drawn(result.plot(x="snr_db").axes[1], "reference_ber").tolist() == [[7, 0.02]]


def test_weighted_estimates_are_drawn_and_untrusted_ones_ringed(swept, altered):
    result = altered(swept, bler=1e-12, trusted=lambda rows: (rows.snr_db != 15) | (rows.user == 2))
    first, second = result.plot().axes
    assert drawn(first, "untrusted").tolist() == [[15, 1e-12]] and first.get_ylim()[0] < 1e-12
    assert not len(drawn(second, "untrusted")) and not len(drawn(first, "no_error"))
    assert drawn(result.plot("stages").axes[0], "untrusted")[:, 0].tolist() == [15]


def test_shares_take_the_weighted_twins_and_are_uncertain_for_few_frames(swept, altered):
    def cells(result):
        return [text.get_text() for text in result.plot("propagation", users=2).axes[0].texts]

    counted = altered(swept, "propagation", first_errors=40, induced_errors=10)
    assert cells(counted) == ["25%"]
    rows = counted.plot("propagation", users=2).axes[0].get_yticklabels()
    assert [row.get_text() for row in rows] == [f"user {user}, stream 1\n40 frames" for user in (1, 2)]
    assert cells(altered(counted, "propagation", first_errors_rate=1e-8, induced_errors_rate=9e-9)) == ["90%"]
    assert cells(altered(counted, "propagation", first_errors=4, induced_errors=2)) == ["50%?"]

    counts = dict.fromkeys(["estimate_errors", "induced_by_self", "induced_by_both", "induced_by_residue"], 0)
    counts |= {"own_errors": 5, "induced_by_sic": 5, "own_errors_rate": 3e-9, "induced_by_sic_rate": 1e-9}
    bars = altered(swept, "streams", bler=4e-9, block_errors=10, **counts).plot("causes", users=1).axes[0].patches
    assert [bar.get_gid() for bar in bars] == ["own_errors", "induced_by_sic", "uncertain"]
    assert [bar.get_height() * 1e9 for bar in bars] == pytest.approx([3, 1, 4])


def test_unequal_payloads_are_noted_even_on_a_bare_figure(schemes, altered):
    result = altered(schemes, payload_bpcu=lambda rows: np.where((rows.scheme == "oma") & (rows.user == 2), 1.0, 2.0))
    assert "payloads differ: 1 to 2 bpcu for user 2" in said(result.plot(width="page", show=[]))
    assert "differ" not in said(result.plot(users=1)) + said(result.plot(where={"scheme": "st"}))


def test_no_note_stands_in_a_column_and_a_caution_becomes_a_warning(schemes, altered):
    result = altered(schemes, payload_bpcu=lambda rows: np.where(rows.scheme == "oma", 1.0, 2.0))
    for show in (None, ["notes"]):
        with pytest.warns(UserWarning) as warned:
            figure = result.plot(width="column", show=show)
        assert "payloads differ" in str(warned[0].message) and "payloads differ" in figure.caption
        assert not figure.texts and figure.pgfplots.count("payloads differ") == 1  # in the comment with the caption
    with pytest.warns(UserWarning, match="payloads differ"):
        assert "differ" not in said(result.plot(ax=Figure(figsize=(3.5, 3)).subplots()))


def test_the_best_power_split_is_marked_for_each_user_and_for_the_worst(invented, swept):
    """User 1 needs 30 - 20 a dB for BLER 0.1, and user 2 needs 2 + 20 a."""
    points = [
        {"scheme": "st", "snr_db": snr_db, "power.far_share": share}
        for share in (0.6, 0.7, 0.8)
        for snr_db in (0.0, 15.0, 30.0)
    ]
    scenario = swept.scenario | {"report": {"target_blers": [0.1]}}
    result = invented(scenario, points, 2)

    def with_needs(first, second):
        share, rows = result.users["power.far_share"], result.users
        bler = 0.1 * 10 ** ((np.where(rows.user == 1, first - 20 * share, second + 20 * share) - rows.snr_db) / 10)
        users = rows.assign(bler=bler, bler_low=bler / 1.01, bler_high=bler * 1.01, trusted=True)
        tables = result.tables | {"users": users, "cost": cost_table(users, result.point_columns, scenario)}
        return dataclasses.replace(result, tables=tables).plot("required_snr")

    best = [drawn(axes, "best")[0] for axes in with_needs(30, 2).axes]
    np.testing.assert_allclose(best, [[0.8, 14], [0.6, 14], [0.7, 16]])
    below = with_needs(30, -13)  # user 2's best lies under the sweep, so it is not known
    assert [drawn(axes, "best")[:, 0].tolist() for axes in below.axes] == [[0.8], [], [0.8]]
    unused = with_needs(10 + 20 * result.users["power.far_share"], 2)  # user 1 needs the same at every share
    assert not len(drawn(unused.axes[0], "best"))


def test_one_user_with_one_stream_has_no_genie_and_no_name():
    keys = {"direction": "downlink", "antennas.bs": 1, "antennas.users": [1], "coding.symbols": 64, "stop.frames": 20}
    result = linksim.run(keys | {"sweep.snr_db": [0, 5]}, workers=1)
    for figure in (result.plot(), result.plot("goodput")):
        assert len(figure.axes) == 1 and not figure.axes[0].get_title() and "genie" not in said(figure) + figure.caption


def test_letters_get_a_font_that_has_them_or_a_note(swept, altered, monkeypatch, recwarn):
    result = altered(swept, scenario={"title": "Дом"})
    with matplotlib.rc_context({"font.family": "cmr10", "axes.formatter.use_mathtext": True}):  # without Cyrillic
        figure = result.plot(show=["title"])
        figure.savefig(io.BytesIO(), dpi=30)
        assert "Дом" in said(figure) and not [warning for warning in recwarn if "Glyph" in str(warning.message)]
        monkeypatch.setattr(fonts, "family_with", lambda letter: None)
        with pytest.warns(UserWarning, match="No installed font"):
            assert "[U+0414]" in (text := said(result.plot())) and "No installed font" in text


def test_variant_names_stay_text_in_latex_and_csv(invented, swept):
    name = '=\\input{x} 5% $a_b$ & #1, "é" ^^5c\n漢'
    points = [{"scheme": "st", "snr_db": snr_db, "variant": label} for label in (name, "b") for snr_db in (0.0, 5.0)]
    result = invented(swept.scenario | {"title": name}, points, 1)
    expected = (
        r"=\textbackslash{}input\{x\} 5\% \$a\_b\$ \& \#1, ''\'{e}'' \textasciicircum{}\textasciicircum{}5c "
        r"\linksimletter{6F22}{漢}"
    )
    assert latex.escaped(name) == expected
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fonts, "lacking", lambda text: [])
        figures = [result.plot(x=x) for x in ("snr_db", "variant")]
    for figure in figures:
        assert figure.pgfplots.count(expected) == 2 and "input{x}" not in figure.pgfplots
        cells = pd.read_csv(io.BytesIO(table_formats.csv(figure.data)), header=None, dtype=str).stack().dropna()
        assert cells.str.contains("input").any() and not cells.str.startswith("=").any()


def test_labels_follow_the_order_that_where_asks_for():
    keys = {"direction": "downlink", "antennas.users": 1, "antennas.bs": 1, "coding.symbols": 64, "stop.frames": 200}
    result = linksim.run(keys | {"sweep.snr_db": [5, 10], "sweep.scheme.name": ["st", "oma"]}, workers=1)
    data = result.plot(where={"scheme": ["oma", "st"]}, users=[2], labels=["first", "second"], show=[]).data
    first = data.filter(like="first").iloc[:, 0]
    assert first.tolist() == result.users.query("scheme == 'oma' and user == 2").bler.tolist()


def test_a_variant_beside_a_sweep_is_named_by_its_own_setting(siso):
    swept = siso({"sweep.snr_db": [5], "sweep.power.far_share": [0.7, 0.9]})
    varied = siso({"sweep.snr_db": [5], "variants": {"a": {"power.far_share": 0.6}, "b": {"power.far_share": 0.95}}})
    data = swept.plot(beside=varied, x="far_share", users=1, show=[]).data
    assert data["power.far_share"].tolist() == [0.6, 0.7, 0.9, 0.95]


def test_a_sum_of_what_a_run_lacks_is_not_drawn_as_zero(swept, altered):
    repeating = dataclasses.replace(altered(swept, first_bler=0.5, ideal_goodput_bpcu=1.5), label="harq")
    ideal = drawn(repeating.plot("goodput", beside=swept).axes[-1], "ideal_goodput_bpcu")[:, 1]
    np.testing.assert_array_equal(ideal, [3.0] * 3 + [np.nan] * 3)


def test_the_cancelled_stages_residuals_are_pooled_by_their_weighted_errors(altered):
    keys = {"direction": "uplink", "antennas.users": [2, 2], "antennas.bs": 4, "coding.symbols": 64, "stop.frames": 8}
    schemes = linksim.run(keys | {"sweep.scheme.name": ["st", "zf"], "sweep.snr_db": [0, 1, 2]}, workers=1)

    def of_user(first, second):
        return lambda rows: np.where(rows["user"] == 1, first, second)

    rates = {"failed_decodes": 50, "failed_decodes_rate": of_user(1e-9, 2e-9)}
    result = altered(schemes, "residual", residual_given_error=of_user(1.0, 2.0), **rates)
    pooled = result.plot("residual").data["residual_given_error: st"]
    assert pooled.tolist() == pytest.approx([(2 * 2 + 2 * 2 + 1) / 5] * 3)  # not user 1's last stream


def test_residuals_that_no_swept_key_changes_are_drawn_once(siso):
    result = siso({"sweep.snr_db": [0, 5], "sweep.receiver.residual_factor": [0, 0.02, 0.05]})
    figure = result.plot("residual")
    assert len(drawn(figure.axes[0], "residual")) == 2
    assert drawn(figure.axes[0], "model_residual")[:, 1].tolist() == [0.02, 0.02, 0.05, 0.05]
    assert "residual factor 0.02" in said(figure) and "residual factor 0.05" in said(figure)


def test_a_caption_that_names_curves_ties_them_to_new_labels(siso):
    payloads = siso({"sweep.snr_db": [0, 10], "sweep.scheme.name": ["st", "oma"], "coding.payload_bpcu": 0.5})
    assert "In the legend, Proposed is ST." in payloads.plot(labels={"st": "Proposed"}).caption
    assert "In the legend" not in payloads.plot().caption


def test_an_estimates_error_has_a_logarithmic_axis_unless_it_is_zero(swept, altered):
    scales = [altered(swept, estimate_mse=mse).plot(y="estimate_mse").axes[0].get_yscale() for mse in (0.01, 0.0)]
    assert scales == ["log", "linear"]


def test_causes_compares_curves_at_one_snr(schemes, altered):
    def bler(rows):
        """Each curve by itself is nearest to 0.1 at another end of the sweep."""
        place = rows["snr_db"].rank(method="dense")
        return np.where(rows["scheme"] == "st", 0.1 / place, 0.3 / place)

    titles = [axes.get_title() for axes in altered(schemes, "streams", bler=bler).plot("causes").axes]
    assert len(titles) == 4 and len({title.split("SNR")[1].strip() for title in titles}) == 1


def test_the_summary_explains_a_doubt_about_the_genie_alone(swept, altered):
    assert "?: this estimate" in repr(altered(swept, trusted=True, genie_trusted=False))
    assert "?: this estimate" not in repr(altered(swept, trusted=True, genie_trusted=True))
