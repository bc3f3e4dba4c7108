"""Ergodic rate regions, with Gaussian signals, QAM or real codes."""

from linksim.studies.region.plan import jobs
from linksim.studies.region.tabulate import notes, tables

__all__ = ["jobs", "notes", "tables"]
