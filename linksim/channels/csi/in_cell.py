"""The channels and estimates of users in a cell. They include each frame's large-scale gain: see `Channel`."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.channels.cell import Cell
from linksim.channels.csi import pilots
from linksim.channels.csi.distorted_pilots import PilotNoise, pilot_noises
from linksim.channels.csi.estimates import Knowledge, draw_csi, from_pilots
from linksim.channels.models.fading import Fading, UnitDraws
from linksim.model.csi import Csi
from linksim.model.design import Snr
from linksim.model.hardware import Evm
from linksim.model.layout import Direction
from linksim.numerics.arrays import Ints, Real


@dataclass(frozen=True)
class CellDraws:
    cell: Cell
    fading: Fading
    knowledge: Knowledge
    direction: Direction
    evm: Evm | None = None

    def csi(self, batch: UnitDraws, losses_db: Real, snr: Snr) -> Csi:
        """The frames of `batch`, for candidates with the path loss and shadowing `losses_db` (frame, candidate)."""
        cell, fades = self.cell, self.fading.fades
        drawn = replace(batch, frames=batch.frames * cell.fadings)
        csi = draw_csi(self.fading, replace(self.knowledge, estimator="none"), self.direction, drawn, snr)
        if cell.rank_by != "channel":
            if cell.rank_by == "large-scale":
                losses_db = np.take_along_axis(losses_db, cell.served(-losses_db), axis=1)
            gains = self._gains(losses_db, snr)
            return self._with_pilots(csi, drawn, snr, gains, *np.indices(gains.shape)).mapped(
                lambda view: view.scaled(gains)
            )

        # Candidate c has the fading of the model's user c % K, in the frame's draw c // K.
        energies = csi.tx.energies_by_frame(fades).reshape(batch.frames, -1)[:, : losses_db.shape[1]]
        served = cell.served(energies * np.exp(losses_db * (-np.log(10) / 10)))  # NumPy's powers of 10 are slow
        frames = np.arange(batch.frames)[:, None]
        gains = self._gains(losses_db[frames, served], snr)
        fading, users = np.divmod(served.repeat(fades, axis=0), cell.users)
        draws = (frames * cell.fadings * fades + np.arange(fades)).reshape(-1, 1) + fading * fades
        csi = self._with_pilots(csi, drawn, snr, gains, draws, users)
        return csi.mapped(lambda view: view.gathered(draws, users).scaled(gains))

    def _gains(self, losses_db: Real, snr: Snr) -> Real:
        """(draw, user) over the nominal gains, from the served users' `losses_db` (frame, user)."""
        nominal_db = 10 * np.log10(np.multiply(snr, self.fading.variances).clip(min=1e-30))
        snr_db = self.cell.limited_db(nominal_db + self.cell.nominal_loss_db - losses_db, self.direction)
        return np.repeat(10 ** ((snr_db - nominal_db) / 10), self.fading.fades, axis=0)

    def _with_pilots(self, csi: Csi, batch: UnitDraws, snr: Snr, gains: Real, draws: Ints, users: Ints) -> Csi:
        """`csi` is that of the fading alone, and so is the result.

        The served users have the `gains` (draw, user), and the fading that `Channel.gathered(draws, users)` gives them.
        """
        if self.knowledge.estimator == "none" or self.knowledge.slot:
            return csi
        parts = zip(csi.true.h, map(self.fading.line_of_sight, self.fading.users), strict=True)
        scattered = tuple(h if direct is None else h - direct for h, direct in parts)
        noises = pilots.noise_variances(self.fading.antennas, self.direction, self.knowledge.pilots, snr)
        rises: Real = np.ones(len(snr))
        distorted = None
        if self.evm:
            nominal, served = np.multiply(snr, self.fading.variances), csi.true.gathered(draws, users).scaled(gains)
            rises = self.evm.noise_rise(self.direction, nominal)
            gains = gains / self.evm.noise_rise(self.direction, gains * nominal)
            of_served = pilot_noises(self.evm, self.direction, served, snr, self.fading.variances)
            distorted = _of_candidates(of_served, draws, users, csi.true.draws)
        # The transmit power belongs to the rank, so a candidate's pilots have the SNR of the user that it becomes.
        at_pilots = np.ones((csi.true.draws, len(snr)))
        at_pilots[draws, users] = gains * snr / np.array(snr)[users]
        rx = from_pilots(self.fading, self.knowledge, batch, scattered, noises * rises, at_pilots * rises, distorted)
        return replace(csi, rx=rx)


def _of_candidates(served: list[PilotNoise], draws: Ints, users: Ints, count: int) -> list[PilotNoise]:
    """By the model's user, for `count` draws. It is white for a candidate that is not served."""
    found = [np.tile(np.eye(own.covariance.shape[1], dtype=complex), (count, 1, 1)) for own in served]
    for own, own_draws, own_users in zip(served, draws.T, users.T, strict=True):
        for user in np.unique(own_users):
            found[user][own_draws[own_users == user]] = own.covariance[own_users == user]
    return [own._replace(covariance=covariance) for own, covariance in zip(served, found, strict=True)]
