"""The laws of the power rules that make demands: `max-min`, `min_rates_bpcu` and `least`."""

import numpy as np

import linksim
from linksim import InputError
from linksim.link.frames import plan_frames
from linksim.link.ideal.blocks import stage_rates_bpcu
from linksim.link.ideal.rates import stage_sinr, user_rates_bpcu
from linksim.scenario.keys.declaration import Effect
from linksim.scenario.keys.impairments import impairment
from linksim.studies.link.jobs import link_of


def has_inexact_csi(trial):
    return impairment(trial.scenario, Effect.IMPAIRS_CSI) is not None


def max_min_is_the_fairest(trial):
    if not trial.has("power.allocation", "max-min") or has_inexact_csi(trial) or trial.keys.get("coding.payload_bpcu"):
        return

    at_snr = {"sweep.snr_db": [trial.snr_db]}
    try:
        # A chosen time share is the best on average, and not on each draw, so all rules get it.
        chosen = trial.chosen({"coding.adaptive": None})
    except InputError as error:
        if "Time sharing leaves" in str(error):  # a short slot cannot carry the default code
            return
        raise

    def least_bpcu(rule):
        keys = trial.changed({"power.allocation": rule, "coding.adaptive": None} | chosen) | at_snr
        rates_bpcu, weights = linksim.evaluate(keys, trial.frames // 8).rates_bpcu, trial.weights
        return (rates_bpcu[:, weights > 0] / weights[weights > 0]).min(axis=1)

    for rule in ("fixed", "optimal"):
        try:
            fairest, other = least_bpcu("max-min"), least_bpcu(rule)
        except InputError:  # that rule gives a user no stream
            continue
        if (fairest < 0.98 * other - 1e-9).any():
            yield f"the least rate is {np.min(fairest / (other + 1e-9)):.3f} of that under {rule} on some draw"


def floors_hold_on_the_feasible_frames(trial):
    if not trial.keys.get("power.min_rates_bpcu") or has_inexact_csi(trial):
        return
    point = trial.point({"coding.adaptive": None})
    if not point.rule.min_rates_bpcu:  # under another rule, only regions read the floors
        return
    link = link_of(point)
    design = plan_frames(link, point.channel.unit(1, 0, trial.frames // 8)(point.snr))[0]
    stage_bpcu = stage_rates_bpcu(link, stage_sinr(design, link.receiver))
    lacking = (np.array(point.rule.min_rates_bpcu) - user_rates_bpcu(design.layout, link.receiver, stage_bpcu)).max(1)
    feasible = ~design.precoding.infeasible[:: link.fades]
    if (lacking[feasible] > 1e-3).any() or (lacking[~feasible] < -1e-3).any():
        yield f"the frames lack {lacking.round(3).tolist()} bpcu, and {feasible.tolist()} are called feasible"


def least_meets_its_target_on_the_feasible_frames(trial):
    if trial.has("power.allocation", "least"):
        users, target = trial.run().users, trial.scenario.coding.target_bler
        feasible_frames = (users.frames * (1 - users.infeasible)).clip(1)
        if (users.feasible_bler > target + 3 * np.sqrt(target / feasible_frames)).any():
            yield f"BLER {users.feasible_bler.tolist()} on {feasible_frames[0]:.0f} feasible frames"


def least_spends_no_more_with_less_noise(trial):
    """With inexact CSI, the margin that the link needs may grow with the SNR."""
    if trial.has("power.allocation", "least") and not has_inexact_csi(trial):
        before, after = (trial.run(snr_db=snr_db).users for snr_db in (trial.snr_db, trial.snr_db + 15))
        same_link = "chosen" not in before and before.margin_db[0] == after.margin_db[0]
        if same_link and (
            after.spent_mw.sum() > 1.001 * before.spent_mw.sum() or after.infeasible[0] > before.infeasible[0]
        ):
            yield f"{before.spent_mw.tolist()} mW, and {after.spent_mw.tolist()} with 15 dB less noise"


LAWS = (
    max_min_is_the_fairest,
    floors_hold_on_the_feasible_frames,
    least_meets_its_target_on_the_feasible_frames,
    least_spends_no_more_with_less_noise,
)
