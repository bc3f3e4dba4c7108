"""A replayed frame as a table and as constellations."""

import numpy as np
from matplotlib.figure import Figure

from linksim.link.replay import Step
from linksim.report import style
from linksim.report.run import Run
from linksim.report.snr import snr_definition
from linksim.report.text import aligned, point_name
from linksim.studies.link.replay import Replay

_COLUMNS, _MOST_STEPS, _MOST_SYMBOLS = 6, 36, 1024
_HEADER = "receiver,user,stream,pass,code,SINR expected,measured,iterations,CRC,wrong bits,genie"


def _heading(replay: Replay) -> str:
    return f"Frame {replay.frame} at {point_name(replay.labels)}"


def text(replay: Replay) -> str:
    rows = [_HEADER.split(",")]
    for step in replay.steps:
        name = (step.receiver, step.user, step.stream)
        outcome = ["", "sliced", "", ""]
        if step.wrong_bits is not None:
            crc = "failed" if not step.crc_passed else "MISSED" if step.wrong_bits else "passed"
            outcome = [
                str(step.iterations),
                crc,
                str(step.wrong_bits),
                "wrong" if name in replay.genie_wrong else "right",
            ]
        sinrs = [f"{each:.1f} dB" for each in (step.expected_sinr_db, step.measured_sinr_db)]
        rows.append([*map(str, (*name, step.pass_number, step.code)), *sinrs, *outcome])
    return "\n".join([_heading(replay), *aligned(rows), snr_definition([replay.direction])])


def _verdict(step: Step) -> tuple[str, str]:
    if step.wrong_bits is None:
        return "sliced", style.GREY
    return (f"{step.wrong_bits} wrong bits", style.COLOURS[1]) if step.wrong_bits else ("right", style.COLOURS[2])


@style.look()
def figure(replay: Replay) -> Figure:
    """Each receiver starts a new band of panels: before cancelling on top, after it below."""
    steps, bands = replay.steps[:_MOST_STEPS], []
    for receiver in dict.fromkeys(step.receiver for step in steps):
        own = [step for step in steps if step.receiver == receiver]
        bands += [own[start : start + _COLUMNS] for start in range(0, len(own), _COLUMNS)]
    columns = max([3, *map(len, bands)])
    drawn = style.new_figure(min(style.PAGE_INCHES, 0.6 + 1.4 * columns), 0.4 + 2.85 * max(1, len(bands)))
    grid = drawn.subplots(2 * max(1, len(bands)), columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for index, band in enumerate(bands):
        for (top, bottom), step in zip(grid[2 * index : 2 * index + 2].T, band, strict=False):
            verdict, colour = _verdict(step)
            points = np.unique(step.sent)
            for axes, symbols, shade in ((top, step.before, style.GREY), (bottom, step.after, colour)):
                reach = max(1.6, 1.1 * float(np.quantile(np.abs(symbols), 0.95)))
                shown = symbols[:_MOST_SYMBOLS]
                axes.plot(shown.real, shown.imag, ".", color=shade, markersize=2.5, alpha=0.7, markeredgewidth=0)
                axes.plot(points.real, points.imag, "+", color="black", markersize=3, markeredgewidth=0.5)
                axes.set_axis_on()
                axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], aspect="equal")
            later = f", pass {step.pass_number}" * (step.pass_number > 1)
            top.set_title(f"{step.receiver}·{step.user}·{step.stream}{later}", fontsize=8)
            sinrs = f"{step.measured_sinr_db:.1f} dB ({step.expected_sinr_db:.1f})"
            bottom.set_xlabel(f"{sinrs}\n{verdict}", fontsize=7, color=colour)
        grid[2 * index, 0].set_ylabel("before cancelling")
        grid[2 * index + 1, 0].set_ylabel("after")
    drawn.suptitle(style.plain(_heading(replay)))
    remarks = ["A stage is receiver·user·stream. Below it: SINR measured (expected). Crosses mark the points sent."]
    if len(steps) < len(replay.steps):
        remarks.append(f"The first {len(steps)} of {len(replay.steps)} steps.")
    style.footnote(drawn, [Run("", {"direction": replay.direction}, {})], *remarks)
    return drawn
