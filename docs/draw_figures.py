"""Draw the images of the docs again, from the bundled scenarios.

    python docs/draw_figures.py [IMAGE...]

The runs are kept in results/docs, so a second call only draws.
"""

import functools
import runpy
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import linksim

IMAGES = Path(__file__).parent / "images"
RESULTS = IMAGES.parents[1] / "results" / "docs"
DPI = 130


@functools.cache
def run(name):
    return linksim.run(linksim.load(name), out=RESULTS / name)


def region(name):
    return linksim.region(linksim.load(name), out=RESULTS / name)


def down_to(bler, name, *further, kind="bler", **options):
    """A run's BLER plot, without the range below `bler`, whose points have too few errors to be joined."""
    figure = run(name).plot(kind, show=["intervals", "title", *further], **options)
    figure.axes[0].set_ylim(bottom=bler)
    return figure


def propagation():
    scenario = linksim.load("uplink-224", {"stop.errors": 5000})
    return linksim.run(scenario, out=RESULTS / "propagation").plot("propagation")


def replay():
    return linksim.replay(run("uplink-224").folder, snr_db=8).plot()


def power_split():
    keys = {"sweep.power.far_share": [0.6, 0.7, 0.8, 0.85, 0.9, 0.95], "sweep.snr_db": range(0, 30, 3)}
    keys |= {"report.target_blers": [0.1], "stop.errors": 1000, "stop.frames": 5000}
    return linksim.run(linksim.load("siso-noma", keys), out=RESULTS / "power-split").plot("required_snr")


def slot_speeds():
    figure = Figure(figsize=(7.16, 3.0), layout="constrained")
    for axes, speed_kmh in zip(figure.subplots(1, 3, sharey=True), (3, 30, 120), strict=True):
        where = {"csi.estimator": "lmmse", "speed_kmh": speed_kmh}
        run("slot-speeds").plot(ax=axes, users=[2], where=where, show=["genie", "intervals"])
        axes.set(title=f"Near user at {speed_kmh} km/h", ylim=(5e-3, 1.3))
        axes.grid(alpha=0.3)
        axes.label_outer()
        legend = axes.get_legend()
        legend.remove()
    names = [text.get_text().replace("\n", " ") for text in legend.texts]
    figure.legend(legend.legend_handles, names, loc="outside lower center", ncols=4, frameon=False)
    return figure


def fractional_power():
    runpy.run_path(str(IMAGES.with_name("examples") / "fractional_power.py"))
    keys = {"direction": "downlink", "antennas.bs": 1, "antennas.users": 1, "coding.adaptive": True}
    keys |= {"coding.symbols": 64, "stop.frames": 500, "sweep.snr_db": 10}
    keys |= {"sweep.power.allocation": ["fixed", "fractional"], "sweep.parameters.alpha": [0, 0.2, 0.4, 0.6, 0.8, 1]}
    return linksim.run(keys, out=RESULTS / "fractional-power").plot("goodput")


FIGURES = {
    "overview": lambda: run("downlink-446").plot(show=["genie", "finite", "intervals"]),
    "fractional-power": fractional_power,
    "downlink-446": lambda: run("downlink-446").plot(),
    "column": lambda: run("downlink-446").plot(width="column", show=["genie", "intervals", "bounds"]),
    "power-split": power_split,
    "ordered-disc": lambda: down_to(2e-4, "ordered-disc", "genie", "outage"),
    "power-for-targets": lambda: run("power-for-targets").plot("spent"),
    "strongest-first-uplink": lambda: run("strongest-first-uplink").plot(show=["genie", "intervals", "title"]),
    "propagation": propagation,
    "replay": replay,
    "residual": lambda: run("residual-model").plot("residual"),
    "adaptive-goodput": lambda: run("adaptive-downlink").plot("goodput"),
    "own-channel-file": lambda: run("own-channel-file").plot(),
    "receivers-uplink": lambda: down_to(1e-3, "receivers-uplink", "genie"),
    "detectors-uplink": lambda: down_to(1e-3, "detectors-uplink", kind="mean_bler"),
    "detectors-serial": lambda: run("detectors-uplink").plot("serial_decodes", where={"snr_db": 2}),
    "detectors-downlink": lambda: down_to(4e-4, "detectors-downlink"),
    "transmitter-error": lambda: down_to(2.4e-4, "transmitter-error"),
    "region-downlink-446": lambda: region("region-downlink-446").plot(),
    "region-uplink-444": lambda: region("region-uplink-444").plot(),
    "gap-against-snr": lambda: region("goodput-against-snr").plot("gap_against_snr"),
    "coded-region-downlink": lambda: region("coded-region-downlink").plot(),
    "schemes-downlink": lambda: down_to(5e-4, "schemes-downlink", "genie"),
    "short-packets": lambda: down_to(1e-4, "short-packets", "finite", "outage"),
    "snr-gap": lambda: run("short-packets").plot("snr_gap", show=["intervals", "title"]),
    "short-blocks": lambda: run("short-blocks").plot(),
    "textbook-uncoded-noma": lambda: run("textbook-uncoded-noma").plot(),
    "harq-goodput": lambda: run("harq-uplink").plot("goodput"),
    "slot-speeds": slot_speeds,
    "more-users-uplink": lambda: down_to(1e-3, "more-users-uplink", "genie", users=[1]),
    "cdl-channel": lambda: down_to(2e-4, "cdl-channel", "genie"),
}


def draw(name):
    path = IMAGES / f"{name}.png"
    FIGURES[name]().savefig(path, dpi=DPI)
    Image.open(path).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(
        path, optimize=True
    )  # a third the size
    print(path.name, flush=True)


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in FIGURES]:
        sys.exit(f"There is no image {unknown[0]}. The images are: {', '.join(FIGURES)}.")
    for chosen in sys.argv[1:] or FIGURES:
        draw(chosen)
