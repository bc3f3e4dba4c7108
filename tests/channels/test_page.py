"""The examples of docs/channels.md."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.io import loadmat

ROOT = Path(__file__).parents[2]
REGISTERING, MAKING = re.findall(r"```python\n(.*?)```", (ROOT / "docs/channels.md").read_text("utf-8"), re.DOTALL)


def test_the_script_makes_the_bundled_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(MAKING, {})
    made, bundled = (loadmat(folder / "own-channel-file.mat") for folder in (tmp_path, ROOT / "scenarios"))
    assert all(np.allclose(made[name], bundled[name], atol=1e-6) for name in ("H1", "H2"))


def test_a_scripts_own_model_reaches_worker_processes(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        REGISTERING + "alone, shared = (linksim.run(scenario, workers=count).users for count in (1, 2))\n"
        "assert alone.equals(shared) and alone.block_errors.sum() > 0"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
