"""Counts of HARQ trials. Trials are independent, so intervals use the second moments of each trial's sums."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim import schemes
from linksim.link.batching import split
from linksim.link.counting import Weights, block_counts, counts_of
from linksim.link.frame_format import format_of
from linksim.link.frames import plan_frames
from linksim.link.harq.ideal import FiniteHarq, IdealHarq, counted_transmissions
from linksim.link.harq.stop_and_wait import (
    HarqStep,
    TrialDraws,
    batch_trials,
    most_frames,
    run_frames,
    steps,
)
from linksim.link.ideal.blocks import IdealBlocks
from linksim.link.settings import Harq
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.link.transmitter import OFF, by_choice
from linksim.model.csi import Csi
from linksim.model.design import Snr
from linksim.montecarlo.counts import add
from linksim.montecarlo.job import FIRST_PREFIX, Counts
from linksim.numerics.arrays import Array, Ints, Real
from linksim.phy.code import Code

# The first axis of the counts below: whose loss is counted. The last two are subsets of REAL's.
REAL, GENIE, IDEAL, INDUCED, IN_BUFFER = range(5)
IDEAL_KINDS = ("outage", "sic_outage")  # with perfect SIC, which is IDEAL above, and with a failed stream as noise


def _products(first: Array, second: Array) -> Real:
    """(..., 2, 2) from two arrays (trial, ...)."""
    pairs = np.stack(np.broadcast_arrays(first, second), axis=-1).astype(float)
    return np.einsum("t...a,t...b->...ab", pairs, pairs)


class _TrialCounts:
    """The counted blocks of a batch of trials: of the real receiver with its genie, and of the two ideal receivers."""

    def __init__(self, link: Link, harq: Harq, trials: int) -> None:
        self._harq, self._layout = harq, schemes.layout(link.scheme)
        stages, streams = len(self._layout.stage_stream), len(self._layout.streams)
        self._own = (self._layout.delivers > 0).astype(np.int64)
        self._open = np.ones((2, trials, streams), bool)  # that receiver would still ask for the block
        self.lost = np.zeros((4, trials, stages, len(harq.versions)), np.int64)  # after each transmission
        self.blocks, self.bits, self.bit_errors, self.genie_bit_errors = np.zeros((4, trials, stages), np.int64)
        self.delivered_bits = np.zeros((2, trials, stages), np.int64)
        self.used_frames, self.transmissions = np.zeros((2, 2, trials, streams), np.int64)
        self.ideals = {kind: IdealHarq(link, harq, trials, kind == "outage") for kind in IDEAL_KINDS}
        self.finite = FiniteHarq(link, harq, trials)

    def add_step(self, step: HarqStep) -> None:
        batch, rows, streams = step.batch, step.trials, self._layout.stage_stream
        sent, wrong, genie_wrong = step.counted & (batch.choice != OFF), batch.wrong.T, batch.genie_wrong.T
        induced, ends = wrong & ~genie_wrong, step.ends[:, streams] & batch.decoded.T
        lost = np.array([wrong, genie_wrong, induced, induced & (step.polluted & batch.as_genie).T]) & sent[:, streams]
        self.lost[:, rows] += lost[..., None] & counted_transmissions(self._harq, step.transmission[:, streams], ends)

        asking = self._open[:, rows] | (step.transmission == 0)
        asking[REAL] = True
        self.used_frames[:, rows] += asking & step.counted | ~step.counted & (step.number < run_frames(self._harq))
        self.transmissions[:, rows] += asking & sent
        self._open[:, rows] = np.where(sent, lost[:2] @ self._layout.delivering, asking)
        self.delivered_bits[:, rows] += batch.payload_bits[:, streams] * (ends & ~lost[:2])
        self.blocks[rows] += ends
        self.bits[rows] += ends * by_choice((code.k for code in batch.codes), batch.choice[:, streams])
        self.bit_errors[rows] += ends * batch.wrong_bits.T
        self.genie_bit_errors[rows] += ends * batch.genie_wrong_bits.T

    def add_ideal_step(
        self, step: int, rows: Ints, blocks: IdealBlocks, codes: tuple[Code, ...], offered: Ints
    ) -> None:
        """`offered` (frame, stream) is the code among `codes` that a new block gets, or OFF."""
        begins = {
            kind: ideal.add_step(step, rows, blocks.design, codes, offered) for kind, ideal in self.ideals.items()
        }
        self.finite.add_step(rows, blocks, begins["outage"])

    def running_ideals(self, step: int) -> Ints:
        """The trials in which an ideal has a counted block under way."""
        running = [ideal.protocol.running(step) for ideal in self.ideals.values()]
        return np.flatnonzero(np.any([*running, self.finite.running], axis=0))

    def counts(self) -> Counts:
        own, streams, ideal = self._own, self._layout.stage_stream, self.ideals["outage"]
        lost = np.einsum("ktsn,us->tkun", np.insert(self.lost, IDEAL, ideal.lost, axis=0), own)
        blocks, transmissions = self.blocks @ own.T, np.array([*self.transmissions, ideal.transmissions])
        transmissions = transmissions[..., streams] @ own.T
        sums = np.concatenate([self.delivered_bits[REAL], self.used_frames[REAL][:, streams]], axis=1).astype(float)
        counts = {
            "harq:trials": np.array(len(blocks)),
            "harq:lost": lost.sum(axis=0),  # (who, user, transmission)
            "harq:block_errors": self.lost[REAL].sum(axis=0),  # (stage, transmission)
            "harq:lost_moments": _products(lost[:, :IDEAL], blocks[:, None, :, None]),
            "harq:transmissions": transmissions.sum(axis=1),  # (who, user)
            "harq:transmission_moments": _products(transmissions[REAL], blocks),
            "harq:delivered_bits": np.array([*self.delivered_bits, ideal.delivered_bits]).sum(axis=1),  # (who, stage)
            "harq:used_frames": np.array([*self.used_frames, ideal.used_frames]).sum(axis=1)[:, streams],
            "harq:goodput_moments": sums.T @ sums,
            "genie_moments": _products(lost[:, REAL, :, -1], lost[:, GENIE, :, -1]),
            "bit_moments": _products(self.bit_errors @ own.T, self.bits @ own.T),
            "genie_bit_moments": _products(self.genie_bit_errors @ own.T, self.bits @ own.T),
        }
        counts |= {
            "finite_blers": self.finite.lost.sum(axis=0),
            "finite_bler_blocks": self.finite.blocks.sum(axis=0),
            "finite_bler_moments": _products(self.finite.lost @ own.T, self.finite.blocks @ own.T),
        }
        for kind, ideal in self.ideals.items():
            counts |= {
                f"{kind}s": ideal.lost[..., -1].sum(axis=0),
                f"{kind}_blocks": ideal.blocks.sum(axis=0),  # not those of the real link, which repeats more
                f"harq:{kind}s": ideal.lost.sum(axis=0),  # (stage, transmission)
                f"harq:{kind}_moments": _products(ideal.lost[..., -1] @ own.T, ideal.blocks @ own.T),
            }
        return counts


def _finish_ideals(link: Link, harq: Harq, counts: _TrialCounts, draws: TrialDraws, first: int) -> None:
    """Follow the ideal receivers' last counted blocks beyond the run, whether or not the real link still sends."""
    for step in range(run_frames(harq), most_frames(harq)):
        if not len(rows := counts.running_ideals(step)):
            return
        csi = draws.csi(link, step, first + rows)
        design, codes, offered = plan_frames(link, csi, draws.unit + step + first + rows)
        design = format_of(link).as_received(link, design, csi, draws.seeds(link, step, first + rows)).rated
        counts.add_ideal_step(step, rows, IdealBlocks(link.at_receivers, design, codes, offered), codes, offered)


def _step_counts(link: Link, harq: Harq, step: HarqStep, numbers: Ints, watch: Stopwatch) -> Counts:
    """`numbers` (frame,) are those by which a frame is replayed."""
    batch, layout = step.batch, step.batch.design.layout
    ends = step.ends[:, layout.stage_stream].T
    masked = {name: getattr(batch, name) * ends for name in ("decoded", "wrong_bits", "genie_wrong_bits")}
    ended = replace(batch, **masked)
    counts = block_counts(link, ended) | {"harq:frames": np.array(len(numbers))}
    for user, own in enumerate(layout.delivers > 0, 1):
        counts[f"{FIRST_PREFIX}failed_{user}"] = numbers[ended.wrong[own].any(axis=0)]
    watch.lap("counting")
    if step.number >= run_frames(harq):
        return counts
    of_frames = counts_of(link, batch, Weights(), watch)
    of_trials = ("outage", "finite", "genie_moments")
    kept = {name: count for name, count in of_frames.items() if not any(part in name for part in of_trials)}
    return kept | {"harq:sent": of_frames["blocks"]} | counts


def count_trials(
    link: Link, draws: list[Callable[[Snr], Csi]], seed: int, unit: int, first: int, trials: int
) -> Counts:
    """The first `trials` of a unit, which starts at the trial `first`."""
    harq, watch, unit_draws = link.harq, Stopwatch(), TrialDraws(draws, seed, unit)
    assert harq
    totals: Counts = {}
    for part in split(range(trials), batch_trials(link, harq)):
        trial_counts = _TrialCounts(link.at_receivers, harq, len(part))
        for step in steps(link, unit_draws, part, watch):
            trial_counts.add_step(step)
            if step.number < run_frames(harq):
                trial_counts.add_ideal_step(step.number, step.trials, step.batch.ideal, step.codes, step.offered)
            numbers = (first + part.start + step.trials) * most_frames(harq) + step.number
            totals = add(totals, _step_counts(link, harq, step, numbers, watch))
        _finish_ideals(link, harq, trial_counts, unit_draws, part.start)
        totals = add(totals, trial_counts.counts())
        watch.lap("counting")
    return totals | watch.counts()
