"""What every plot and page is made from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Run:
    """The tables of one run, with the scenario that gave them."""

    label: str  # users' text: pass it through `style.plain` before drawing it
    scenario: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)
    point_columns: tuple[str, ...] = ("scheme", "snr_db")  # the leading columns of every table, which name a point
    versions: list[dict[str, str]] = field(default_factory=list)  # each set of versions that has computed units

    @property
    def directions(self) -> list[str]:
        return list(self.scenario.get("sweep", {}).get("direction", [self.scenario["direction"]]))

    @property
    def main_table(self) -> str:
        return "users" if "users" in self.tables else "region"
