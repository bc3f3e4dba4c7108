"""HARQ trials become counts that add. Trials are independent, so intervals rest on the products of their own sums."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim import schemes
from linksim.arrays import Array, Ints, Mask, Real
from linksim.csi import Csi
from linksim.design import Snr
from linksim.link.air import OFF, by_choice
from linksim.link.counting import Weights, block_counts, counts_of, needed_bpcu, stage_rates_bpcu
from linksim.link.frames import split
from linksim.link.harq import HarqStep, batch_trials, most_frames, run_frames, steps
from linksim.link.outage import falls_short
from linksim.link.settings import Harq
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.montecarlo.counts import add
from linksim.montecarlo.job import FIRST_PREFIX, Counts

# The first axis of the counts below: who has lost a block. Only the first three receive.
REAL, GENIE, IDEAL, INDUCED, IN_BUFFER = range(5)


def _products(first: Array, second: Array) -> Real:
    """(..., 2, 2) from two arrays (trial, ...)."""
    pairs = np.stack(np.broadcast_arrays(first, second), axis=-1).astype(float)
    return np.einsum("t...a,t...b->...ab", pairs, pairs)


class _Ledger:
    """The counted blocks of a batch of trials."""

    def __init__(self, link: Link, harq: Harq, trials: int) -> None:
        self._link, self._harq, self._layout = link, harq, schemes.layout(link.scheme)
        stages, streams = len(self._layout.stage_stream), len(self._layout.streams)
        self._own = (self._layout.delivers > 0).astype(np.int64)
        self._gathered = np.zeros((trials, link.fades, stages))  # by the ideal receiver: SINR, or rate
        self._open = np.ones((3, trials, streams), bool)  # that receiver would still ask for the block
        self.lost = np.zeros((5, trials, stages, len(harq.versions)), np.int64)  # after each transmission
        self.blocks, self.bits, self.bit_errors = np.zeros((3, trials, stages), np.int64)
        self.delivered_bits = np.zeros((3, trials, stages), np.int64)
        self.used_frames, self.transmissions = np.zeros((2, 3, trials, streams), np.int64)

    def _in_outage(self, step: HarqStep, sent: Mask) -> Mask:
        """(frame, stage) with ideal codes and perfect SIC."""
        link, batch, streams = self._link, step.batch, self._layout.stage_stream
        sinr = batch.design.sinr(link.receiver.residual_factor).reshape(len(sent), link.fades, -1)
        news = (sinr if self._harq.chase else np.log1p(sinr)) * sent[:, None]
        self._gathered[step.trials] = gathered = news + self._gathered[step.trials] * (
            step.transmission[:, None, streams] > 0
        )
        as_sinr = gathered if self._harq.chase else np.expm1(gathered)
        needed = needed_bpcu(link, np.where(batch.choice == OFF, OFF, batch.choice // len(self._harq.versions)))
        return falls_short(stage_rates_bpcu(link, as_sinr.reshape(-1, len(streams))), needed[:, streams])

    def enter(self, step: HarqStep) -> None:
        batch, rows, streams = step.batch, step.trials, self._layout.stage_stream
        sent, wrong, genie_wrong = step.counted & (batch.choice != OFF), batch.wrong.T, batch.genie_wrong.T
        induced, ends = wrong & ~genie_wrong, step.ends[:, streams] & batch.decoded.T
        in_outage = self._in_outage(step, sent[:, streams]) & wrong
        lost = np.array([wrong, genie_wrong, in_outage, induced, induced & (step.polluted & batch.as_genie).T])
        lost &= sent[:, streams]
        later = np.arange(len(self._harq.versions)) - step.transmission[:, streams, None]
        self.lost[:, rows] += lost[..., None] & ((later == 0) | (later > 0) & ends[..., None])

        asking = self._open[:, rows] | (step.transmission == 0)
        asking[REAL] = True
        self.used_frames[:, rows] += asking & step.counted | ~step.counted & (step.number < run_frames(self._harq))
        self.transmissions[:, rows] += asking & sent
        self._open[:, rows] = np.where(sent, lost[:3] @ self._layout.delivering, asking)
        self.delivered_bits[:, rows] += batch.payload_bits[:, streams] * (ends & ~lost[:3])
        self.blocks[rows] += ends
        self.bits[rows] += ends * by_choice((code.k for code in batch.codes), batch.choice[:, streams])
        self.bit_errors[rows] += ends * batch.wrong_bits.T

    def counts(self) -> Counts:
        own, streams = self._own, self._layout.stage_stream
        lost, blocks = np.einsum("ktsn,us->tkun", self.lost, own), self.blocks @ own.T
        transmissions = self.transmissions[..., streams] @ own.T
        paid = np.concatenate([self.delivered_bits[REAL], self.used_frames[REAL][:, streams]], axis=1).astype(float)
        return {
            "harq:trials": np.array(len(blocks)),
            "harq:lost": lost.sum(axis=0),  # (who, user, transmission)
            "harq:lost_moments": _products(lost[:, :3], blocks[:, None, :, None]),
            "harq:transmissions": transmissions.sum(axis=1),  # (who, user)
            "harq:transmission_moments": _products(transmissions[REAL], blocks),
            "harq:delivered_bits": self.delivered_bits.sum(axis=1),  # (who, stage)
            "harq:used_frames": self.used_frames.sum(axis=1)[:, streams],
            "harq:goodput_moments": paid.T @ paid,
            "bit_moments": _products(self.bit_errors @ own.T, self.bits @ own.T),
            "outages": self.lost[IDEAL, :, :, -1].sum(axis=0),
        }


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
    kept = {name: each for name, each in of_frames.items() if "outage" not in name}
    return kept | {"harq:sent": of_frames["blocks"]} | counts


def count_trials(
    link: Link, draws: list[Callable[[Snr], Csi]], seed: int, unit: int, first: int, trials: int
) -> Counts:
    """The first `trials` of a unit, which starts at the trial `first`."""
    harq, watch = link.harq, Stopwatch()
    assert harq
    totals: Counts = {}
    for part in split(range(trials), batch_trials(link, harq)):
        ledger = _Ledger(link, harq, len(part))
        for step in steps(link, draws, seed, unit, part, watch):
            ledger.enter(step)
            numbers = (first + part.start + step.trials) * most_frames(harq) + step.number
            totals = add(totals, _step_counts(link, harq, step, numbers, watch))
        totals = add(totals, ledger.counts())
    return totals | watch.counts()
