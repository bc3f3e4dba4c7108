"""Make a store with plug-ins that later versions must still open: python tests/data/make_plug_in_store.py

The one in format-1 was made by the release with numerics revision 2, and stays as it is.
"""

import shutil
import tempfile
from pathlib import Path

import linksim

SCENARIO = {"direction": "downlink", "antennas.users": 1, "antennas.bs": 2, "coding.symbols": 64, "stop.frames": 40}
SCENARIO |= {"sweep.snr_db": [8, 16], "scheme.name": "matched", "receiver.cancellation": "means"}
SCENARIO |= {"channel.model": "normal"}

linksim.register_scheme("matched", "downlink", lambda h1, h2, snr: (h1.conj().mT, h2.conj().mT), sic=True)
linksim.register_cancellation("means", lambda word: (word.soft_symbols, word.soft_variance))
linksim.register_channel("normal", lambda rng, draws, antennas: tuple(rng.standard_normal((2, draws, 1, 2))))

if __name__ == "__main__":
    kept = Path(__file__).parent / "format-1"
    with tempfile.TemporaryDirectory() as scratch:
        linksim.run(SCENARIO, out=scratch, workers=1).users.to_csv(kept / "plug-ins.csv", index=False)
        shutil.copy(Path(scratch, "store.sqlite"), kept / "plug-ins.sqlite")
