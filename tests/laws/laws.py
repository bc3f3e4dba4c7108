"""What physics demands of every combination of keys. Each law yields its breaches, as text.

A law's exceptions are named here by their keys, and the run must then have told the user.
"""

import dataclasses
import itertools
import json

import numpy as np

import linksim
from linksim import InputError
from linksim.link.frames import simulate
from linksim.link.harq.stop_and_wait import run_frames
from linksim.link.stopwatch import Stopwatch
from linksim.power.objective import weights_of
from linksim.scenario import expand, from_dict
from linksim.scenario.keys.scheme_spec import open_keys
from linksim.scenario.keys.weights import run_weight
from linksim.schemes.stream_counts import full_rank
from linksim.studies.link.jobs import link_of
from tests.laws import demands
from tests.laws.combinations import combination, without_idle

SNRS_DB = (5, 20, 35, 50)
FRAMES = 128  # a breach counts if it shows again on CONFIRMING times as many other frames
CONFIRMING = 8
FORECAST_ERROR = 0.1  # of a rate
KNOWLEDGE = ("csi.tx_error", "csi.rx_error", "csi.tx_age_ms", "csi.estimator", "channel.subcarriers_per_design")
HARDWARE = ("hardware.tx_evm", "hardware.rx_evm")
SLOT = "slot.resource_blocks"
PER_USER = ("antennas.users", "channel.user_correlation", "channel.angle_deg", "channel.speed_kmh", "power.shares")
PER_USER += (
    "coding.modulation",
    "coding.rate",
    "coding.mcs",
    "coding.payload_bpcu",
    "channel.nakagami_m",
    "channel.doppler_hz",
    "channel.variables",
    "channel.imaginary",
    "channel.pick",
    "scheme.streams",
    "power.weights",
    "power.min_rates_bpcu",
)


@dataclasses.dataclass
class Trial:
    keys: dict
    frames: int
    snr_db: float  # of the laws that compare at one SNR
    done: dict = dataclasses.field(default_factory=dict)

    def __post_init__(self):
        self.scenario = from_dict(self.keys)

    def changed(self, changes):
        """None removes a key."""
        keys = {name: value for name, value in (self.keys | changes).items() if value is not None}
        return without_idle({name: value for name, value in keys.items() if name != "channel.noise_dbm"})

    def run(self, changes=None, snr_db=None):
        keys = self.changed(changes or {}) | {"stop.frames": self.frames, "stop.precision": 1e-4}
        keys["sweep.snr_db"] = [self.snr_db if snr_db is None else snr_db]
        if (name := json.dumps(keys, sort_keys=True)) not in self.done:
            self.done[name] = linksim.run(keys, workers=1)
        return self.done[name]

    def region(self, names, changes=None):
        settings = {
            "region.schemes": names,
            "region.draws": self.frames // 4,
            "region.weights": [self.weights.tolist()],
        }
        keys = self.changed({"region.gap": None} | (changes or {})) | settings | {"sweep.snr_db": [self.snr_db]}
        return linksim.region(without_idle(keys), workers=1)

    def point(self, changes=None):
        (point,) = expand(from_dict(self.changed(changes or {}) | {"sweep.snr_db": [self.snr_db]}), "run")
        return point

    def chosen(self, changes=None):
        """The keys that linksim chooses for this point."""
        return {f"scheme.{name}": value for name, value in self.point(changes).chosen.items()}

    @property
    def weights(self):
        return weights_of(run_weight(self.scenario), len(self.scenario.antennas.users))

    @property
    def independent_frames(self):
        """Under HARQ in a cell, the frames of a trial share the users' places."""
        cell = self.scenario.cell
        harq = (cell.ring_m or cell.shadowing_db) and self.point().harq
        return self.frames / (run_frames(harq) if harq else 1)

    def weighted(self, result, column="goodput_bpcu"):
        return result.users[column].to_numpy() @ self.weights

    def falls(self, before, after):
        """Beyond sampling error, for rates on the same draws, whose spread is about their mean."""
        return after < before - (before + 1) / np.sqrt(self.frames)

    def has(self, name, *values):
        return self.scenario.get(name) in values


def bler_rises(before, after):
    """(user,) where the BLER's two intervals lie apart."""
    return after.users.bler_low.to_numpy() > before.users.bler_high.to_numpy()


def told(result, words):
    return any(words in note for note in result.notes)


def is_overloaded(trial):
    """More downlink users than antennas, and no rule that leaves one out."""
    more_users = len(trial.scenario.antennas.users) > trial.scenario.antennas.bs
    may_leave_out = trial.has("power.allocation", "optimal") and "power.min_rates_bpcu" not in trial.keys
    return more_users and trial.has("direction", "downlink") and not may_leave_out


def has_csit_error(trial):
    return bool({"csi.tx_error", "csi.tx_age_ms", "channel.subcarriers_per_design", SLOT} & set(trial.keys))


def best_knowledge(trial):
    """A slot keeps its groups, since its default ones are wider."""
    return dict.fromkeys(name for name in KNOWLEDGE if name.startswith("csi.") or SLOT not in trial.keys)


def least_margin(trial, changes):
    """The median of what `balanced` maximises on each draw."""
    seen = linksim.evaluate(trial.changed(changes) | {"sweep.snr_db": [trial.snr_db]}, trial.frames)
    return np.median(np.nanmin(seen.sinr / seen.problem.target_sinr[seen.problem.stage_stream], axis=1))


def fail_together(trial, rough, exact):
    """Perfect CSI gives the larger least margin, and loses blocks only where no powers suffice."""
    return (
        has_csit_error(trial)
        and told(rough, "misses that balance")
        and exact.users.bler_low.max() <= exact.users.chain_outage.max()
        and least_margin(trial, best_knowledge(trial)) > least_margin(trial, {})
    )


def tied_users(trial):
    """Under `optimal`, masks (user,) of those who share one channel and one weight."""
    users = len(trial.weights)
    channels = [0] * users if trial.has("channel.model", "awgn") else trial.keys.get("channel.variables", ())
    if not trial.has("power.allocation", "optimal") or len(channels) != users:
        return []
    kinds = list(zip(channels, trial.weights, strict=True))
    return [np.array([other == kind for other in kinds]) for kind in set(kinds) if kinds.count(kind) > 1]


def tables_are_consistent(trial):
    users = trial.run().users
    sent = users[users.blocks > 0]
    if not ((sent.bler_low <= sent.bler) & (sent.bler <= sent.bler_high) & ~(sent.ber > sent.bler)).all():
        yield f"BLER {sent.bler.tolist()} does not fit its interval or its BER"
    if not np.isfinite(users[["goodput_bpcu", "gaussian_bpcu", "off"]]).all(axis=None):
        yield "a rate is not finite"
    if trial.scenario.coding.adaptive or trial.scenario.harq.transmissions > 1 or trial.has("coding.code", "none"):
        if users.chain_outage.notna().any():
            yield "chain_outage has a value, but no definition"
    elif not ((sent.chain_outage >= sent.sic_outage) & (sent.sic_outage >= sent.outage)).all():
        yield "sic_outage is not between outage and chain_outage"
    elif not ((sent.finite_bler >= sent.outage / 2) & (sent.chain_finite_bler >= sent.finite_bler - 1e-12)).all():
        yield "finite_bler is not between half the outage and chain_finite_bler"


def the_ideal_code_loses_the_outage(trial):
    """On the same draws. With payloads or `least`, the transmitter aims at another SINR for an ideal code."""
    coding = trial.scenario.coding
    if coding.adaptive or coding.code == "none" or trial.has("sampling.method", "rare"):
        return
    if coding.code != "ideal" and (coding.payload_bpcu or trial.has("power.allocation", "least")):
        return
    if trial.has("receiver.cancellation", "none", "genie"):
        return
    # Under max-min, an ideal code would get a finer choice of time shares.
    real, ideal = trial.run().streams, trial.run(trial.chosen() | {"coding.code": "ideal"}).streams
    both = real.merge(ideal, on=["receiver", "user", "stream"], suffixes=("_real", "")).query("blocks > 0")
    repeats = trial.scenario.harq.transmissions > 1
    for name, other in (("sic_outage", "sic_outage_real"), ("bler", "sic_outage")):
        rows = both if repeats or name != "bler" else both[both.off == 0]  # sic_outage counts a block without a channel
        if not np.allclose(rows[name], rows[other]):
            yield f"{name} {rows[name].tolist()}, and {other} {rows[other].tolist()}"


def budgets_hold(trial):
    (point,) = expand(from_dict(trial.keys), "run")
    csi = point.channel.unit(1, 0, 16)(point.snr)
    for batch in simulate(link_of(point), csi, 1, 0, range(16), Stopwatch()):
        precoding, layout = batch.design.precoding, batch.design.layout
        sent = precoding.powers * np.linalg.norm(precoding.beams, axis=1) ** 2
        of_transmitter = layout.stream_user * trial.has("direction", "uplink")
        budgets = {*zip(of_transmitter, layout.stream_slot, strict=True)}
        spent = np.stack(
            [sent[:, (of_transmitter == who) & (layout.stream_slot == when)].sum(1) for who, when in budgets]
        )
        if not (precoding.powers.min() >= 0 and spent.max() <= 1 + 1e-6):
            yield f"powers from {precoding.powers.min()} spend {spent.max()} of a budget"


def balanced_bler_does_not_rise_with_snr(trial):
    if trial.has("power.allocation", "balanced"):
        for low, high in itertools.combinations(SNRS_DB, 2):
            before, after = trial.run(snr_db=low), trial.run(snr_db=high)
            if bler_rises(before, after).any():
                yield f"BLER {before.users.bler.tolist()} at {low} dB, {after.users.bler.tolist()} at {high} dB"


def stays_as_fair(trial, before, after):
    """Under `max-min`, whether the least goodput for its weight holds. The rule does not aim at the weighted sum."""
    served = trial.weights > 0
    shares = trial.weights[served] / trial.weights[served].mean()
    least = [(result.users.goodput_bpcu[served] / shares).min() for result in (before, after)]
    return trial.has("power.allocation", "max-min") and not trial.falls(*least)


def adaptive_goodput_does_not_fall_with_snr(trial):
    if trial.scenario.coding.adaptive:
        for low, high in itertools.combinations(SNRS_DB, 2):
            before, after = (trial.weighted(trial.run(snr_db=snr_db)) for snr_db in (low, high))
            excused = is_overloaded(trial) and told(trial.run(snr_db=high), "interfere with each other")
            excused = excused or stays_as_fair(trial, trial.run(snr_db=low), trial.run(snr_db=high))
            if trial.falls(before, after) and not excused:
                yield f"goodput {before:.2f} at {low} dB, {after:.2f} at {high} dB"


def adaptation_meets_its_target(trial):
    if trial.scenario.coding.adaptive:
        for snr_db in SNRS_DB:
            users = trial.run(snr_db=snr_db).users
            if (users.bler_low > trial.scenario.coding.target_bler).any():
                yield f"BLER {users.bler.tolist()} at {snr_db} dB"


def better_knowledge_does_not_hurt(trial):
    if not set(KNOWLEDGE) & set(trial.keys):
        return
    if not (trial.scenario.coding.adaptive or trial.has("power.allocation", "balanced")):
        return  # no other rule aims at the BLER
    rough, exact = trial.run(), trial.run(best_knowledge(trial))
    if trial.has("scheme.name", "rzf") and told(rough, "softens those nulls"):
        return
    if trial.scenario.coding.adaptive:
        if trial.falls(trial.weighted(rough), trial.weighted(exact)):
            yield f"goodput {trial.weighted(rough):.2f}, and {trial.weighted(exact):.2f} with exact knowledge"
    else:
        worse = exact.users.bler_low.max() > rough.users.bler_high.max()
        if worse and (trial.has("scheme.name", "sdma", "rsma") or not fail_together(trial, rough, exact)):
            yield f"BLER {rough.users.bler.tolist()}, and {exact.users.bler.tolist()} with exact knowledge"


def distortion_does_not_help(trial):
    if not set(HARDWARE) & set(trial.keys):
        return
    if trial.scenario.coding.adaptive or trial.has("power.allocation", "optimal"):
        column = "goodput_bpcu" if trial.scenario.coding.adaptive else "gaussian_bpcu"
        runs = [trial.run(changes) for changes in ({}, dict.fromkeys(HARDWARE))]
        rough, perfect = (trial.weighted(result, column) for result in runs)
        if trial.falls(rough, perfect) and not stays_as_fair(trial, *runs):
            yield f"{column} {rough:.2f}, and {perfect:.2f} with perfect hardware"
    elif trial.has("power.allocation", "balanced"):
        rough, perfect = trial.run().users, trial.run(dict.fromkeys(HARDWARE)).users
        if perfect.bler_low.max() > rough.bler_high.max():
            yield f"BLER {rough.bler.tolist()}, and {perfect.bler.tolist()} with perfect hardware"


def adaptation_is_not_far_below_a_fixed_code(trial):
    if not trial.scenario.coding.adaptive:
        return
    adapted, target = trial.weighted(trial.run()), trial.scenario.coding.target_bler
    for mcs in (4, 12, 20):
        try:
            fixed = trial.run({"coding.adaptive": None, "coding.mcs": mcs})
        except InputError as error:
            if "Time sharing leaves" in str(error):  # a short slot carries no more
                return
            raise
        if (fixed.users.bler > target).any():
            return  # a higher MCS misses the target too
        if trial.falls(0.75 * trial.weighted(fixed), adapted):
            yield f"goodput {adapted:.2f}, and {trial.weighted(fixed):.2f} with MCS {mcs}"


def no_streams_or_time_share_beat_the_chosen_ones(trial):
    """By more than 1 dB, at the BLERs that are compared."""
    left_open, users = open_keys(trial.scenario), len(trial.scenario.antennas.users)
    others = [{"scheme.streams": counts} for counts in (1, list(full_rank(trial.scenario.antenna_counts)))]
    others += [{"scheme.time_share": share} for share in (0.25, 0.5, 0.75) if users == 2]
    for other in others:
        if {name.removeprefix("scheme.") for name in other} <= left_open:
            try:
                theirs = trial.run(other, trial.snr_db - 1).users.eval("bler_high * (1 - off) + off").fillna(1).max()
            except InputError:
                continue  # they cannot carry the payload
            chosen = trial.run().users.eval("bler_low * (1 - off) + off").fillna(1).max()
            if theirs < min(chosen, 0.1):
                yield f"BLER {chosen:.3g} or more, and at most {theirs:.3g} with {other} and 1 dB less"


def rsma_is_not_behind_sdma(trial):
    typed = any(name.startswith(("scheme.common", "power.common", "power.shares")) for name in trial.keys)
    if not trial.has("scheme.name", "rsma") or typed:
        return
    if trial.scenario.coding.payload_bpcu:
        rsma, sdma = trial.run().users, trial.run({"scheme.name": "sdma"}).users
        if rsma.bler_low.max() > sdma.bler_high.max() and not sdma.off.any():
            yield f"BLER {rsma.bler.tolist()}, and {sdma.bler.tolist()} under sdma"
    elif trial.scenario.coding.adaptive and trial.has("power.allocation", "optimal", "fixed"):
        rsma, sdma = (trial.weighted(trial.run({"scheme.name": name})) for name in ("rsma", "sdma"))
        if trial.falls(sdma, rsma):
            yield f"goodput {rsma:.2f}, and {sdma:.2f} under sdma"


def optimising_does_not_lose(trial):
    if not trial.has("power.allocation", "optimal") or "power.min_rates_bpcu" in trial.keys:
        return  # fixed power heeds no floor
    column = "goodput_bpcu" if trial.scenario.coding.adaptive else "gaussian_bpcu"
    # For a payload, each rule would choose the streams and time shares that suit its BLER, and not its rate.
    same_choice = trial.chosen()
    try:
        fixed = trial.run(same_choice | {"power.allocation": "fixed"})
    except InputError as error:
        if "has no private stream" not in str(error):
            raise
        # By default only `optimal` gives every user a stream.
        streams = [min(own, trial.scenario.antennas.bs) for own in trial.scenario.antennas.users]
        fixed = trial.run(same_choice | {"power.allocation": "fixed", "scheme.streams": streams})
    optimised, start = trial.weighted(trial.run(), column), trial.weighted(fixed, column)
    if trial.falls(start, optimised):
        yield f"{column} {optimised:.2f}, and {start:.2f} with fixed power"


def ml_is_not_behind_the_linear_detector(trial):
    """Without SIC, the linear detector's powers and streams are chosen otherwise."""
    if trial.has("receiver.detector", "ml") and not trial.has("receiver.cancellation", "none"):
        ml, linear = trial.run(), trial.run({"receiver.detector": None})
        if ml.users.bler_low.max() > linear.users.bler_high.max():
            yield f"BLER {ml.users.bler.tolist()}, and {linear.users.bler.tolist()} with the linear detector"


def st_plus_is_not_below_st(trial):
    if trial.has("scheme.name", "st-plus"):
        signalling = [name for name in trial.scenario.region.signalling if name != "coded"]
        table = trial.region(["st", "st-plus"], {"region.signalling": signalling, "power.solver": None}).weighted
        for row in table[table.scheme == "st-plus"].itertuples():
            if trial.falls(row.weighted_bpcu - row.over_st_bpcu, row.weighted_bpcu):
                yield f"st-plus is {-row.over_st_bpcu:.2f} bpcu below st under {row.signalling}"


def goodput_is_below_the_gaussian_rate(trial):
    result = trial.run()
    if (result.users.goodput_bpcu > result.users.gaussian_bpcu).any():
        receiver = trial.scenario.receiver
        plain = receiver.passes == 1 and receiver.demapper == "gaussian" and not receiver.residual_factor
        # Adaptation moves power between users, so only their weighted sum is bounded.
        above = trial.weighted(result) > trial.weighted(result, "gaussian_bpcu")
        if (plain and trial.scenario.coding.adaptive and above) or not told(result, "Goodput is above gaussian_bpcu"):
            yield f"goodput {result.users.goodput_bpcu.tolist()}, Gaussian {result.users.gaussian_bpcu.tolist()}"


def rates_are_below_capacity(trial):
    bound = "dpc" if trial.has("direction", "downlink") else "mac"
    exact = dict.fromkeys((*KNOWLEDGE, *HARDWARE, SLOT, "region.signalling", "power.solver"))
    capacity = trial.region([bound], exact).weighted.weighted_bpcu.item()
    if SLOT in trial.keys:  # capacity is then taken without the slot, on other draws
        capacity += 2 * (capacity + 1) / np.sqrt(trial.frames // 4)
    result = dataclasses.replace(trial, frames=trial.frames // 4).run()  # the region's draws
    for column in ("goodput_bpcu", "gaussian_bpcu"):
        if trial.falls(trial.weighted(result, column), capacity):
            yield f"{column} {trial.weighted(result, column):.2f}, and capacity {capacity:.2f}"
    try:
        region = trial.region([trial.scenario.scheme.name], {"region.gap": trial.keys.get("region.gap")})
    except InputError:
        return
    if trial.falls(region.weighted.weighted_bpcu.max(), capacity):
        yield f"the region reaches {region.weighted.weighted_bpcu.max():.2f}, and capacity {capacity:.2f}"


def swapping_equal_users_swaps_the_results(trial):
    if trial.has("direction", "downlink") and not trial.has("scheme.name", "oma"):
        return  # nearer users cancel farther ones, and no key turns that round
    if not trial.has("cell.rank_by", "none"):
        return  # user 1 is always the weakest
    is_constant = trial.has("channel.model", "awgn") and not trial.scenario.cell.ring_m
    if is_constant and trial.has("scheme.order", "strongest") and not trial.scenario.cell.shadowing_db:
        return  # equal users tie in every frame, and the default order decides
    users, scheme = len(trial.scenario.antennas.users), trial.scenario.scheme
    equal = {"channel.distance_m": 100, "power.tx_dbm": 30 if trial.has("direction", "uplink") else None}
    equal["cell.ring_m"] = trial.scenario.cell.ring_m and [50, 100]
    mirrored = {name: list(value[::-1]) for name in PER_USER if (value := trial.scenario.get(name))}
    if scheme.order != "strongest":
        mirrored["scheme.order"] = [users + 1 - int(user) for user in scheme.order.split("-")]
    if "power.weight" in trial.keys:
        mirrored["power.weight"] = 1 - trial.keys["power.weight"]
    if share := scheme.time_share:
        mirrored["scheme.time_share"] = list(share[::-1]) if isinstance(share, tuple) else 1 - share
    one, two = trial.run(equal).users, trial.run(equal | mirrored).users[::-1].reset_index()
    apart = (one.bler_low > 1.1 * two.bler_high) | (two.bler_low > 1.1 * one.bler_high)
    # Each user has its own few samples of the CSI error, for all frames. Their error does not fall with the frames.
    of_samples = FORECAST_ERROR * (trial.scenario.coding.adaptive and demands.has_inexact_csi(trial))
    for column in ("goodput_bpcu", "gaussian_bpcu"):  # on other draws, so twice the error
        of_frames = 2 * (one[column].sum() + 1) / np.sqrt(trial.independent_frames)
        apart |= (one[column] - two[column]).abs() > of_frames + of_samples * one[column]
    maximised = "goodput_bpcu" if trial.scenario.coding.adaptive else "gaussian_bpcu"
    for tied in tied_users(trial) if told(trial.run(equal), "break a tie") else ():
        if abs((one[maximised] - two[maximised])[tied].sum()) <= 2 * (one[maximised].sum() + 1) / np.sqrt(trial.frames):
            apart &= ~tied
    if apart.any():
        columns = ["bler", "goodput_bpcu", "gaussian_bpcu"]
        yield f"{one[columns].round(3).values.tolist()} against {two[columns].round(3).values.tolist()}"


def a_ring_without_width_is_a_fixed_distance(trial):
    if trial.scenario.cell.ring_m:
        distances_m = np.linspace(200, 80, len(trial.scenario.antennas.users)).tolist()
        plain = dict.fromkeys(name for name in trial.keys if name.startswith("cell."))
        rings = trial.run(plain | {"cell.ring_m": [[own, own] for own in distances_m]}).users
        fixed = trial.run(plain | {"channel.distance_m": distances_m}).users
        columns = ["bler", "goodput_bpcu", "gaussian_bpcu"]
        if not np.allclose(rings[columns], fixed[columns], rtol=0.03, atol=0.03, equal_nan=True):
            yield f"{rings[columns].round(3).values.tolist()} against {fixed[columns].round(3).values.tolist()}"


LAWS = (
    a_ring_without_width_is_a_fixed_distance,
    tables_are_consistent,
    the_ideal_code_loses_the_outage,
    budgets_hold,
    balanced_bler_does_not_rise_with_snr,
    adaptive_goodput_does_not_fall_with_snr,
    adaptation_meets_its_target,
    better_knowledge_does_not_hurt,
    distortion_does_not_help,
    adaptation_is_not_far_below_a_fixed_code,
    no_streams_or_time_share_beat_the_chosen_ones,
    rsma_is_not_behind_sdma,
    optimising_does_not_lose,
    ml_is_not_behind_the_linear_detector,
    st_plus_is_not_below_st,
    goodput_is_below_the_gaussian_rate,
    rates_are_below_capacity,
    swapping_equal_users_swaps_the_results,
    *demands.LAWS,
)


def breaches(number, keys=None):
    """What the combination with this number breaks."""
    keys, snr_db = keys or combination(number), SNRS_DB[number % len(SNRS_DB)]
    first = Trial(keys, FRAMES, snr_db)
    again = Trial(keys | {"seed": keys.get("seed", 0) + 1000}, CONFIRMING * FRAMES, snr_db)
    return [f"{law.__name__} ({snr_db} dB): {text}" for law in LAWS if any(law(first)) for text in law(again)]
