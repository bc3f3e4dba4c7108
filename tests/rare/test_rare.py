"""Rare-event sampling against closed forms and plain sampling. `make validate` counts how often its intervals hold."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import expon, gamma, norm

import linksim
from linksim import InputError
from linksim.channels.gaussian_map import GaussianMap
from linksim.link.counting import OUTAGE_KINDS
from linksim.montecarlo import splitting
from linksim.rare import pilot_run, scores
from linksim.rare.sampling_plan import Search
from linksim.scenario import expand, from_dict
from linksim.studies.link.jobs import sampler_of

RARE = {"direction": "downlink", "sampling.method": "rare", "coding.symbols": 32}
NOMA = RARE | {"antennas.users": [2, 2], "antennas.bs": 1, "coding.modulation": "qpsk", "channel.distance_m": [100, 70]}
UNCODED = NOMA | {"coding.code": "none"}


def run(keys, snr_db, **options):
    return linksim.run(keys | {"sweep.snr_db": [snr_db]}, **{"workers": 1} | options)


def sampler(keys, snr_db):
    (point,) = expand(from_dict(keys | {"sweep.snr_db": [snr_db]}), "run")
    return sampler_of(point)


def assert_within(users, column, truth, ends=None):
    """Twice the 95% interval."""
    low, high = (users[f"{ends or column}_{end}"] / users[ends or column] for end in ("low", "high"))
    assert (high / low < 2.5).all() and (truth / users[column]).between(low**2, high**2).all(), (users[column], truth)


def test_splitting_is_unbiased_for_a_gaussian_tail():
    rng, levels = np.random.default_rng(0), []

    def score(numbers):
        return numbers.sum(axis=1) / 2

    population = splitting.fresh(score, rng, 256, 4)
    for _ in range(10):
        level, population = splitting.next_level(population, levels[-1].step if levels else 0.7, score, rng)
        levels.append(level)
    masses = [
        [mass for _, mass in splitting.strata(splitting.fresh(score, rng, 64, 4), levels, score, rng)]
        for _ in range(400)
    ]
    assert np.allclose([sum(each) for each in masses], 1)
    last = np.array([each[10] if len(each) > 10 else 0 for each in masses]) / norm.cdf(levels[-1].threshold)
    assert levels[-1].threshold < -4 and abs(last.mean() - 1) < 4 * last.std() / 20 < 0.25


def test_gaussian_numbers_give_the_models_own_channels_frame_by_frame():
    keys = {"channel.model": "tdl", "channel.profile": "D", "csi.tx_age_ms": 5, "csi.estimator": "ls"}
    (point,) = expand(from_dict({"direction": "uplink", "channel.correlation": "medium"} | keys), "run")
    whitened = GaussianMap(point.channel, point.snr)
    numbers = np.random.default_rng(0).standard_normal((400, whitened.size))
    made, drawn = whitened.csi(numbers), point.channel.unit(0, 0, 400)(point.snr)
    for view in ("true", "tx", "rx"):
        np.testing.assert_allclose(getattr(whitened.csi(numbers[-1:]), view).h[1], getattr(made, view).h[1][-12:])
    for view in ("tx", "rx"):
        errors = [np.var(getattr(each, view).h[0] - each.true.h[0]) for each in (made, drawn)]
        assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_ber_and_genie_near_1e_9_are_the_closed_forms():
    users = run(UNCODED, 52).users
    assert users.trusted.all() and users.ber.max() < 3e-9 and (users.equivalent_frames > 1e9).all()
    assert_within(users, "ber", users.exact_ber)
    assert_within(users, "genie_ber", users.exact_genie_ber, ends="genie_bler")
    np.testing.assert_allclose(users.goodput_bpcu, 2)
    assert users.filter(like="outage").isna().all(axis=None)


def test_outages_near_1e_9_are_the_closed_forms():
    users = run(NOMA | {"stop.frames": 5000}, 45).users
    assert users.chain_outage.max() < 1e-8
    assert_within(users, "chain_outage", users.exact_outage)
    assert_within(users, "sic_outage", users.exact_sic_outage)


def test_three_outages_that_differ_agree_with_plain_sampling():
    keys = RARE | {"direction": "uplink", "antennas.users": 1, "antennas.bs": 3}
    rare = run(keys, 12).users
    plain = run(keys | {"sampling.method": "plain", "stop.errors": 10**9, "stop.frames": 100_000}, 12).users
    assert (rare.equivalent_frames > 2 * rare.frames).any()
    assert plain.outage_high[0] < plain.sic_outage_low[0] < plain.sic_outage_high[0] < plain.chain_outage_low[0]
    for kind in OUTAGE_KINDS:
        low, high = f"{kind}_low", f"{kind}_high"
        assert (rare[low] < plain[high]).all() and (plain[low] < rare[high]).all(), kind
        assert (rare[high] < 2 * rare[low]).all(), kind


def test_sic_outage_allows_for_a_part_of_chain_outage_that_no_frame_shows():
    """The gains are Gamma(3) for user 2, who is first, and Gamma(4) for user 1, who hears user 2 through Exp(1)."""
    keys = RARE | {"direction": "uplink", "antennas.users": 1, "antennas.bs": 4, "coding.modulation": "qpsk"}
    keys |= {"channel.distance_m": [100, 300], "power.tx_dbm": [30, 30], "scheme.order": "2-1", "stop.frames": 2500}
    user, snr, other_snr = run(keys, 30).users.iloc[0], 1000, 1000 / 9
    first_lost, lost_alone = gamma.cdf(1 / other_snr, 3), gamma.cdf(1 / snr, 4)
    lost_beside_it = expon.expect(lambda heard: gamma.cdf((1 + other_snr * heard) / snr, 4))
    truth = first_lost * lost_beside_it + (1 - first_lost) * lost_alone
    assert user.sic_outage < truth / 10 and truth < user.sic_outage_high < first_lost / 3
    assert user.outage_low / 1.5 < lost_alone < user.outage_high * 1.5 < truth / 10
    assert user.chain_outage_low / 1.5 < first_lost < user.chain_outage_high * 1.5


@pytest.mark.long
def test_outage_over_two_fades_is_found_where_one_lost_fade_makes_the_errors():
    """At 1 bpcu, outage is (1 + x)(1 + y) < 4. Both fades are so deep there that their density is 1 / snr."""
    keys = RARE | {"antennas.users": [1], "antennas.bs": 1, "channel.blocks": 2}
    users = run(keys | {"coding.modulation": "qpsk", "stop.frames": 10_000}, 60).users
    assert_within(users, "outage", (4 * np.log(4) - 3) / 1e12)


@pytest.mark.parametrize(
    ("snr_db", "keys"),
    [
        (22, NOMA | {"csi.rx_error": 0.003}),
        (10, RARE | {"direction": "uplink", "antennas.users": 1, "antennas.bs": 3, "receiver.passes": 2}),
    ],
)
@pytest.mark.long
def test_all_tables_agree_with_plain_sampling(snr_db, keys):
    rare = run(keys, snr_db)
    plain = run(keys | {"sampling.method": "plain", "stop.errors": 10**9, "stop.frames": 100_000}, snr_db)
    assert (rare.users.equivalent_frames > 2 * rare.users.frames).any()
    for table, column in [
        *(("streams", name) for name in ("block_errors", "genie_errors", "induced_errors")),
        *(("propagation", name) for name in ("first_errors", "errors")),
        ("failed_streams", "frames"),
    ]:
        counted, expected = plain.tables[table][column], 100_000 * rare.tables[table][f"{column}_rate"]
        assert (abs(counted - expected) < 4 * np.sqrt(counted + 1 + (0.12 * counted) ** 2)).all(), column


def test_common_errors_get_the_frames_of_plain_sampling():
    rare, plain = (run(NOMA | {"sampling.method": each, "stop.precision": 0.2}, 5).users for each in ("rare", "plain"))
    pd.testing.assert_frame_equal(rare[plain.columns], plain)
    assert rare.trusted.all()


def test_a_slow_design_is_sampled_plainly_for_longer():
    """One stream has the same power under both rules. Its BLER is near 2e-3."""
    keys = UNCODED | {"antennas.users": [1], "channel.distance_m": 100}
    found = (
        Search.of(pilot_run.pilot(sampler(keys | {"power.allocation": each}, 35))) for each in ("fixed", "optimal")
    )
    assert [len(each.scores) for each in found] == [1, 0]


def test_the_search_does_not_go_on_for_the_outage_of_a_user_whose_errors_are_common():
    """User 1 has diversity 64: a BLER of some percent, and outage under 1e-7. User 2 has both near 1e-4."""
    keys = NOMA | {"scheme.name": "oma", "antennas.users": [64, 1], "channel.distance_m": [900, 1]}
    search = Search.of(pilot_run.pilot(sampler(keys, -10)))
    assert search.serves.any(axis=0).reshape(4, 2).tolist() == [[False, True]] * 4


def test_an_outage_that_is_not_searched_for_is_bounded_by_the_plain_draws_alone(monkeypatch):
    """The pilot is made to drop user 1's outages. Descents for its errors still meet them, with small weights."""
    keys, chosen = NOMA | {"stop.frames": 1500}, pilot_run._chosen

    def without_outages(descents, rare):
        for each in descents:
            each.targets = each.targets & ~np.isin(np.arange(8), [4, 6])
        return chosen(descents, rare)

    monkeypatch.setattr(pilot_run, "_chosen", without_outages)
    users = run(keys, 30).users
    for kind in OUTAGE_KINDS:
        assert (users[kind] > 0).all() and users[f"{kind}_high"][0] > 3.7 / 1536 > 10 * users[f"{kind}_high"][1]


def test_a_level_that_ties_make_narrow_counts_for_its_probability():
    def seldom_sent(numbers):
        return np.where(numbers[:, 0] < norm.ppf(1 / 64), numbers[:, 1], 120.0)

    rng = np.random.default_rng(0)
    descent = pilot_run._Descent(0, np.ones(1, bool), splitting.fresh(seldom_sent, rng, 4096, 2))
    for _ in range(2):
        descent.step_down(seldom_sent, rng)
    assert descent.masses == [1 / 64, 1 / 256]


def test_it_resumes_on_workers_and_replays(tmp_path, no_plots):
    keys = UNCODED | {"stop.precision": 0.001, "stop.frames": 2000}
    run(keys | {"stop.frames": 600}, 30, out=tmp_path)
    resumed, fresh = run(keys, 30, out=tmp_path, workers=2), run(keys, 30)
    assert resumed.effort.reused_trials == 1024 and fresh.users.frames.tolist() == [2048] * 2
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table)
    for row in fresh.failed_frames.iloc[[0, -1]].itertuples():
        assert linksim.replay(tmp_path, row.frame).table.query("receiver == @row.user == user").wrong.all()


def test_a_short_run_is_marked_in_table_and_summary():
    result = run(UNCODED | {"stop.frames": 1}, 30)
    assert result.users.bler.between(result.users.bler_low, result.users.bler_high).all()
    assert not result.users.trusted.any() and "e-0" in repr(result) and "?: this estimate" in repr(result)


@pytest.mark.long
def test_a_search_that_misses_a_way_to_fail_is_marked_once_it_meets_it(monkeypatch):
    """Each fade kills an uncoded word. The score is made to see only the first of three."""
    of = scores.FrameScores.of

    def blinkered(self, score):
        draws = np.arange(self.csi.true.draws) // 3 * 3
        return of(scores.FrameScores(self.link, self.csi.take(draws)), score)

    # Long enough that the plain draws meet the other two: a mark needs a decoded frame that shows the fault.
    keys = UNCODED | {"antennas.users": [2], "channel.distance_m": 100, "channel.blocks": 3}
    keys |= {"stop.frames": 25_000, "stop.precision": 0.01}
    sound = run(keys, 22).users
    monkeypatch.setattr(scores.FrameScores, "of", blinkered)
    blind = run(keys, 22)
    assert sound.trusted[0]
    assert not blind.users.trusted[0] and any("not to be trusted" in note for note in blind.notes)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"channel.model": "awgn", "antennas.users": 1}, "no fading"),
        ({"channel.model": "cdl"}, "Gaussian numbers"),
        ({"coding.adaptive": True}, "fixed codes"),
        ({"stop.errors": 5}, "stop.precision"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        linksim.check(RARE | {"antennas.bs": 1} | keys)
