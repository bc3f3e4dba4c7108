"""The link against a plain Sionna script, and its variants against the default. Run it on an idle machine."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter

import psutil

import linksim
from benchmarks import sionna_script

ROUNDS = 3  # the best one counts, on both sides
BASELINE_BATCHES = (16, 64, 256)
VARIANTS = {  # name -> settings, and the least share of the default that it must keep
    "soft cancellation": ({"receiver.cancellation": "soft"}, 1 / 3),
    "joint demapper": ({"receiver.demapper": "joint"}, 1 / 3),
    "adaptive": ({"coding.adaptive": True}, 1 / 3),
    "adaptive, optimal power": ({"coding.adaptive": True, "power.allocation": "optimal"}, 1 / 3),
    "12 fades a codeword": ({"channel.blocks": 12}, 1 / 2),
    "balanced power": ({"power.allocation": "balanced"}, 0),
    "three passes": ({"receiver.passes": 3}, 0),
}


def scenario(direction: str, frames: int, settings: dict | None = None) -> dict:
    """Downlink (4,4,6) at 10 dB, or uplink (2,2,4) at 8 dB, with the default coding."""
    users, bs, snr_db = ([4, 4], 6, 10) if direction == "downlink" else ([2, 2], 4, 8)
    keys = {"antennas.users": users, "antennas.bs": bs, "sweep.snr_db": [snr_db], "stop.frames": frames}
    return {"direction": direction, "stop.errors": frames + 1} | keys | (settings or {})


def best_run(keys: dict, workers: int = 1) -> tuple[float, linksim.Result]:
    """Seconds a frame of the whole `linksim.run` call, engine and tables included, once all is loaded."""
    linksim.run(keys | {"stop.frames": 4096}, workers=workers, progress=False)
    runs = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        result = linksim.run(keys, workers=workers, progress=False)
        runs.append(((time.perf_counter() - start) / keys["stop.frames"], result))
    return min(runs, key=lambda run: run[0])


@functools.cache
def default_run(direction: str) -> tuple[float, linksim.Result]:
    return best_run(scenario(direction, 40_960))


def against_sionna() -> bool:
    print("| link | Sionna script, µs a frame | its BLER | linksim, µs a frame | its BLER | ratio | target |")
    print("|---|---|---|---|---|---|---|")
    met = True
    for direction, snr_db, target in (("downlink", 10, 40), ("uplink", 8, 25)):
        ours, result = default_run(direction)
        baselines = [sionna_script.time_link(direction, snr_db, batch, 768) for batch in BASELINE_BATCHES]
        theirs, their_bler = (
            min(seconds for seconds, _ in baselines),
            sum(bler for _, bler in baselines) / len(baselines),
        )
        cells = f"{theirs * 1e6:,.0f} | {their_bler:.3f} | {ours * 1e6:.1f} | {result.streams['bler'].mean():.3f}"
        print(f"| {direction} | {cells} | {theirs / ours:.0f} | {target} |", flush=True)
        met &= theirs / ours >= target
    return met


def blocks() -> bool:
    times = [Counter(default_run(direction)[1].effort.block_seconds) for direction in ("downlink", "uplink")]
    print("| block | downlink, µs a frame | uplink |\n|---|---|---|")
    for block, _ in times[0].most_common():
        print(f"| {block} | " + " | ".join(f"{each[block] / 40_960 * 1e6:.1f}" for each in times) + " |")
    share = max(each["propagation counts"] / each.total() for each in times)
    print(f"\nThe propagation counts take at most {share:.1%} of a run; the limit is 5%.")
    return share < 0.05


def variants() -> bool:
    def bits_a_second(seconds: float, result: linksim.Result) -> float:
        return result.streams["bits"].sum() / result.effort.computed_trials / seconds

    print("| variant | downlink: share of the default's decoded bits a second | uplink | target |\n|---|---|---|---|")
    met = True
    for name, (settings, target) in VARIANTS.items():
        shares = [
            bits_a_second(*best_run(scenario(direction, 10_240, settings))) / bits_a_second(*default_run(direction))
            for direction in ("downlink", "uplink")
        ]
        print(f"| {name} | {shares[0]:.2f} | {shares[1]:.2f} | {f'{target:.2f}' if target else ''} |", flush=True)
        met &= min(shares) >= target
    return met


def workers() -> bool:
    one, two = (best_run(scenario("downlink", 204_800), count)[0] for count in (1, 2))
    print(f"Two workers give {one / two:.2f} times one; the target is 1.8.")
    return one / two >= 1.8


def _command(frames: int) -> tuple[float, float]:
    """Seconds until `linksim run` reports its first finished point, and the most memory of any of its processes."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [
            "--set",
            "sweep.snr_db=[0, 10]",
            "--set",
            f"stop.frames={frames}",
            "--set",
            "stop.errors=1000000000",
        ]
        start, first, most = time.perf_counter(), 0.0, 0
        command = [sys.executable, "-m", "linksim", "run", "downlink-446", "--out", folder, *settings]
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            os.set_blocking(process.stderr.fileno(), False)
            while not first and process.poll() is None:
                most = max(most, *(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
                if b"Done" in (process.stderr.read() or b""):
                    first = time.perf_counter() - start
                time.sleep(0.05)
            os.set_blocking(process.stderr.fileno(), True)
            process.communicate()
    return first, most / 2**20


def start_up() -> bool:
    (first, small_mb), (_, large_mb) = _command(10_000), _command(200_000)
    print(f"A second run shows its first result after {first:.1f} s; the limit is 10 s.")
    print(f"The largest process holds {small_mb:.0f} MB at 10,000 frames a point and {large_mb:.0f} MB at 200,000.")
    return 0 < first < 10 and large_mb < 2048


def main() -> bool:
    results = []
    for part in (against_sionna, blocks, variants, workers, start_up):
        results.append(part())
        print(flush=True)
    return all(results)


if __name__ == "__main__":
    sys.exit(not main())
