"""Whole slots against Sionna's PUSCH chain, and how time and memory grow with the band."""

import json
import subprocess
import sys

import numpy as np

import linksim
from benchmarks.speed.sionna_pusch import Pusch, compiled
from benchmarks.speed.timing import in_turn
from benchmarks.validation.slot import POINTS, pusch

TARGET, MOST_MB, MOST_GROWTH = 50, 1000, 1.3
FRAMES, ROUNDS = {4: 16384, 24: 8192}, 3  # by resource blocks. A run's set-up and tables count, and take about 25 ms
THEIR_BATCH, THEIR_BATCHES = 4, 16  # batches of 16 frames are no faster
WIDE_BLOCKS, BAND_WORK = (24, 106, 273), 24 * 1024  # the second is resource blocks times frames

_PEAK = """
import json, re, sys, linksim
linksim.run(json.loads(sys.argv[1]), workers=1)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def against_sionna(link: Pusch) -> bool:
    snr_db, send, lost, results = POINTS[link][-1], compiled(link, THEIR_BATCH), [], []
    frames = FRAMES[link.resource_blocks]
    seconds = in_turn(
        lambda: lost.extend(send(snr_db) for _ in range(THEIR_BATCHES)),
        lambda: results.append(linksim.run(pusch(link, "ls", [snr_db], frames), workers=1)),
        lambda: linksim.run(pusch(link, "lmmse", [snr_db], frames), workers=1),
        rounds=ROUNDS,
    )
    theirs, ours, lmmse = seconds.min(axis=0) / [THEIR_BATCH * THEIR_BATCHES, frames, frames] * 1e6
    cells = f"{theirs:,.0f} | {np.mean(lost):.2f} | {ours:.0f} | {results[0].users.bler.mean():.2f}"
    print(f"| {', '.join(map(str, link))} | {cells} | {theirs / ours:.0f} | {TARGET} | {lmmse:.0f} |", flush=True)
    return theirs / ours >= TARGET


def over_the_band() -> bool:
    print("\n| resource blocks | µs a frame | µs a resource block | peak MB |\n|---|---|---|---|")
    runs = [pusch(Pusch(1, 2, blocks, 16), "lmmse", [8.5], BAND_WORK // blocks) for blocks in WIDE_BLOCKS]
    seconds = in_turn(*(lambda keys=keys: linksim.run(keys, workers=1) for keys in runs), rounds=ROUNDS).min(axis=0)
    met = seconds[-1] < MOST_GROWTH * seconds[0]
    for blocks, keys, spent in zip(WIDE_BLOCKS, runs, seconds, strict=True):
        longer = json.dumps(keys | {"stop.frames": 512})
        peak_mb = int(subprocess.check_output([sys.executable, "-c", _PEAK, longer])) / 1024
        frame_us = spent / keys["stop.frames"] * 1e6
        print(f"| {blocks} | {frame_us:,.0f} | {frame_us / blocks:.1f} | {peak_mb:.0f} |", flush=True)
        met &= peak_mb < MOST_MB
    return bool(met)


def main() -> bool:
    print("| link | Sionna, µs a frame | its BLER | linksim, µs a frame | its BLER | ratio | target | `lmmse`, µs |")
    print("|---" * 8 + "|")
    return all([*map(against_sionna, POINTS), over_the_band()])


if __name__ == "__main__":
    sys.exit(not main())
