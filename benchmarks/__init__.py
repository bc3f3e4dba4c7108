"""Benchmarks and long statistical runs. Start each from the root: python -m benchmarks.NAME"""

import os

from linksim.montecarlo.process_settings import SMALL_TENSORFLOW

os.environ.update(SMALL_TENSORFLOW)  # Sionna is timed on one core, as linksim is
