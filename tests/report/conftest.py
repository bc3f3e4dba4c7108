import dataclasses

import numpy as np
import pandas as pd
import pytest

import linksim

SISO = {"direction": "downlink", "antennas.bs": 1, "antennas.users": 1, "coding.symbols": 64, "stop.frames": 200}


def simulate(keys):
    return linksim.run(SISO | keys, workers=1)


@pytest.fixture(scope="session")
def siso():
    """Runs two-user SISO NOMA with some keys changed."""
    return simulate


@pytest.fixture(scope="session")
def swept():
    """With no error at 80 dB."""
    return simulate({"sweep.snr_db": [15, 80, 5]})


@pytest.fixture(scope="session")
def schemes():
    return simulate({"sweep.snr_db": [0, 10, 20], "sweep.scheme.name": ["st", "oma"]})


@pytest.fixture(scope="session")
def altered():
    """Gives a result with columns of one table set, and its scenario changed."""

    def alter(result, table="users", scenario=None, **columns):
        tables = result.tables | {table: result.tables[table].assign(**columns)}
        return dataclasses.replace(result, tables=tables, scenario=result.scenario | (scenario or {}))

    return alter


@pytest.fixture(scope="session")
def invented(swept):
    """Gives a result for these points and users, with made-up curves that need the widest labels and every mark."""

    def invent(scenario, points, users):
        points = pd.DataFrame(points)
        tables = {}
        for name in ("users", "streams"):
            rows = swept.tables[name].drop(columns=["scheme", "snr_db"]).iloc[[0] * users]
            rows = rows.assign(user=range(1, users + 1), **({"receiver": 0} if name == "streams" else {}))
            tables[name] = points.merge(rows.drop(columns=[key for key in points if key in rows]), how="cross")
        rows = tables["users"]
        bler = np.logspace(0, -12, len(rows)) * (rows.index < len(rows) - 1)
        rates = {f"{name}{end}": bler for name in ("bler", "ber") for end in ("", "_low", "_high")}
        tables["users"] = rows.assign(**rates, genie_bler=bler / 2, sic_outage=bler / 3, trusted=rows.index != 1)
        tables["users"]["ebn0_db"] = rows["snr_db"]
        empty = {name: table[:0].assign(**dict.fromkeys(points, 0)) for name, table in swept.tables.items()}
        return dataclasses.replace(swept, scenario=scenario, tables=empty | tables, point_columns=tuple(points))

    return invent
