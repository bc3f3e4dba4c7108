"""Figures, checked with the programs that readers use: pdfLaTeX with pgfplots, and Chromium.

    python -m benchmarks.system.figures [FOLDER]    # keeps the PDFs and a screenshot of the report there

It also checks the text of each bundled scenario's main figure at column width, on a short real run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import linksim
from benchmarks.system.text_boxes import faults
from linksim.scenario import examples

AWKWARD = r"""\input{/dev/null} 5% $a_b$ & #1 ^^5c ~ <b> "é" `x' [1], α 下行 --"""
SISO = {"direction": "downlink", "antennas.bs": 1, "antennas.users": 1, "coding.symbols": 64, "stop.frames": 2000}
PAPER = r"""\documentclass{article}
\usepackage{standalone,pgfplots}
\usepgfplotslibrary{groupplots}
\begin{document}
\newsavebox{\drawn}\sbox{\drawn}{\input{column}\unskip}
\ifdim\wd\drawn>3.5in\errmessage{The figure is \the\wd\drawn\space wide, more than a column}\fi
\begin{figure}\usebox{\drawn}CAPTION\end{figure}
\end{document}
"""
BROWSER_FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
BROWSER_FLAGS += " --disable-component-update --disable-sync --window-size=1200,3600"


def compiles(path: Path) -> bool:
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace", timeout=300)
    errors = [line for line in done.stdout.splitlines() if line.startswith("!")]
    print(f"{path.name}: {'compiles' if not done.returncode else ' '.join(errors)}")
    return not done.returncode


def latex_takes_all(folder: Path) -> bool:
    sweep = {"sweep.snr_db": [0, 10, 20, 30, 80], "sweep.power.far_share": [0.7, 0.8, 0.9], "title": AWKWARD}
    reference = [{"label": AWKWARD, "snr_db": [10], "bler": [0.1]}]
    link = linksim.run(SISO | sweep | {"report.reference": reference}, workers=1)
    link.save(folder)
    region = linksim.region(linksim.load("region-downlink-224", {"region.draws": 20}), workers=1)
    column = link.plot(width="column", labels=[AWKWARD, "_b", "c"])
    formulas = link.plot(labels=[r"$\alpha = 0.7$", r"$\mathbb{E}[x_1] \leq 5\%$ & a_b #2", r"10% of \$5"], math=True)
    documents = {"column": column, "region": region.plot(width="column"), "formulas": formulas}
    for stem, figure in documents.items():
        (folder / f"{stem}.tex").write_text(figure.pgfplots, "utf-8")
    caption = next(line for line in column.pgfplots.splitlines() if line.startswith(r"% \caption"))
    (folder / "paper.tex").write_text(PAPER.replace("CAPTION", caption[2:]), "utf-8")
    built = folder / "latex"  # since the PDFs would take the names of Matplotlib's
    built.mkdir(exist_ok=True)
    sources = [Path(shutil.copy(path, built)) for path in sorted(folder.glob("*.tex"))]
    return all([compiles(path) for path in sources])  # noqa: C419  every one is tried


def browser_shows_report(folder: Path, browser: str) -> bool:
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory() as profile:
        command = [browser, *BROWSER_FLAGS.split(), *as_root, f"--user-data-dir={profile}"]
        address = (folder / "report.html").resolve().as_uri()
        subprocess.run(
            [*command, f"--screenshot={folder / 'screenshot.png'}", address], capture_output=True, timeout=120
        )
        page = subprocess.run([*command, "--dump-dom", address], capture_output=True, text=True, timeout=120).stdout
    good = page.count("<figcaption>") == page.count("<img") > 0 and "&lt;b&gt;" in page and "<b>" not in page
    print(f"report.html: {page.count('<img')} pictures, {'each with a caption' if good else 'not as it should be'}")
    return good


def bundled_figures_fit() -> bool:
    found = []
    for name in examples():
        scenario = linksim.load(name)
        if any(key.startswith("region.") for key in scenario.changed()):
            result = linksim.region(scenario.replace({"region.draws": 8}))
        else:
            result = linksim.run(scenario.replace({"stop.frames": 128}))
        found += [f"{name}: {fault}" for fault in faults(result.plot(width="column"))]
    print("\n".join(found) or f"At column width, the text of all {len(examples())} main figures fits.")
    return not found


def time_to_draw(folder: Path) -> None:
    result = linksim.run(linksim.load("downlink-446", {"stop.frames": 500}), workers=1)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result.save(folder / "timed")
        seconds.append(time.process_time() - start)
    print(f"Writing all files of downlink-446 takes {min(seconds):.1f} s of CPU.")


def main(keep: str | None = None) -> bool:
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser or not shutil.which("pdflatex"):
        print("This needs chromium, and pdflatex with the packages pgfplots and standalone, on the PATH.")
        return False
    warnings.filterwarnings("ignore", "No installed font")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or scratch)
        passed = [latex_takes_all(folder), browser_shows_report(folder, browser), bundled_figures_fit()]
        time_to_draw(folder)
    return all(passed)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
