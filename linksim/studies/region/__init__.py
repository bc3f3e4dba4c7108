"""Ergodic rate regions, with Gaussian signals, QAM or real codes."""

from linksim.studies.region.plan import jobs, jobs_of
from linksim.studies.region.tabulate import notes, tables

__all__ = ["jobs", "jobs_of", "notes", "tables"]
