"""Run several benchmarks, each in a process of its own."""

import subprocess
import sys


def run_all(names: list[str]) -> None:
    """Exits with 1 if any of them misses a target."""
    missed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            missed.append(name)
    sys.exit(f"\nA target was missed in: {', '.join(missed)}" if missed else 0)
