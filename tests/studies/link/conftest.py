import pytest

import linksim


@pytest.fixture(scope="session")
def run():
    """Exactly `frames` frames a point of a bundled scenario, on 128-symbol codewords."""

    def simulate(name, snr_db, frames, settings=None, **options):
        keys = {"sweep.snr_db": snr_db, "stop.frames": frames, "stop.errors": 10**9, "coding.symbols": 128}
        return linksim.run(linksim.load(name, keys | (settings or {})), **{"workers": 1, "progress": False} | options)

    return simulate
