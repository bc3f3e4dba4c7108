"""Receivers side by side, with a panel for each link: the BLER over all users, against the SNR or against work."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from linksim.errors import InputError
from linksim.report import labels
from linksim.report.figures import link_notes, sizes
from linksim.report.figures.chart import Axis, Chart, FigureText, Panel, mark_keys, series
from linksim.report.figures.curves import RUN, Sweep, X, in_even_parts, page_of, relabelled, sweep
from linksim.report.figures.link_charts import line_of, reading_of_marks
from linksim.report.figures.plot_options import PlotOptions
from linksim.report.figures.user_panels import chosen_users
from linksim.report.run import Run
from linksim.report.selection import key_named, level_of, values_left
from linksim.report.text import display_names

_MEANINGS = {
    "decoder_iterations": "the iterations of all its decodes",
    "detections": "one for each successive stage or parallel pass, whatever the detector's size",
    "decodes": "the words that it decodes, retries included",
    "serial_decodes": "the decodes that must run one after another",
}
_WITHOUT_DETECTION = "The effort within a detection is not counted here, and it is most of the work of ML and EP."
_OF_RECEIVERS = ("receiver.", "parameters.", "scheme", "variant", "label", RUN)  # the keys that share a panel
_USERS = "antennas.users"
_MOST_PANELS = 6
_ENOUGH_ERRORS = 20


class _Receiver(NamedTuple):
    name: str
    in_data: str  # with the scheme as the tables have it
    points: pd.DataFrame  # means over the users, indexed by the place on the sweep's axis


def counts_work(runs: Sequence[Run]) -> bool:
    """Ideal codes do no such work, and older stores did not count it."""
    return any(run.tables["users"]["detections"].notna().any() for run in runs)


def compares_work(runs: Sequence[Run]) -> bool:
    """Whether the receivers differ in their detectors or schedules, and share their SNRs."""
    differ = any(len(values_left(runs, f"receiver.{key}")) > 1 for key in ("detector", "schedule"))
    return differ and all(run.scenario["sweep"].get("snr_db") != "auto" for run in runs)


def _over_users(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each point. The means of the intervals' ends allow for any correlation between the users."""
    means = dict.fromkeys(("bler", "bler_low", "bler_high", *_MEANINGS), "mean")
    points = rows.assign(trusted=~link_notes.untrusted(rows)).groupby(X)
    return points.agg(means | {"blocks": "sum", "block_errors": "sum", "trusted": "all", X: "first"})


def _links(swept: Sweep, users: Sequence[int]) -> dict[str, list[_Receiver]]:
    """By the name of the link that they share."""
    counts = {curve.parts.get(_USERS): curve.rows["user"].nunique() for curve in swept.curves}
    counted = {name: f"{size} users" for name, size in counts.items() if len(set(counts.values())) == len(counts) > 1}
    links: dict[str, list[_Receiver]] = {}
    for curve in swept.curves:
        own = [part for key, part in curve.parts.items() if key.startswith(_OF_RECEIVERS)]
        link = display_names.joined(*(counted.get(part, part) for part in curve.parts.values() if part not in own))
        if len(rows := curve.rows[curve.rows["user"].isin(users)]):
            receiver = replace(curve, parts={key: part for key, part in curve.parts.items() if part in own})
            links.setdefault(link, []).append(_Receiver(receiver.label, receiver.name, _over_users(rows)))
    return links


def _at_one_level(receivers: list[_Receiver], swept: Sweep, column: str) -> tuple[list[_Receiver], str]:
    """At the shared level with the lowest BLER at which each has enough errors, and that level in words."""
    receivers, level = [receiver for receiver in receivers if receiver.points[column].notna().any()], swept.axis.column
    if not receivers:
        return [], ""
    shared = pd.concat([receiver.points for receiver in receivers], axis=1, join="inner")
    if shared.empty:
        raise InputError(f"The receivers have no {display_names.noun(level)} in common. Run them at the same ones.")
    errors, blers = shared[["block_errors"]].min(axis=1), shared[["bler"]].mean(axis=1)
    at = enough.idxmin() if len(enough := blers[errors >= _ENOUGH_ERRORS]) else errors.idxmax()
    single = [
        _Receiver(name, in_data, points.assign(**{X: points[column]}).loc[[at]]) for name, in_data, points in receivers
    ]
    return single, display_names.setting(level, swept.rows[level][swept.rows[X] == at].iloc[0])


def chart(runs: Sequence[Run], options: PlotOptions, page: int, name: str, work: str | None) -> Chart:
    """`name` is the figure's, and `work` its horizontal axis unless `options.x` names another. None is the sweep's."""
    along = options
    if work:
        work = key_named(options.x, list(_MEANINGS), "x") if options.x else work
        along = replace(options, x=levels.pop() if len(levels := set(map(level_of, runs))) == 1 else "snr_db")
    swept = relabelled(sweep(runs, "users", along), runs, options)
    users = chosen_users(list(labels.user_titles(runs)), options)
    links, y = _links(swept, users), Axis("bler", "BLER" + ", mean over users" * (len(users) > 1), log=True)
    names = dict.fromkeys(receiver.name for receivers in links.values() for receiver in receivers)
    style: dict[str, Any] = {"dashes": "", "size": 1.6} if work else {}
    looks = {receiver: replace(series(index), **style) for index, receiver in enumerate(names)}
    pages, panels = in_even_parts(list(links), _MOST_PANELS), []
    for link in page_of(pages, page):
        receivers, level = _at_one_level(links[link], swept, work) if work else (links[link], "")
        lines = [
            line_of(points, "bler", display_names.joined(in_data, link), looks[own], options)
            for own, in_data, points in receivers
        ]
        panels.append(Panel(display_names.joined(link, level), y, lines))

    x, reading = swept.axis, f"{y.label}, against {display_names.noun(swept.axis.column)}."
    notes = [*reading_of_marks(panels), *link_notes.streams_off(runs), *labels.standing_notes(runs, x.column)]
    if work:
        x = Axis(work, f"{display_names.axis_label(work)} per frame", from_zero=True)
        reading = f"{y.label}, against the receiver's {display_names.noun(work)}: {_MEANINGS[work]}."
        if swept.rows[X].nunique() > 1:
            rule = (
                f"the last {display_names.noun(swept.axis.column)} at which every receiver has {_ENOUGH_ERRORS} errors"
            )
            notes.insert(0, f"A panel shows {rule}, if there is one.")
    reading += " The ends of an interval are the means of the users' own." * (len(users) > 1)
    cautions = link_notes.paging(name, page, len(pages)) + link_notes.unequal_payloads([swept.rows])
    cautions += [_WITHOUT_DETECTION] * bool(work and values_left(runs, "receiver.detector") - {"linear", None})
    if compares_work(runs) and len(schemes := values_left(runs, "scheme.name")) == 1:
        notes.append(f"Successive linear detection uses the combiners of {display_names.scheme_name(schemes.pop())}.")
    whose = f"user {users[0]}" * (options.users is not None and len(users) == 1)
    wording = FigureText(labels.title(runs, *swept.fixed, whose), reading, notes, cautions)
    legends = [{receiver: look for receiver, look in looks.items() if receiver}, mark_keys(panels)]
    return Chart(x, panels, sizes.columns_for(len(panels), options), legends, wording, pages=len(pages))
