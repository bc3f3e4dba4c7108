import numpy as np
import pandas as pd
import pytest
import scipy.special

import linksim
from linksim.numerics import hull
from linksim.scenario import expand, from_dict
from linksim.studies.region import jobs

DESIGNS = {
    "downlink": ["st", "st-plus", "gsvd", "ua-sd", "oma"],
    "uplink": ["st", "st-plus", "zf", "mmse", "svd", "gsvd"],
}


def scenario(direction="downlink", antennas=(2, 2, 3), **keys):
    base = {"direction": direction, "antennas": {"users": list(antennas[:2]), "bs": antennas[2]}}
    given = {"region.draws": 60, "region.weights": 5} | {name.replace("__", "."): value for name, value in keys.items()}
    return from_dict(base).replace(given)


def region(*args, out=None, **keys):
    return linksim.region(scenario(*args, **keys), workers=1, out=out)


def support(result, scheme, signalling="gaussian"):
    table = result.weighted
    return table[(table.scheme == scheme) & (table.signalling == signalling)].weighted_bpcu.to_numpy()


def per_draw(point, scheme, signalling="gaussian"):
    """Each corner with its rates (draw, user)."""
    curve = jobs._curve(point, scheme, signalling)
    samples = curve.ideal_samples(point.channel.unit(1, 0, 40)(point.snr))
    return [
        (corner, sample.rates_bpcu * corner.rate_scale()) for corner, sample in zip(curve.corners, samples, strict=True)
    ]


@pytest.mark.parametrize("direction", DESIGNS)
@pytest.mark.parametrize("distances", [[250, 50], [100, 100], [50, 250]])
@pytest.mark.parametrize("antennas", [(2, 2, 3), (3, 3, 3), (1, 2, 4), (3, 2, 2)])
def test_no_draw_lies_outside_capacity(direction, distances, antennas):
    (point,) = expand(scenario(direction, antennas, channel__distance_m=distances), "region")
    capacity = per_draw(point, "dpc" if direction == "downlink" else "mac")
    for scheme in {*DESIGNS[direction], "oma"}:
        for _, rates in per_draw(point, scheme):
            for corner, bound in capacity:
                assert ((rates - bound) @ (corner.weight, 1 - corner.weight) < 1e-3).all(), scheme


@pytest.mark.parametrize("direction", DESIGNS)
@pytest.mark.parametrize("table", [1, 4])
def test_finite_length_below_qam_below_gaussian_on_every_draw(direction, table):
    (point,) = expand(scenario(direction, region__gap=True, coding__mcs_table=table), "region")
    levels = [per_draw(point, "st", signalling) for signalling in ("gaussian", "qam", "finite")]
    for (corner, gaussian), (_, qam), (_, finite) in zip(*levels, strict=True):
        weights = (corner.weight, 1 - corner.weight)
        assert (finite @ weights <= qam @ weights + 1e-9).all()
        assert (qam @ weights <= gaussian @ weights + 1e-9).all()
        assert qam.max() <= 2 * (6 if table == 1 else 10) + 1e-9


def test_single_antennas_match_the_closed_form():
    """E log2(1 + s |h|^2) = exp(1 / s) E1(1 / s) / ln 2; an uplink user has s / t in its share t of the time."""
    table = region("uplink", (1, 1, 1), region__schemes=["oma"], region__draws=4000, sweep__snr_db=[10]).region
    inner = table[(table.time_share > 0) & (table.time_share < 1)]
    assert len(inner) == 39
    for user, share, snr in ((1, inner.time_share, 10), (2, 1 - inner.time_share, 25)):
        expected = share * np.exp(share / snr) * scipy.special.exp1(share / snr) / np.log(2)
        assert (abs(inner[f"r{user}_bpcu"] - expected) < 4 * inner[f"r{user}_stderr"]).all()


@pytest.mark.parametrize(
    ("direction", "scheme", "expected"),
    [("downlink", "st", [14.67, 12.00, 10.07]), ("downlink", "dpc", [17.27, 13.79, 12.48])]
    + [("uplink", "st", [13.68, 12.24, 12.34]), ("uplink", "mac", [np.nan, 12.35, np.nan])],
)
def test_rates_of_an_independent_script(direction, scheme, expected):
    keys = {"region__schemes": [scheme], "region__draws": 1500, "region__weights": [0.25, 0.5, 0.75]}
    table = region(direction, (2, 2, 4), **keys).weighted
    known = ~np.isnan(expected)
    assert (abs(table.weighted_bpcu - expected) < 4 * np.hypot(table.weighted_stderr, 0.015))[known].all()


def test_means_and_standard_errors_are_those_of_the_frames():
    keys = {"region__schemes": ["st"], "region__draws": 40, "region__weights": [0.7], "channel__blocks": 3}
    result = region(**keys)
    (point,) = expand(scenario(**keys), "region")
    csi = point.channel.unit(1, 0, 500)(point.snr).take(slice(120))
    (sample,) = jobs._curve(point, "st", "gaussian").ideal_samples(csi)
    rates, row = sample.rates_bpcu, result.region.iloc[0]
    assert rates.shape == (40, 2)
    assert [row.r1_bpcu, row.r2_bpcu] == pytest.approx(rates.mean(axis=0))
    assert [row.r1_stderr, row.r2_stderr] == pytest.approx(rates.std(axis=0, ddof=1) / np.sqrt(40))
    assert result.weighted.weighted_stderr[0] == pytest.approx((rates @ (0.7, 0.3)).std(ddof=1) / np.sqrt(40))


@pytest.mark.parametrize("direction", DESIGNS)
def test_hybrid_is_the_hull_of_st_and_oma(direction):
    result = region(direction)
    assert support(result, "hybrid") == pytest.approx(np.maximum(support(result, "st"), support(result, "oma")))
    alone = region(direction, region__schemes=["hybrid"])
    assert set(alone.region.scheme) == {"hybrid"}
    assert support(alone, "hybrid") == pytest.approx(support(result, "hybrid"))
    rows = alone.region
    values = np.outer(rows.weight, rows.r1_bpcu) + np.outer(1 - rows.weight, rows.r2_bpcu)
    assert np.diag(values) == pytest.approx(values.max(axis=1))
    # All schemes see the same draws, so a user alone has exactly its capacity.
    capacity = support(result, "dpc" if direction == "downlink" else "mac")
    assert support(result, "oma")[[0, -1]] == pytest.approx(capacity[[0, -1]])


@pytest.mark.parametrize("direction", DESIGNS)
@pytest.mark.parametrize("key", ["receiver.residual_factor", "csi.tx_error", "csi.rx_error"])
@pytest.mark.long
def test_impairments_lower_the_rates(direction, key):
    weights = [0.6 if direction == "downlink" else 0.5]  # one that the corners are optimised for
    keys = {"region__schemes": ["st", "st-plus"], "region__weights": weights, "region__signalling": ["gaussian", "qam"]}
    table = region(direction, **keys, **{"sweep": {key: [0, 0.02, 0.3]}}).weighted
    for _, rows in table.groupby(["scheme", "signalling"]):
        assert rows[key].tolist() == [0, 0.02, 0.3]
        assert (np.diff(rows.weighted_bpcu) < 0).all()


def test_pilots_come_off_the_rates():
    keys = {"region__schemes": ["st"], "csi__estimator": "lmmse", "csi__pilots": 8}
    short, long = (support(region(**keys, coding__symbols=symbols), "st") for symbols in (8, 72))
    assert short / long == pytest.approx(0.5 / 0.9)


def test_defaults_leave_out_what_has_no_meaning():
    result = region(csi__tx_error=0.1)
    assert list(result.region.scheme.unique()) == ["st", "gsvd", "ua-sd", "oma", "hybrid"]
    assert any("dpc is left out" in note and "csi.tx_error" in note for note in result.notes)
    assert ["gsvd" in set(region("uplink", counts).region.scheme) for counts in ((2, 2, 3), (2, 2, 2))] == [False, True]


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"region__schemes": ["dpc"], "csi__rx_error": 0.1}, "csi.rx_error"),
        ({"region__schemes": ["st-upper"], "region__signalling": ["qam"]}, "region.signalling"),
        ({"region__schemes": ["dpc"], "region__gap": True}, "region.gap"),
        ({"region__gap": True, "csi__tx_error": 0.1}, "csi.tx_error"),
        ({"power__solver": "polyblock", "receiver__residual_factor": 0.1}, "receiver.residual_factor"),
    ],
)
def test_refusals_name_the_key(keys, named):
    with pytest.raises(linksim.InputError, match=named):
        jobs.jobs_of(expand(scenario(**keys), "region"))


def test_open_gaps_are_counted_and_reported():
    keys = {"region__schemes": ["st", "gsvd"], "region__weights": [0.5, 0.75], "region__draws": 2}
    result = region("downlink", (4, 4, 4), power__solver="polyblock", **keys)
    assert result.region.unconverged.tolist() == [0, 2, 0, 0]
    assert (result.region.solver_gap_bpcu > 0.01).tolist() == [False, True, False, False]
    assert any("2 of st" in note for note in result.notes)


def test_an_extended_region_equals_a_fresh_one(tmp_path):
    region(region__schemes=["st"], region__draws=520, out=tmp_path)
    keys = {"region__schemes": ["st", "oma"], "region__draws": 1100}
    pd.testing.assert_frame_equal(region(**keys, out=tmp_path).region, region(**keys).region)
    pd.testing.assert_frame_equal(linksim.open_result(tmp_path).region, region(**keys).region)


def test_degenerate_channels_give_numbers(tmp_path):
    h1, h2 = np.random.default_rng(0).normal(size=(2, 4, 2, 3)) + 0j
    h1[0], h2[0], h2[1], h1[2], h2[3] = 0, 0, h1[1], h1[2, :1], 0
    np.savez(tmp_path / "h.npz", H1=h1, H2=h2)
    for direction, names in DESIGNS.items():
        keys = {"channel__model": "file", "channel__path": str(tmp_path / "h.npz"), "region__draws": 4}
        names = [*names, "dpc" if direction == "downlink" else "mac"]
        table = region(direction, region__schemes=names, region__signalling=["gaussian", "qam"], **keys).region
        assert np.isfinite(table[["r1_bpcu", "r2_bpcu", "r1_stderr", "r2_stderr"]]).all().all()
        assert not table.unconverged.any()


def test_frontier_supports_every_weight():
    rng = np.random.default_rng(0)
    for _ in range(200):
        rates = rng.integers(0, 6, (8, 2)).astype(float)  # with ties, repeats and points in line
        corners = rates[hull.frontier(rates)]
        for weight in np.linspace(0, 1, 21):
            assert (corners @ (weight, 1 - weight)).max() == pytest.approx((rates @ (weight, 1 - weight)).max())
        for at, weight in enumerate(hull.supporting_weights(corners)):
            values = corners @ (weight, 1 - weight)
            assert (values[at] > np.delete(values, at)).all()


def test_an_uplink_qam_region_that_reaches_past_the_gaussian_one_is_explained():
    keys = {"region__schemes": ["st"], "region__weights": [0.5, 1]}
    result = region("uplink", (4, 4, 4), **keys, region__signalling=["gaussian", "qam"])
    assert (support(result, "st", "qam") > support(result, "st")).tolist() == [False, True]
    assert any("at weight 0.5" in note for note in result.notes)
    assert not region("uplink", (4, 4, 4), **keys).notes


@pytest.mark.parametrize("direction", DESIGNS)
def test_every_gap_to_capacity_settles_up_to_200_db(direction):
    top = "dpc" if direction == "downlink" else "mac"
    names = ["st", "st-upper", "st-lower", "gsvd", "ua-sd"] if direction == "downlink" else ["st", "st-plus", "mmse"]
    keys = {"region__schemes": [*names, top], "region__draws": 10, "channel__distance_m": [100, 100]}
    keys["power__tx_dbm"] = 30 if direction == "downlink" else [30, 30]
    result = region(direction, (2, 2, 4), sweep__snr_db=[80, 160, 200], **keys)
    for name in names:
        gap = (support(result, top) - support(result, name)).reshape(3, -1)
        assert gap.min() > -0.002, name
        assert gap[1:] == pytest.approx(gap[[0, 0]], abs=0.01), name


@pytest.mark.parametrize("direction", DESIGNS)
@pytest.mark.parametrize(
    "keys",
    [{"receiver__residual_factor": 0.05}, {"csi__tx_error": 0.05}, {"csi__rx_error": 0.05}, {"csi__estimator": "ls"}],
)
@pytest.mark.long
def test_st_plus_is_never_below_st(direction, keys):
    wanted = {"region__schemes": ["st", "st-plus"], "region__signalling": ["gaussian", "qam"], "region__draws": 20}
    result = region(direction, (3, 3, 3), sweep__snr_db=[15, 40], **wanted, **keys)
    for signalling in ("gaussian", "qam"):
        assert (support(result, "st-plus", signalling) >= support(result, "st", signalling) - 1e-9).all()


@pytest.mark.parametrize("signalling", ["gaussian", "qam"])
def test_with_a_residual_downlink_st_plus_beats_st_on_every_draw(signalling):
    (point,) = expand(scenario("downlink", (3, 3, 4), receiver__residual_factor=0.05, sweep__snr_db=[25]), "region")
    plain, plus = (per_draw(point, name, signalling) for name in ("st", "st-plus"))
    for (corner, worse), (_, better) in zip(plain, plus, strict=True):
        lead = (better - worse) @ (corner.weight, 1 - corner.weight)
        assert lead.min() > -1e-9 and lead.mean() > 0.01


def test_a_region_says_where_st_plus_runs_as_st():
    keys = {"region__schemes": ["st-plus"], "csi__tx_error": 0.05, "sweep__snr_db": [40]}
    assert any("st-plus runs as st" in note for note in region("downlink", (2, 2, 2), **keys).notes)
    assert not region("downlink", (2, 2, 2), region__schemes=["st-plus"]).notes


@pytest.mark.parametrize("direction", DESIGNS)
def test_a_weighted_rate_does_not_fall_with_the_snr_under_a_receiver_error(direction):
    keys = {"region__schemes": DESIGNS[direction], "region__weights": [0.5, 0.7], "csi__rx_error": 0.03}
    table = region(direction, sweep__snr_db=[10, 20, 30, 45, 60], **keys).weighted
    for name, curve in table.groupby(["scheme", "weight"]):
        rates = curve.weighted_bpcu.to_numpy()
        # The points share their draws, but one draw's choice of streams may tip either way.
        assert (np.maximum.accumulate(rates) - rates < 0.5 * curve.weighted_stderr).all(), (name, rates)


def test_where_the_receivers_error_drowns_the_noise_only_the_better_faded_user_sends():
    """The sum rate is then log2(1 + a mean of both users' |h|^2 / error), weighted by their received powers."""
    (point,) = expand(scenario("uplink", (1, 1, 1), csi__rx_error=0.03, sweep__snr_db=[80]), "region")
    csi = point.channel.unit(1, 0, 40)(point.snr)
    true, estimated = (np.abs(np.hstack(view.h)[..., 0]) ** 2 for view in (csi.tx, csi.rx))
    expected = np.log2(1 + estimated / 0.03) * (true == true.max(axis=1, keepdims=True))
    for _, rates in per_draw(point, "st"):
        assert rates == pytest.approx(expected, abs=0.01)
