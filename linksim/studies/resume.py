"""Whether a scenario may extend the run that a folder holds."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from linksim.errors import InputError
from linksim.montecarlo.store import as_stored
from linksim.scenario import Point, Scenario
from linksim.scenario.effects import Command, other_commands_keys
from linksim.scenario.fields import shown
from linksim.scenario.model import KEYS
from linksim.studies import plug_ins
from linksim.version import NUMERICS_REVISION, versions

# These choose how much is computed, never what a unit counts. The channel file is compared by its content.
_FREE = ("title", "stop.", "report.", "region.", "channel.path")
_READ_WITH = ("model", "path", "variables", "axes", "pick", "subcarrier_step")
_MAX_NAMED = 6


def describe(scenario: Scenario, command: Command, points: list[Point], stored: dict[str, Any]) -> dict[str, Any]:
    """What the store keeps beside the records. `stored` is what it kept so far."""
    used = stored.get("versions", [])
    return {
        "command": command,
        "numerics": NUMERICS_REVISION,
        "name": scenario.source_name,
        "base_dir": str(scenario.base_dir),
        "scenario": scenario.to_dict(),
        "channel_files": stored.get("channel_files", {})
        | {key: content for key, _, content in _files(scenario, points)},
        "plug_ins": stored.get("plug_ins", {}) | {key: digest for key, _, digest in plug_ins.digests(points, command)},
        "versions": used if versions() in used else [*used, versions()],
    }


def refuse_mixing(
    folder: Path | None, stored: dict[str, Any], scenario: Scenario, command: Command, points: list[Point]
) -> None:
    cure = "Choose another --out, or move that folder away."
    if stored["command"] != command:
        raise InputError(f"{folder} holds results of `linksim {stored['command']}`, not of `linksim {command}`. {cure}")
    if stored["numerics"] != NUMERICS_REVISION:
        raise InputError(
            f"{folder} was computed with numerics revision {stored['numerics']}, and this linksim has revision "
            f"{NUMERICS_REVISION}. Their counts differ, so it cannot be extended; `linksim plot` still draws it. {cure}"
        )
    differences = list(_differences(stored["scenario"], scenario, command))
    if not differences:
        changed = _changed_files(stored["channel_files"], scenario, points)
        differences = [f"the channel file {shown(path)} (channel.path) holds other draws" for path in changed]
    if differences:
        more = [f"and {len(differences) - _MAX_NAMED} more"] * (len(differences) > _MAX_NAMED)
        raise InputError(f"{folder} holds a different run: {'; '.join(differences[:_MAX_NAMED] + more)}. {cure}")
    _refuse_changed_plug_ins(folder, stored, command, points)


def _refuse_changed_plug_ins(
    folder: Path | None, stored: dict[str, Any], command: Command, points: list[Point]
) -> None:
    known = stored.get("plug_ins", {})
    changed = {title for key, title, digest in plug_ins.digests(points, command) if known.get(key, digest) != digest}
    if not changed:
        return
    python = stored["versions"][-1]["python"]
    cause = "its code, or a value that it reads" + ("" if python == versions()["python"] else f", or Python ({python})")
    raise InputError(
        f"{folder} holds a different run: {' and '.join(sorted(changed))} {'have' if len(changed) > 1 else 'has'} "
        f"changed since ({cause}), so the stored counts do not fit. Choose another --out (`out=` in Python), "
        "move that folder away, or undo the change."
    )


def _differences(stored: dict[str, Any], scenario: Scenario, command: Command) -> Iterator[str]:
    """A key may take new values only in a sweep, whose column tells the points apart."""
    now, unread = as_stored(scenario.to_dict()), other_commands_keys(scenario, command)
    for name in KEYS:
        if name.startswith(_FREE) or name in unread or name in scenario.sweep:
            continue
        section, _, last = name.rpartition(".")
        old, new = (tables.get(section, {}) if section else tables for tables in (stored, now))
        if last not in old:  # a key of a later version
            if name in scenario.changed():
                yield f"{name} was not set there, and is {_shown(new[last])} here"
            continue
        values = stored["sweep"].get(name, [old[last]])
        if name == "receiver.cancellation" and None in (new[last], *values):
            continue  # it follows other keys, and users.csv has it for each point
        users = len(scenario.antennas.users)  # a sweep's one value serves them all
        if not any(new[last] in (value, [value] * users) for value in values):
            was = f"swept over {shown(values)}" if name in stored["sweep"] else _shown(old[last])
            yield f"{name} is {was} there and {_shown(new[last])} here"


def _shown(value: Any) -> str:
    return "not set" if value is None else shown(value)


def _files(scenario: Scenario, points: list[Point]) -> Iterator[tuple[str, str, Any]]:
    """For each channel from a file: a key for the settings that it is read with, its path, and what it holds."""
    of_curves = {id(point.channel): point for point in points if point.scenario.channel.model == "file"}.values()
    several = "channel.path" in scenario.sweep or len({point.scenario.channel.path for point in of_curves}) > 1
    for point in of_curves:
        tables = point.scenario.to_dict()
        path = tables["channel"]["path"]
        settings = [tables[name] for name in ("direction", "antennas", "csi")] + [tables["channel"] | {"noise_dbm": 0}]
        for named in (path,) if several else (path, None):  # a file may be moved
            settings[-1]["path"] = named
            yield json.dumps(settings, sort_keys=True), path, as_stored(point.channel.identity())


def _changed_files(stored: dict[str, Any], scenario: Scenario, points: list[Point]) -> list[str]:
    """The paths that give other draws than before, although they are read in the same way."""
    known = {_way_of_reading(key): content["draws_sha256"] for key, content in stored.items()}
    now = ((_way_of_reading(key), path, content["draws_sha256"]) for key, path, content in _files(scenario, points))
    return sorted({path for way, path, digest in now if known.get(way, digest) != digest})


def _way_of_reading(key: str) -> str:
    """The settings in a key that decide the draws. An older store lacks the later ones."""
    _, antennas, _, channel = json.loads(key)
    chosen = [channel.get(name, KEYS[f"channel.{name}"].default) for name in _READ_WITH]
    return json.dumps([antennas, chosen], sort_keys=True)
