"""The examples of docs/channels.md and docs/channel-files.md."""

import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import linksim
from linksim.phy.sionna_adapter.runtime import load
from linksim.scenario import expand, from_dict
from tests.channels.unordered import same_draws

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


(REGISTERING,) = blocks("channels.md", "python")
(ARRAYS,) = blocks("channel-files.md", "python")
FIRST, SIONNA_DOWN, SIONNA_UP, DEEPMIMO, DEEPMIMO_MATLAB, QUADRIGA, H5WRITE = map(
    tomllib.loads, blocks("channel-files.md", "toml")
)


def read(recipe, file, frames, **changes):
    """The recipe's point, and each user's (frame, subcarrier, M, N)."""
    Path(file).rename(Path(file).with_name(recipe["channel"]["path"]))
    (point,) = expand(from_dict(FIRST | recipe | changes, Path(file).parent), "run")
    return point, np.reshape(point.channel.unit(1, 0, frames)(point.snr).true.h, (2, frames, -1, 2, 6))


def test_the_first_scenario_shows_what_the_page_says():
    shown = str(linksim.check(from_dict(FIRST, ROOT / "scenarios")))
    quoted = re.search(r"\n    channels .*?\n\n", (ROOT / "docs/channel-files.md").read_text("utf-8"), re.DOTALL)[0]
    assert " ".join(quoted.split()) in " ".join(shown.split())


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_sionnas_recipe_gives_what_sionna_would_receive(tmp_path, gaussian, direction):
    load()
    from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel, RayleighBlockFading
    from sionna.phy.ofdm import ResourceGrid

    down = direction == "downlink"
    ends = (2, 2, 1, 6) if down else (1, 6, 2, 2)
    h_freq = GenerateOFDMChannel(RayleighBlockFading(*ends), ResourceGrid(3, 4, 30e3))(5)
    h_freq *= gaussian(*h_freq.shape)  # another value on each symbol and subcarrier
    sent = gaussian(5, *ends[2:], 3, 4).astype(np.complex64)
    received = ApplyOFDMChannel()(sent, h_freq).numpy()[..., 0, :]
    np.save(tmp_path / "h.npy", h_freq if down else np.conj(h_freq))
    point, h = read(SIONNA_DOWN if down else SIONNA_UP, tmp_path / "h.npy", 5, direction=direction)
    h = h[:, np.argsort(point.channel.fading.places_in(1, range(5)))]
    if down:
        assert np.allclose(np.einsum("kdsmn,dns->dkms", h, sent[:, 0, :, 0]), received, atol=1e-4)
    else:
        assert np.allclose(np.einsum("kdsmn,dkms->dns", h.conj(), sent[..., 0, :]), received[:, 0], atol=1e-4)


@pytest.mark.parametrize("form", ["npy", "classic", "v7.3"])
def test_deepmimos_recipe_gives_each_position_its_path_loss(save, gaussian, form):
    """DeepMIMO divides the paths' power by its 512 subcarriers. The page has 30 dBm, and -100 dBm in the band."""
    true = gaussian(20, 2, 6, 8) * np.logspace(-6, -4, 20)[:, None, None, None]
    h = true / np.sqrt(512)
    cell = [{"user": [{"channel": matrices, "loc": np.ones((1, 3))} for matrices in h], "loc": np.zeros((1, 3))}]
    file = save(form, DeepMIMO_dataset=h if form == "npy" else cell)["path"]
    point, found = read(DEEPMIMO if form == "npy" else DEEPMIMO_MATLAB, file, 1)
    for snr, fading, position in zip(point.snr, found, (2, 16), strict=True):
        assert np.allclose(np.sqrt(snr) * fading[0], 10 ** (130 / 20) * true[position].transpose(2, 0, 1), rtol=2e-3)


@pytest.mark.parametrize("snapshots", [1, 9])
def test_quadrigas_recipe(save, gaussian, snapshots):
    h = 1e-5 * gaussian(2, 2, 6, 12, snapshots)
    point, found = read(QUADRIGA, save("classic", H1=h[0].squeeze(), H2=h[1].squeeze())["path"], snapshots)
    expected = 10 ** (130 / 20) * h[1].transpose(3, 2, 0, 1)
    assert same_draws([np.sqrt(point.snr[1]) * found[1]], [expected], snapshots, rtol=1e-6)


def test_h5writes_recipe(save, gaussian):
    h = gaussian(2, 6, 2, 9)  # as MATLAB shows it
    point, found = read(H5WRITE, save("h5", H_r=h.real.T, H_i=h.imag.T)["path"], 9)
    assert same_draws(found, h.transpose(2, 3, 0, 1), 9)


def test_the_arrays_example_runs(capsys):
    exec(ARRAYS, {})
    assert "gain_db" in capsys.readouterr().out


def test_the_script_makes_the_bundled_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs/examples/channel_file.py"))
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
