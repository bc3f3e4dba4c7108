"""Every finished unit, and the totals that the latest run made of them."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from linksim.montecarlo import database
from linksim.montecarlo.counts import Packed, pack, unpack
from linksim.montecarlo.job import Counts, Job, Record


class Store:
    """Without a folder the store is temporary. Changes last only after `commit`."""

    def __init__(self, folder: Path | None = None, write: bool = True) -> None:
        self.folder = folder
        self._staged: dict[str, Any] = {}
        with contextlib.ExitStack() as stack, self._explained():
            if folder and write:
                stack.callback(database.lock(folder).close)
            self._db = database.connect(folder, write) if folder else database.connect_temporary()
            stack.callback(self._db.close)
            if not write:
                self._db.execute("BEGIN")  # one view of a store that a run is still writing
            self._layouts: dict[int, str] = dict(self._db.execute("SELECT id, arrays FROM layouts"))
            self._layout_ids = {arrays: number for number, arrays in self._layouts.items()}
            self._close = stack.pop_all().close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._close()

    def info(self) -> dict[str, Any]:
        """What the caller keeps beside the records, such as the scenario."""
        with self._explained():
            return {key: json.loads(value) for key, value in self._db.execute("SELECT key, value FROM info")}

    def replace_records(self, info: dict[str, Any]) -> None:
        """The next records replace all stored ones, together with this info. Until then the old ones stand."""
        self._staged = info

    def records(self) -> list[Record]:
        query = "SELECT labels, meta, trials, complete, layout, counts FROM records ORDER BY position"
        with self._explained():
            return [
                Record(json.loads(labels), json.loads(meta), trials, self._unpacked(layout, data), bool(complete))
                for labels, meta, trials, complete, layout, data in self._db.execute(query)
            ]

    def commit(self, records: Mapping[int, Record]) -> None:
        """Make the units so far last, with these changed records, by their position among the jobs."""
        rows = [
            (position, _json(each.labels), _json(each.meta), each.trials, each.complete, pack(each.counts))
            for position, each in records.items()
        ]
        with self._explained():
            if self._staged and not rows and self._db.execute("SELECT 1 FROM records LIMIT 1").fetchone():
                self._db.commit()
                return
            if self._staged:
                self._db.execute("DELETE FROM records")
                info = [(key, _json(value)) for key, value in self._staged.items()]
                self._db.executemany("INSERT OR REPLACE INTO info VALUES (?, ?)", info)
            self._db.executemany(
                "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(*row, self._layout_id(packed.layout), packed.data) for *row, packed in rows],
            )
            self._db.commit()
            self._staged = {}

    def point(self, job: Job) -> int:
        """The number under which this job's units are kept, whatever its stop limits and labels."""
        identity = _json({"identity": job.identity, "unit_trials": job.unit_trials}, sort_keys=True)
        digest = hashlib.sha256(identity.encode()).hexdigest()
        with self._explained():
            self._db.execute("INSERT OR IGNORE INTO points (digest, identity) VALUES (?, ?)", (digest, identity))
            return int(self._db.execute("SELECT id FROM points WHERE digest = ?", (digest,)).fetchone()[0])

    def filled_points(self) -> set[int]:
        with self._explained():
            query = "SELECT id FROM points WHERE EXISTS (SELECT 1 FROM units WHERE point = id)"
            return {number for (number,) in self._db.execute(query)}

    def unit(self, point: int, unit: int, trials: int) -> Counts | None:
        query = "SELECT layout, counts FROM units WHERE point = ? AND unit = ? AND trials = ?"
        with self._explained():
            row = self._db.execute(query, (point, unit, trials)).fetchone()
            return self._unpacked(*row) if row else None

    def add_units(self, point: int, units: Iterable[tuple[int, int, Packed]]) -> None:
        """Each is (unit, trials, counts)."""
        with self._explained():
            rows = [(point, unit, trials, self._layout_id(each.layout), each.data) for unit, trials, each in units]
            self._db.executemany("INSERT OR IGNORE INTO units VALUES (?, ?, ?, ?, ?)", rows)

    def _unpacked(self, layout: int, data: bytes) -> Counts:
        return unpack(Packed(self._layouts[layout], data))

    def _layout_id(self, arrays: str) -> int:
        if arrays not in self._layout_ids:
            number = self._db.execute("INSERT INTO layouts (arrays) VALUES (?)", (arrays,)).lastrowid or 0
            self._layouts[number] = arrays
            self._layout_ids[arrays] = number
        return self._layout_ids[arrays]

    def _explained(self) -> contextlib.AbstractContextManager[None]:
        return database.explained(self.folder)


def as_stored(value: Any) -> Any:
    """The value as it comes back from the store: tuples as lists, NumPy's numbers as Python's."""
    return json.loads(_json(value))


def _json(value: Any, sort_keys: bool = False) -> str:
    return json.dumps(value, sort_keys=sort_keys, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} is not JSON")
