"""Cut the tables of some runs into curves over one swept key."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from linksim.arrays import Real
from linksim.report.run import Run
from linksim.report.style import SNR_LABEL, plain
from linksim.report.text import cell


@dataclass(frozen=True)
class Curve:
    label: str  # ready to draw; empty for the only curve
    rows: pd.DataFrame  # sorted along the axis


@dataclass(frozen=True)
class Sweep:
    """The horizontal axis is the SNR or, at a single SNR, the first other key that is swept."""

    column: str
    categories: list[str]  # where the key's values are not numbers
    curves: list[Curve]

    @property
    def axis_label(self) -> str:
        return SNR_LABEL if self.column == "snr_db" else plain(self.column)

    def positions(self, rows: pd.DataFrame) -> Real:
        if self.categories:
            return np.array([self.categories.index(cell(value)) for value in rows[self.column]], float)
        return rows[self.column].to_numpy(float)


def sweep(runs: Sequence[Run], table: str) -> Sweep:
    frames = [run.tables[table] for run in runs]
    shared = [column for column in runs[0].point_columns if all(column in run.point_columns for run in runs)]
    swept = [column for column in shared if any(frame[column].map(repr).nunique() > 1 for frame in frames)]
    numeric = [column for column in shared if all(pd.api.types.is_numeric_dtype(frame[column]) for frame in frames)]
    axis = next(iter([column for column in swept if column in numeric] + swept), "snr_db")
    categories = [] if axis in numeric else list(dict.fromkeys(cell(each) for frame in frames for each in frame[axis]))

    curves = []
    for run, frame in zip(runs, frames, strict=True):
        naming = [
            column
            for column in run.point_columns
            if column != axis and (column not in shared or _varies(frames, column))
        ]
        keys = [frame[column].map(repr) for column in naming]
        for rows in [group for _, group in frame.groupby(keys, sort=False)] if keys else [frame]:
            parts = [run.label] * (len(runs) > 1) + [_named(column, rows[column].iloc[0]) for column in naming]
            ordered = rows if categories else rows.sort_values(axis, kind="stable")
            curves.append(Curve(plain(", ".join(parts)), ordered))
    return Sweep(axis, categories, curves)


def _varies(frames: Sequence[pd.DataFrame], column: str) -> bool:
    return len({repr(value) for frame in frames for value in frame[column]}) > 1


def _named(column: str, value: object) -> str:
    if column == "scheme":
        return cell(value)
    return f"SNR {cell(value)} dB" if column == "snr_db" else f"{column.rpartition('.')[2]} = {cell(value)}"
