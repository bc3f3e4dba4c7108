"""Whole slots against Sionna's PUSCH chain, and how time and memory grow with the band."""

import json
import subprocess
import sys

import numpy as np

import linksim
from benchmarks.speed.sionna_pusch import Pusch, compiled
from benchmarks.speed.timing import in_turn, times_the_first
from benchmarks.validation.slot import POINTS, pusch

TARGET, MOST_MB, MOST_GROWTH = 50, 1000, 1.3
FRAMES, ROUNDS = 8192, 5  # a run's set-up and tables count too, and take about 25 ms
THEIR_BATCH, THEIR_BATCHES = 4, 32  # batches of 16 frames are no faster
WIDE_FRAMES = {24: 4096, 106: 1024, 273: 512}  # by resource blocks. Channels are drawn for 512 frames at a time

_PEAK = """
import json, re, sys, linksim
linksim.run(json.loads(sys.argv[1]), workers=1)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def against_sionna(link: Pusch) -> bool:
    snr_db, send, lost, results = POINTS[link][-1], compiled(link, THEIR_BATCH), [], []
    seconds = in_turn(
        lambda: lost.extend(send(snr_db) for _ in range(THEIR_BATCHES)),
        lambda: results.append(linksim.run(pusch(link, "ls", [snr_db], FRAMES), workers=1)),
        lambda: linksim.run(pusch(link, "lmmse", [snr_db], FRAMES), workers=1),
        rounds=ROUNDS,
    )
    frame_us = seconds / [THEIR_BATCH * THEIR_BATCHES, FRAMES, FRAMES] * 1e6
    (theirs, ours, lmmse), ratio = np.median(frame_us, axis=0), 1 / times_the_first(frame_us)[1]
    cells = f"{theirs:,.0f} | {np.mean(lost):.2f} | {ours:.0f} | {results[0].users.bler.mean():.2f}"
    print(f"| {', '.join(map(str, link))} | {cells} | {ratio:.0f} | {TARGET} | {lmmse:.0f} |", flush=True)
    return bool(ratio >= TARGET)


def over_the_band() -> bool:
    print("\n| resource blocks | µs a frame | µs a resource block | peak MB |\n|---|---|---|---|")
    runs = [pusch(Pusch(1, 2, blocks, 16), "lmmse", [8.5], frames) for blocks, frames in WIDE_FRAMES.items()]
    seconds = in_turn(*(lambda keys=keys: linksim.run(keys, workers=1) for keys in runs), rounds=ROUNDS)
    block_us = seconds / [blocks * frames for blocks, frames in WIDE_FRAMES.items()] * 1e6
    met = times_the_first(block_us)[-1] < MOST_GROWTH
    for blocks, keys, spent_us in zip(WIDE_FRAMES, runs, np.median(block_us, axis=0), strict=True):
        peak_mb = int(subprocess.check_output([sys.executable, "-c", _PEAK, json.dumps(keys)])) / 1024
        print(f"| {blocks} | {spent_us * blocks:,.0f} | {spent_us:.1f} | {peak_mb:.0f} |", flush=True)
        met &= peak_mb < MOST_MB
    return bool(met)


def main() -> bool:
    print("| link | Sionna, µs a frame | its BLER | linksim, µs a frame | its BLER | ratio | target | `lmmse`, µs |")
    print("|---" * 8 + "|")
    return all([*map(against_sionna, POINTS), over_the_band()])


if __name__ == "__main__":
    sys.exit(not main())
