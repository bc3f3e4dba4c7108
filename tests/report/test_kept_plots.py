"""When a run draws its plots, and who draws them."""

import contextlib
import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Future
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest
from matplotlib.figure import Figure

import linksim
from linksim.cli import commands
from linksim.montecarlo.workers import Processes
from linksim.report.figures import plots
from linksim.report.folder import files, plot_digest, rendering, shared_drawing

VERSION = metadata.version
SMALL = {"sweep.snr_db": [5, 10], "stop.frames": 20, "coding.symbols": 64}


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """The formats saved so far. A folder gets only its main figure, which is built but not drawn."""
    saved = []

    def save(figure, file, format, **options):
        saved.append(format)
        file.write(os.urandom(30))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "savefig", save)
    monkeypatch.setattr(rendering, "_fix_layout", lambda figure: None)
    monkeypatch.setattr(plots, "_names", lambda runs, choice: iter(["bler"]))
    return saved


def run(**changes):
    return linksim.run(linksim.load("siso-noma", SMALL | changes), out="out", workers=1)


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).glob("[!.]*") if file.name != "store.sqlite"}


def test_a_finished_folder_is_not_drawn_again(drawn):
    run()
    before = contents("out")
    Path("out/users.csv").unlink()
    run()
    assert drawn == ["png", "pdf"] and contents("out") == before


CHANGES = {
    "more frames": lambda patch: {"stop.frames": 21},
    "a title": lambda patch: {"title": "new"},
    "a missing plot": lambda patch: Path("out/bler.pdf").unlink(),
    "a missing page": lambda patch: Path("out/report.html").unlink(),
    "an emptied plot": lambda patch: Path("out/bler.tex").write_text("") or {},
    "a missing listing": lambda patch: Path("out/.plots.sha256").unlink(),
    "a setting": lambda patch: patch.setitem(matplotlib.rcParams, "lines.linewidth", 3),
    "Matplotlib": lambda patch: patch.setattr(
        metadata, "version", lambda name: "99" * (name == "matplotlib") or VERSION(name)
    ),
    "linksim": lambda patch: patch.setattr(plot_digest, "_SOURCE", "other"),
}


@pytest.mark.filterwarnings("ignore:.*is your own")
@pytest.mark.parametrize("change", CHANGES)
def test_plots_are_drawn_again_after(drawn, monkeypatch, change):
    run()
    run(**CHANGES[change](monkeypatch) or {})
    assert len(drawn) == 4


def test_an_edited_plot_stays_and_its_name_comes_back_once_it_is_free(drawn):
    run()
    Path("out/bler.png").write_text("mine")
    for _ in range(2):
        with pytest.warns(UserWarning, match="bler.linksim.png"):
            run()
    assert Path("out/bler.png").read_text() == "mine"
    assert len(drawn) == 4  # once more, to put linksim's own beside it
    Path("out/bler.png").unlink()
    run()
    assert Path("out/bler.png").exists() and not Path("out/bler.linksim.png").exists()


def test_plots_that_rest_on_installed_fonts_are_never_kept(drawn):
    run(title="漢"), run(title="漢")
    assert len(drawn) == 4


def test_the_summary_is_out_before_the_plots_are_begun(drawn, monkeypatch):
    with Path("printed").open("w") as buffered:
        monkeypatch.setattr(sys, "stdout", buffered)
        monkeypatch.setattr(files, "write_plots", lambda *_, **options: drawn.append(Path("printed").read_text()) or [])
        commands.run("siso-noma", "out", 1, settings=["stop.frames=20", "sweep.snr_db=[5]"])
    assert drawn[0].startswith(Path("out/summary.txt").read_text())


def test_another_process_draws_the_same_bytes(swept, monkeypatch):
    names, drawn_here, draw = plots.of_folder([swept]), [], plots.pages
    monkeypatch.setattr(plots, "pages", lambda runs, name: drawn_here.append(name) or draw(runs, name))
    with contextlib.closing(Processes(1)) as pool:
        found = shared_drawing.all_pages([swept], pool)
    assert [page.picture.stem for page in found] == names and drawn_here == names[1::2]
    assert found[0].contents == rendering.pages([swept], "bler")[0].contents


def test_a_folders_pdf_is_the_same_with_a_damaged_font_in_the_cache(swept, monkeypatch, tmp_path):
    monkeypatch.setenv("LINKSIM_CACHE", str(tmp_path))
    before = rendering.pages([swept], "bler")[0].contents["bler.pdf"]
    (font,) = tmp_path.glob("*.ttf")
    (other := tmp_path / "other").mkdir()
    (other / font.name).write_bytes(font.read_bytes()[:1000])
    monkeypatch.setenv("LINKSIM_CACHE", str(other))
    assert rendering.pages([swept], "bler")[0].contents["bler.pdf"] == before
    assert before.count(b"/FontFile2") == 1 and b"DejaVuSans" in before


def test_figures_of_a_process_that_died_are_drawn_here(swept, monkeypatch):
    monkeypatch.setattr(rendering, "pages", lambda runs, name: [name])
    (lost := Future()).set_exception(BrokenExecutor())
    pool = SimpleNamespace(count=lambda: 1, call=lambda *task: lost)
    assert shared_drawing.all_pages([swept], pool) == plots.of_folder([swept])


def test_drawing_imports_no_kernels():
    script = "import sys, linksim.report.folder.rendering; print(*{'numba', 'scipy'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()
