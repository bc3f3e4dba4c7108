"""Users dropped in a cell: each frame's distances and shadowing, and which of the dropped users are served."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from linksim.channels.models.fading import UnitDraws
from linksim.model.design import Snr
from linksim.model.layout import Direction
from linksim.numerics.arrays import Ints, Real

RankBy: TypeAlias = Literal["none", "large-scale", "channel"]

DROP_PURPOSES = _DISTANCE, _SHADOWING = "distance", "shadowing"  # of the random generators
_TINY = 1e-300
_PROBE_FRAMES = 2000


def path_loss_db(distance_m: Real, exponent: float, offset: float) -> Real:
    """10 log10(offset + d^exponent), without the loss at 1 m that all users share."""
    return 10 * np.log10(np.maximum(offset + distance_m**exponent, _TINY))


@dataclass(frozen=True)
class Cell:
    """A user's nominal path loss, which the link's `snr` stands for, is that at the outer edge of its ring.

    The field names are part of a store's identities.
    """

    ALWAYS_IN_IDENTITY: ClassVar = ("rings_m", "exponent", "most_snr_db")

    rings_m: tuple[tuple[float, float], ...]  # per user, the inner and outer radius. Equal radii fix its distance
    exponent: float
    most_snr_db: float  # see `limited_db`
    offset: float = 0.0
    shadowing_db: float = 0.0
    rank_by: RankBy = "none"
    candidates: int = 0  # how many are dropped, if not one for each user. They share one ring
    ranks: tuple[int, ...] = ()  # (user,) with `candidates`: those that are served, from 1 for the weakest

    @property
    def users(self) -> int:
        return len(self.rings_m)

    @property
    def fadings(self) -> int:
        """How many draws of all users' fading a frame takes, so that each candidate that needs one has its own."""
        return -(-self.candidates // self.users) if self.candidates and self.rank_by == "channel" else 1

    @cached_property
    def nominal_loss_db(self) -> Real:
        """(user,)."""
        return path_loss_db(np.array(self.rings_m)[:, 1], self.exponent, self.offset)

    def losses_db(self, batch: UnitDraws) -> Real:
        """(frame, candidate) path loss and shadowing. Rare-event sampling needs them made of Gaussian numbers."""
        from scipy.special import ndtr

        inner, outer = np.array(self.rings_m[:1] * self.candidates or self.rings_m).T

        def gaussian(purpose: str, matters: bool) -> Real:
            shape = (batch.frames, len(outer))
            return (
                batch.named(purpose).rng(0).standard_normal(shape[0] * shape[1]).reshape(shape)
                if matters
                else np.zeros(shape)
            )

        share_of_area = ndtr(gaussian(_DISTANCE, bool((inner < outer).any())))
        distance_m = np.sqrt(inner**2 + share_of_area * (outer**2 - inner**2))
        shadowing_db = self.shadowing_db * gaussian(_SHADOWING, self.shadowing_db > 0)
        return path_loss_db(distance_m, self.exponent, self.offset) + shadowing_db

    def by_fading_db(self, losses_db: Real) -> Real:
        """(frame, draw of the fading, user) the `losses_db` that each user's fading meets, over its nominal one."""
        if self.rank_by == "large-scale":
            losses_db = np.take_along_axis(losses_db, self.served(-losses_db), axis=1)
        unused = self.fadings * self.users - losses_db.shape[1]
        padded = np.pad(losses_db, ((0, 0), (0, unused)), mode="edge")
        return padded.reshape(-1, self.fadings, self.users) - self.nominal_loss_db

    def served(self, strengths: Real) -> Ints:
        """(frame, user) the candidate that becomes each user, from their `strengths` (frame, candidate)."""
        weakest_first = np.argsort(strengths, axis=1, kind="stable")
        return weakest_first[:, np.array(self.ranks) - 1] if self.ranks else weakest_first

    def share_above_limit(self, snr: Snr) -> float:
        """Of the frames, on fixed drops and for a ranking by the large-scale gain."""
        losses_db = self.losses_db(UnitDraws(0, 0, _PROBE_FRAMES))
        if self.rank_by != "none":
            losses_db = np.take_along_axis(losses_db, self.served(-losses_db), axis=1)
        return float(np.mean((10 * np.log10(snr) + self.nominal_loss_db - losses_db).max(axis=1) > self.most_snr_db))

    def limited_db(self, snr_db: Real, direction: Direction) -> Real:
        """`snr_db` (frame, user) with none above `most_snr_db`, where rounding would rival the noise.

        Uplink users interfere, so their ratios matter too. There the widest gaps between the noise and the users'
        levels are narrowed, all to one width. The users keep their order, and those of similar power their ratio.
        """
        limited = np.minimum(snr_db, self.most_snr_db)
        if direction == "uplink" and (over := snr_db.max(axis=1) > self.most_snr_db).any():
            order = np.argsort(snr_db[over], axis=1)
            levels = np.take_along_axis(snr_db[over], order, axis=1)
            gaps = np.diff(np.maximum(levels, 0.0), axis=1, prepend=0.0)
            narrowest_first = np.sort(gaps, axis=1)
            kept = narrowest_first.cumsum(axis=1) - narrowest_first
            width = ((self.most_snr_db - kept) / np.arange(self.users, 0, -1)).max(axis=1, keepdims=True)
            levels -= np.maximum(gaps - width, 0.0).cumsum(axis=1)
            limited[over] = np.take_along_axis(levels, np.argsort(order, axis=1), axis=1)
        return limited
