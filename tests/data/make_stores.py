"""Make the small stores that later versions must still open: python tests/data/make_stores.py

Run it once for each new store format. The stores of earlier formats stay as they are.
"""

import shutil
import tempfile
from pathlib import Path

import linksim
from linksim.montecarlo.database import FILE_NAME, FORMAT
from linksim.scenario import from_dict

SCENARIO = {
    "direction": "downlink",
    "antennas": {"bs": 3, "users": [2, 2]},
    "sweep": {"snr_db": [5, 15]},
    "stop": {"frames": 600},
    "region": {"schemes": ["st", "oma"], "draws": 100, "weights": 3},
}

target = Path(__file__).parent / f"format-{FORMAT}"
target.mkdir()
for command in (linksim.run, linksim.region):
    with tempfile.TemporaryDirectory() as folder:
        result = command(from_dict(SCENARIO, base_dir="/"), out=folder, workers=1)  # a store records its base_dir
        shutil.copy(Path(folder, FILE_NAME), target / f"{command.__name__}.sqlite")
        shutil.copy(Path(folder, f"{result.main_table}.csv"), target / f"{command.__name__}.csv")
