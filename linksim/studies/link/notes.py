"""What the reader of a link's tables should know."""

import numpy as np

from linksim.montecarlo.intervals import clustered
from linksim.montecarlo.job import Record


def _misses_target(record: Record) -> bool:
    target = record.meta["target_bler"]
    return target is not None and any(clustered(record.counts[f"frames_{user}"])[0] > target for user in (1, 2))


def _has_idle_streams(record: Record) -> bool:
    decoded = np.array([stage[-1] for stage in record.meta["stages"]])
    return bool((record.counts["blocks"][decoded] < record.trials).any())


def _mistakes_streams(record: Record) -> bool:
    """Chance gets one wrong block in 2^16 past the CRC."""
    undetected, errors = (record.counts[name].sum() for name in ("undetected_errors", "block_errors"))
    return bool(undetected >= 5 + errors / 1000)


def notes(records: list[Record]) -> list[str]:
    on_channels = (
        note for record in records for note, frames in record.meta["channel_notes"].items() if record.trials >= frames
    )
    found = list(dict.fromkeys(on_channels))
    of_all = f"of {len(records)} points"
    if idle := sum(map(_has_idle_streams, records)):
        found.append(f"Streams were off in some frames at {idle} {of_all}. BLER counts only the blocks that were sent.")
    if missed := sum(map(_misses_target, records)):
        found.append(
            f"Adaptation misses coding.target_bler at {missed} {of_all}: its AWGN thresholds do not fit this channel "
            "or receiver. Lower the target to leave more margin."
        )
    if mistaken := sum(map(_mistakes_streams, records)):
        found.append(
            f"Many wrong blocks passed the CRC at {mistaken} {of_all} (undetected_errors). Streams are not scrambled, "
            "so a decoder can lock on to a stronger stream with the same code. Give such streams different code rates."
        )
    if unconverged := sum(int(record.counts["unconverged"]) for record in records):
        found.append(f"The power solver did not converge on {unconverged:,} draws; its best powers were used.")
    if gaps := [each.counts["solver_gap_bpcu"] / each.trials for each in records if "solver_gap_bpcu" in each.counts]:
        found.append(f"The polyblock certifies its powers to {max(gaps):.4f} bpcu, as a mean at the worst point.")
    return found
