"""Counts become tables. They need the stored records alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from linksim.link.counting import OUTAGE_KINDS
from linksim.link.ideal.finite_length import FINITE_KINDS
from linksim.montecarlo.job import FIRST_PREFIX, Counts, Record
from linksim.numerics.arrays import Array, Ints, Real
from linksim.scenario.resolve.open_scheme_keys import as_typed
from linksim.statistics.estimators import estimates_of
from linksim.statistics.harq import HarqEstimates
from linksim.statistics.pairing import Pairing
from linksim.statistics.plain import Estimates, ratio
from linksim.studies.required_snr import SPARE, cost_table

_MOST_PAIRS = 10_000  # of stages at a point. With more, propagation.csv leaves out those without errors

Columns = dict[str, Any]  # each an array over the rows, or one value for all of them


def users_of(record: Record) -> list[int]:
    return list(range(1, len(record.meta["delivers"]) + 1))


def _stage_names(record: Record) -> tuple[Columns, Ints]:
    """The naming columns of every stage, and the stages that are decoded."""
    receiver, user, stream, decoded = np.array(record.meta["stages"], dtype=np.int64).T
    return {"receiver": receiver, "user": user, "stream": stream}, np.flatnonzero(decoded)


def _codes(record: Record, own: Ints) -> Array:
    """(row,) the codes of each row's stages, as text."""
    by_stage = np.array(record.meta["codes"], dtype=object)
    return np.array(["; ".join(dict.fromkeys(by_stage[row > 0][::-1])) for row in own], dtype=object)


def _shared_columns(record: Record, found: Estimates, own: Ints) -> Columns:
    """The columns that stages and users share, each row over the stages `own` (row, stage)."""
    sums = found.sums
    return {
        **{kind: found.outage(kind, own) for kind in ("sic_outage", "chain_outage", *FINITE_KINDS)},
        "off": (1.0 - ratio(own @ found.sent_blocks, found.weight * own.sum(axis=1))).round(12) + 0.0,
        "ber": ratio(own @ sums["bit_errors"], own @ sums["bits"]),
        "code": _codes(record, own),
    }


def _causes(counts: Counts) -> Columns:
    """(stage,) block errors by their cause."""
    residue, own_user, other_user, both = counts["induced_by"].T
    induced = counts["induced_by"].sum(axis=1)
    own_errors = np.maximum(counts["block_errors"] - induced, 0)
    return {
        "own_errors": own_errors,
        "induced_errors": induced,
        "induced_by_self": own_user,
        "induced_by_sic": other_user,
        "induced_by_both": both,
        "induced_by_residue": residue,
        "estimate_errors": counts["estimate_errors"],
        "genie_only_errors": np.maximum(counts["genie_errors"] - own_errors, 0),
        "undetected_errors": counts["undetected_errors"],
    }


def _undefined(record: Record) -> tuple[str, ...]:
    """The prefixes of the columns that have no meaning at this point."""
    if record.meta["target_bler"] is not None:  # a stream is left off where it would be in outage
        return ("sic_outage", "chain_outage", *FINITE_KINDS)
    if not record.meta["has_bits"]:
        return ("ber", "genie_ber", "bits", "bit_errors", "detections", "decoder_iterations")
    return () if estimates_of(record).has_outage else (*OUTAGE_KINDS, *FINITE_KINDS, "ideal_")


def _without_undefined(record: Record, columns: Columns) -> Columns:
    undefined = _undefined(record)
    return columns | {name: np.full(len(columns["user"]), np.nan) for name in columns if name.startswith(undefined)}


def _streams(record: Record) -> Columns:
    found, (names, decoded) = estimates_of(record), _stage_names(record)
    counts, sums, stages = found.counts, found.sums, len(names["user"])
    low, high = found.stage_interval()
    columns = names | {
        "frames": np.full(stages, found.frames),
        "blocks": counts["blocks"],
        "block_errors": counts["block_errors"],
        "bler": ratio(sums["block_errors"], sums["blocks"]),
        "bler_low": low,
        "bler_high": high,
        "genie_errors": counts["genie_errors"],
        "bit_errors": counts["bit_errors"],
        "outage": found.outage("outage", np.eye(stages, dtype=np.int64)),
        "bits": counts["bits"],
        **_causes(counts),
        **_shared_columns(record, found, np.eye(stages, dtype=np.int64)),
        **found.per_frame({name: sums[name] for name in ("blocks", "block_errors", "genie_errors")} | _causes(sums)),
    }
    return {name: values[decoded] for name, values in columns.items()}


def _ends(name: str, interval: Real, unit: str = "") -> Columns:
    return {f"{name}_low{unit}": interval[0], f"{name}_high{unit}": interval[1]}


def _streams_and_choices(record: Record) -> Columns:
    columns, chosen = {"streams": np.array(record.meta["streams"])}, record.meta["chosen"]
    return columns | ({"chosen": np.array(as_typed(chosen), dtype=object)} if chosen else {})


def _power(record: Record, found: Estimates) -> Columns:
    sums = found.sums
    frames, tx_mw = sums.get("power:frames", np.nan), np.array(record.meta["tx_mw"], dtype=float)
    infeasible = sums.get("power:infeasible", 0.0) / frames
    unmet = found.power_interval("power:infeasible") if "power:infeasible" in sums else np.full(2, infeasible)
    columns = {
        "spent_mw": tx_mw * found.power_mean("power:spent"),
        **_ends("spent", tx_mw * found.power_interval("power:spent"), "_mw"),
        "infeasible": infeasible,
        **_ends("infeasible", unmet),
    }
    if "power:fair_bpcu" in sums:
        columns["fair_bpcu"] = found.power_mean("power:fair_bpcu")
        columns |= _ends("fair", found.power_interval("power:fair_bpcu"), "_bpcu")
    if "power:feasible" in sums:
        lost, sent = sums["power:feasible"] @ found.own.T
        # Under HARQ a block spans frames, of which only some may be feasible.
        feasible_bler = np.nan if isinstance(found, HarqEstimates) else ratio(lost, sent)
        columns |= {"feasible_bler": feasible_bler, "margin_db": (sums["power:margin_db"] / frames).round(9)}
    return columns


def _estimate_mse(record: Record, found: Estimates) -> Columns:
    """In a slot: on the user's own streams, each weighted by its power."""
    if "resource_blocks" not in record.meta:
        return {}
    return {"estimate_mse": np.nan_to_num(ratio(*(found.own @ found.sums["estimate_miss"]).T))}


def _users(record: Record) -> Columns:
    found, meta = estimates_of(record), record.meta
    counts, sums, own = found.counts, found.sums, found.own
    symbols = meta["frame_symbols"]
    goodput_low, goodput_high = found.delivered_interval() / symbols
    (low, high), (genie_low, genie_high) = found.bler_interval(), found.bler_interval(genie=True)
    ber_low, ber_high = found.ber_interval()
    return {
        "user": np.array(found.users),
        "frames": found.frames,
        "frame_errors": counts["frame_errors"],
        "blocks": own @ counts["blocks"],
        "block_errors": own @ counts["block_errors"],
        "bler": found.rate("block_errors", "blocks"),
        "bler_low": low,
        "bler_high": high,
        "genie_errors": own @ counts["genie_errors"],
        "genie_frame_errors": np.array([counts[f"genie_frames_{user}"][:, 1:].sum() for user in found.users]),
        "outage": found.outage("outage", own),
        "goodput_bpcu": found.delivered_bits() / symbols,
        "gaussian_bpcu": sums["gaussian_bpcu"] / found.weight,
        "genie_bler": found.rate("genie_errors", "blocks"),
        "genie_bler_low": genie_low,
        "genie_bler_high": genie_high,
        "genie_goodput_bpcu": found.delivered_bits(genie=True) / symbols,
        "undetected_errors": own @ counts["undetected_errors"],
        **_shared_columns(record, found, own),
        "bits": own @ counts["bits"],
        "bit_errors": own @ counts["bit_errors"],
        "ber_low": ber_low,
        "ber_high": ber_high,
        "genie_ber": found.rate("genie_bit_errors", "bits"),
        **_ends("genie_ber", found.genie_ber_interval()),
        "goodput_low_bpcu": goodput_low,
        "goodput_high_bpcu": goodput_high,
        **{
            name: sums[name] / found.weight
            for name in ("decodes", "serial_decodes", "detections", "decoder_iterations")
        },
        **{name: np.array(meta.get(name), dtype=float) for name in ("payload_bpcu", "ebn0_db")},
        **{name: np.array(values, dtype=float) for name, values in meta["closed_forms"].items()},
        **{name: end for kind in OUTAGE_KINDS for name, end in _ends(kind, found.outage_interval(kind)).items()},
        **{name: end for kind in FINITE_KINDS for name, end in _ends(kind, found.finite_interval(kind)).items()},
        "cancellation": np.array(meta["cancellation"], dtype=object),
        **found.user_columns(),
        **_streams_and_choices(record),
        **_power(record, found),
        **_estimate_mse(record, found),
    }


def _propagation(record: Record) -> Columns:
    found, (names, decoded) = estimates_of(record), _stage_names(record)
    receiver = names["receiver"]
    pairs = receiver[decoded, None] == receiver[decoded]
    first, stage = (decoded[index] for index in np.nonzero(pairs if "any_order" in record.meta else np.triu(pairs)))
    if len(first) > _MOST_PAIRS:
        # A stage keeps the row with itself, so that every point and stage is still in the table.
        kept = (first == stage) | (found.counts["after_first"][first, stage] > 0)
        first, stage = first[kept], stage[kept]

    def errors(counts: Counts) -> Columns:
        after, induced = counts["after_first"], counts["induced_after_first"]
        return {
            "first_errors": after[first, first],
            "errors": after[first, stage],
            "induced_errors": induced[first, stage],
        }

    return {
        "receiver": receiver[first],
        "first_user": names["user"][first],
        "first_stream": names["stream"][first],
        "user": names["user"][stage],
        "stream": names["stream"][stage],
        **errors(found.counts),
        **found.per_frame(errors(found.sums)),
    }


def _residual(record: Record) -> Columns:
    found, (names, _) = estimates_of(record), _stage_names(record)
    overall, given_error = ratio(found.sums["residual"], found.sums["residual_blocks"]).T

    def blocks(counts: Counts) -> Columns:
        return dict(zip(("blocks", "failed_decodes"), counts["residual_blocks"].T, strict=True))

    return names | {
        **blocks(found.counts),
        **found.per_frame(blocks(found.sums)),
        "residual": overall,
        "residual_given_error": given_error,
        "estimate_residual": np.nan_to_num(ratio(*found.sums["estimate_miss"].T)),
        "model_residual": record.meta["residual_factor"],
    }


def _failed_streams(record: Record) -> Columns:
    found = estimates_of(record)
    sizes = found.own.sum(axis=1) + 1

    def frames(counts: Counts) -> Columns:
        names = ("frames", "genie_frames")
        return {name: np.concatenate([counts[f"{name}_{user}"].sum(axis=0) for user in found.users]) for name in names}

    return {
        "user": np.repeat(found.users, sizes),
        "failed_streams": np.concatenate([np.arange(size) for size in sizes]),
        **frames(found.counts),
        **found.per_frame(frames(found.sums)),
    }


def _failed_frames(record: Record) -> Columns:
    numbers = [record.counts[f"{FIRST_PREFIX}failed_{user}"] for user in users_of(record)]
    return {"user": np.repeat(users_of(record), [len(frames) for frames in numbers]), "frame": np.concatenate(numbers)}


def _harq(record: Record) -> Columns:
    """A point without HARQ, in a sweep with it, has one transmission."""
    if isinstance(found := estimates_of(record), HarqEstimates):
        return found.by_transmission()
    users = _users(record)
    same = ("blocks", "block_errors", "bler", "bler_low", "bler_high", "genie_bler", "outage", "sic_outage")
    induced = {"induced_errors": found.own @ found.counts["induced_by"].sum(axis=1), "buffer_errors": 0}
    once = {"user": users["user"], "transmission": 1} | {name: users[name] for name in same}
    return once | {"stream_bler": users["bler"]} | induced


def _users_beside_harq(record: Record) -> Columns:
    """In a sweep with HARQ, a point without it gets the same columns, for one transmission."""
    users = _users(record)
    once = dict.fromkeys(("mean_transmissions", "mean_transmissions_low", "mean_transmissions_high"), 1.0)
    once |= {"genie_mean_transmissions": 1.0, "ideal_mean_transmissions": 1.0}
    ideal_bpcu = users["payload_bpcu"] * (1 - users["outage"]) * (1 - users["off"]) * record.meta["data_share"]
    return (
        users
        if "first_bler" in users
        else users | {"first_bler": users["bler"], **once, "ideal_goodput_bpcu": ideal_bpcu}
    )


def _table(records: list[Record], columns_of: Callable[[Record], Columns]) -> pd.DataFrame:
    parts = [_without_undefined(record, columns_of(record)) for record in records]
    sizes = [len(part["user"]) for part in parts]
    labels = pd.DataFrame([record.labels for record in records])
    # Only some points may have a column, such as a closed form.
    values = {
        name: np.concatenate([np.full(size, part.get(name, np.nan)) for part, size in zip(parts, sizes, strict=True)])
        for name in dict.fromkeys(name for part in parts for name in part)
    }
    return pd.DataFrame({name: column.array.repeat(sizes) for name, column in labels.items()} | values)


def cost_of(records: list[Record], users: pd.DataFrame, scenario: dict[str, Any]) -> pd.DataFrame:
    pairing = np.concatenate([estimates_of(record).pairing() for record in records], axis=1)
    users = users.assign(**dict(zip(Pairing._fields, pairing, strict=True)))
    users[SPARE] = np.concatenate([estimates_of(record).spare_db() for record in records])
    # Adaptation holds the BLER level, so where such a curve crosses a target is chance.
    fixed = [record.meta["target_bler"] is None for record in records for _ in users_of(record)]
    return cost_table(users[fixed], list(records[0].labels), scenario)


def tables(records: list[Record]) -> dict[str, pd.DataFrame]:
    makers = {
        "streams": _streams,
        "users": _users,
        "propagation": _propagation,
        "residual": _residual,
        "failed_streams": _failed_streams,
        "failed_frames": _failed_frames,
    }
    if any("harq:trials" in record.counts for record in records):
        makers |= {"users": _users_beside_harq, "harq": _harq}
    return {name: _table(records, maker) for name, maker in makers.items()}
