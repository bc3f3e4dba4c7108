"""The design of one point, on channels that the caller chooses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from linksim import schemes
from linksim.channels.custom import check_entries
from linksim.diagnostics.note import Note
from linksim.diagnostics.run_notes import limits_of_evaluate
from linksim.errors import InputError
from linksim.link.frame_format import for_rates
from linksim.link.frames import plan_frames
from linksim.link.ideal.rates import stage_sinr, user_rates_bpcu
from linksim.link.settings import FixedCoding
from linksim.model.csi import Csi
from linksim.model.layout import COMMON
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.power.rules.custom import PowerProblem
from linksim.power.rules.registry import allocator_of
from linksim.scenario import Point, Scenario
from linksim.studies import plug_ins
from linksim.studies.link.jobs import link_of
from linksim.studies.link.per_frame import checked_count, definite_points, first_draws, notes_on, with_notes
from linksim.studies.link.stages import stage_table


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A design on some draws. A stream axis lists user 1's streams, then user 2's, and so on; common ones come last.

    Under `scheme.order = "strongest"`, a stage axis lists the nearest user first, whatever a draw's own order.

    >>> import linksim
    >>> design = linksim.evaluate({"direction": "uplink", "antennas.users": [1, 2], "antennas.bs": 2}, 5)
    >>> design.stages[["receiver", "user", "stream"]].values.tolist()
    [[0, 2, 2], [0, 2, 1], [0, 1, 1]]
    >>> [beams.shape for beams in design.beams], design.combiners[0].shape
    ([(5, 1, 1), (5, 2, 2)], (5, 3, 2))
    """

    channels: tuple[
        Complex, ...
    ]  # per user (draw, M_k, N). In a cell, with the gain over that at the ring's outer edge
    beams: tuple[Complex, ...]  # per user (draw, transmit antenna, its streams): of norm 1, or zero if unused
    common_beams: Complex  # (draw, transmit antenna, common stream)
    powers: Real  # (draw, stream) shares of the budget
    combiners: tuple[Complex, ...]  # per receiver (draw, its stages, antenna): u of norm 1, applied as u^H y
    sinr: Real  # (draw, stage) linear, if all that is cancelled is right. NaN at a stage that is not decoded
    rates_bpcu: Real  # (draw, user) with Gaussian signals
    stages: pd.DataFrame  # a row for each stage, in decoding order: receiver, user, stream, stream_index, decoded
    problem: PowerProblem  # the gains behind these combiners, on which to try a power rule
    infeasible: Mask  # (draw,) where the power rule could not meet its demands
    notes: list[Note]  # warnings, and the keys that changed nothing

    def __repr__(self) -> str:
        rates = " + ".join(f"{rate:.2f}" for rate in self.rates_bpcu.mean(axis=0))
        draws, streams = self.powers.shape
        text = f"<{streams} streams and {len(self.stages)} stages on {draws:,} draws; mean rates {rates} bpcu>"
        return with_notes(text, self.notes)


@plug_ins.running()
def evaluate(scenario: Scenario, channels: Sequence[ArrayLike] | int) -> Evaluation:
    points = definite_points(scenario)
    if len(points) > 1:
        swept = ", ".join(name for name, values in scenario.sweep.items() if len(values) > 1) or "its variants"
        raise InputError(
            f"evaluate takes one point, and this scenario has {len(points)}: it sweeps {swept}. "
            'Give each one value, as in scenario.replace({"snr_db": 10}).'
        )
    point = points[0]
    if isinstance(channels, int | np.integer):
        csi = first_draws(point, checked_count(channels, [point]))
    else:
        csi = _knowledge_of(point, _checked(point, channels))
    link = link_of(point)
    if isinstance(link.coding, FixedCoding):
        design = schemes.design(link.scheme, csi, link.snr, link.rule, link.plans_without_sic)
    else:
        design = plan_frames(link, csi)[0]
    rated, layout, beams = for_rates(link, design, csi), design.layout, design.precoding.beams
    sinr, stages = stage_sinr(rated, link.receiver), stage_table(point)
    antennas = point.scheme.antennas.users if layout.direction == "uplink" else [None] * layout.users
    return Evaluation(
        tuple(h.copy() for h in csi.true.h),
        tuple(beams[:, :rows, layout.stream_user == user] for user, rows in enumerate(antennas, 1)),
        beams[..., layout.stream_user == COMMON],
        design.precoding.powers.copy(),
        tuple(combiner.copy() for combiner in design.combiners),
        np.where(stages["decoded"], sinr, np.nan),
        user_rates_bpcu(layout, link.receiver, np.log2(1.0 + sinr)),
        stages,
        PowerProblem.of(rated.gains(other_user_stays=link.plans_without_sic), link.rule),
        np.zeros(len(beams), bool) if design.precoding.infeasible is None else design.precoding.infeasible,
        notes_on(scenario, points)
        + limits_of_evaluate(point.scenario, given=not isinstance(channels, int | np.integer)),
    )


def _checked(point: Point, channels: Any) -> tuple[Complex, ...]:
    *users, bs = point.scheme.antennas
    wanted = " and ".join(f"(draw, {rows}, {bs})" for rows in users)
    try:
        h = tuple(np.array(channel, dtype=complex, order="C", ndmin=3) for channel in channels)
    except (TypeError, ValueError):
        raise InputError(f"channels must be a tuple of arrays of numbers, one a user: {wanted}.") from None
    draws = len(h[0]) if h else 0
    if not draws or [channel.shape for channel in h] != [(draws, rows, bs) for rows in users]:
        found = " and ".join(str(channel.shape) for channel in h[:16]) or "none"
        raise InputError(
            f"channels has the shapes {found}. With antennas.users = {users} and antennas.bs = {bs}, they must be "
            f"{wanted}, in the uplink too."
        )
    for index, channel in enumerate(h):
        check_entries(f"channels[{index}]", channel)
    return h


def _knowledge_of(point: Point, h: tuple[Complex, ...]) -> Csi:
    """`h` is the true channel. Estimates of it are drawn as in a run."""
    channel, draws = point.channel, len(h[0])
    whole_frames = channel.knowledge.fades_per_design > 1 or not isinstance(point.coding, FixedCoding)
    whole_frames |= allocator_of(point.rule).design is not None
    if whole_frames and draws % channel.fades:
        raise InputError(f"channels has {draws} draws. A frame spans {channel.fades}, so give a multiple of that.")
    return channel.csi_for(h, point.scenario.seed, point.snr)
