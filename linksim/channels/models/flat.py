"""Flat fading: Rayleigh and Rician with Kronecker correlation, and no fading at all."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linksim.channels.models import correlation
from linksim.channels.models.fading import Fading, PerUser, UnitDraws, gaussian, steering
from linksim.model.csi import EstimateError
from linksim.numerics.arrays import Complex, Real

_ROUNDING = 1e-13  # of the eigenvalues of a correlation matrix


@dataclass(frozen=True)
class Flat(Fading):
    """H = sqrt(direct_power) * a b^T + sqrt(1 - direct_power) * R_user^(1/2) W R_bs^(1/2), anew in every fade.

    The larger arrays of a 3GPP preset have a weak white part too: see `correlation.loading`.
    """

    model: ClassVar[str] = "flat"

    direct_power: float = 0.0  # K / (K + 1)
    angle_deg: tuple[float, ...] = (0.0, 0.0)
    bs_correlation: float = 0.0
    user_correlation: tuple[float, ...] = (0.0, 0.0)
    preset: bool = False  # see correlation.matrix

    def scattered(self, batch: UnitDraws) -> PerUser:
        return tuple(self.matrices(batch.rng(user), user, batch.frames * self.fades) for user in self.users)

    def matrices(self, rng: np.random.Generator, user: int, draws: int) -> Complex:
        """(draw, M_k, N) independent draws of the scattered part."""
        shape = (draws, self.antennas[user - 1], self.antennas.bs)
        return correlation.correlated(gaussian(rng, shape, 1 - self.direct_power), *self._ends(user))

    def clusters_along(self, batch: UnitDraws, user: int, wavelengths: Real) -> Complex:
        """A Gaussian process with `time_correlation`. The last place is drawn given the others."""
        root = _root_over_places(self, tuple(wavelengths.tolist()))
        shape = (batch.frames, len(root), self.cluster_response(1).shape[1])
        independent = self.matrices(batch.rng(user), user, math.prod(shape))
        mixed = root @ independent.reshape(*shape[:2], -1).view(float)
        return np.asarray(mixed.view(complex).reshape(*shape, *independent.shape[1:]))

    def line_of_sight(self, user: int) -> Complex | None:
        if not self.direct_power:
            return None
        at_bs = steering(self.antennas.bs, np.sin(np.radians(self.angle_deg[user - 1])))
        return np.sqrt(self.direct_power) * np.outer(np.ones(self.antennas[user - 1]), at_bs)

    def covariance(self, user: int) -> EstimateError:
        ends = self._ends(user)
        a = correlation.loading(*ends)
        at_user, at_bs = (correlation.loaded(correlation.matrix(*end), a) for end in ends)
        return EstimateError(1 - self.direct_power, at_user, at_bs)

    def modes(self, user: int) -> correlation.Modes | None:
        if not correlation.loading(*self._ends(user)):
            return None
        left, powers, right = correlation.loaded_modes(*self._ends(user))
        return left, (1 - self.direct_power) * powers, right

    def _ends(self, user: int) -> tuple[correlation.End, correlation.End]:
        return (
            (self.antennas[user - 1], self.user_correlation[user - 1], self.preset),
            (self.antennas.bs, self.bs_correlation, self.preset),
        )


@functools.lru_cache(maxsize=64)
def _root_over_places(fading: Fading, wavelengths: tuple[float, ...]) -> Real:
    """(place, place) a square root of their correlation, in which only the last row uses the last column."""
    between = np.vectorize(fading.time_correlation)(abs(np.subtract.outer(wavelengths, wavelengths)))
    powers, modes = np.linalg.eigh(between[:-1, :-1])
    sizes, modes = np.sqrt(powers[powers > _ROUNDING]), modes[:, powers > _ROUNDING]
    root = np.zeros_like(between)
    root[:-1, :-1], root[-1, :-1] = (modes * sizes) @ modes.T, between[-1, :-1] @ (modes / sizes) @ modes.T
    root[-1, -1] = np.sqrt(max(1 - root[-1] @ root[-1], 0.0))
    return root
