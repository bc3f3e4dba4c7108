"""What every channel model offers. H is a known line of sight plus a scattered part of mean zero."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np

from linksim.arrays import Complex, Real
from linksim.csi import Antennas, EstimateError
from linksim.linalg.compiled import use_kernels
from linksim.montecarlo.seeds import generator

Pair: TypeAlias = tuple[Complex, Complex]  # per user (draw, M_k, N)
USERS = (0, 1)


@dataclass(frozen=True)
class Batch:
    """The frames of one unit, and the random numbers for one purpose in it."""

    seed: int
    unit: int
    frames: int
    purpose: str = "channel"

    def rng(self, user: int) -> np.random.Generator:
        return generator(self.seed, self.unit, f"{self.purpose} {user + 1}")

    def named(self, purpose: str) -> "Batch":
        return replace(self, purpose=purpose)


@dataclass(frozen=True)
class Fading(ABC):
    """Users are 0 and 1 here. The defaults describe white entries of variance 1, independent between fades."""

    antennas: Antennas
    fades: int

    @abstractmethod
    def scattered(self, batch: Batch) -> Pair:
        """(frames * fades, M_k, N), fresh arrays."""

    def look_alike(self, batch: Batch) -> Pair:
        """Independent draws with the scattered part's covariance: what estimation errors are made of."""
        return self.scattered(batch)

    def line_of_sight(self, user: int) -> Complex | None:
        """(M_k, N), the same in every draw."""
        return None

    def covariance(self, user: int) -> EstimateError:
        """Of the scattered part: the error of knowing nothing but the line of sight."""
        return EstimateError(1.0)

    def joint_covariance(self, user: int) -> Complex | None:
        """(M_k * N, M_k * N) of the scattered entries, row by row, where `covariance` is not the whole truth."""
        return None

    def power_of_mean(self, fades: int) -> float:
        """The share of the scattered power that is left in the mean over so many adjacent fades."""
        return 1 / fades

    def time_correlation(self, wavelengths: float) -> float:
        """Of a scattered entry, after its user has moved so far. Jakes's model: scatterers all around."""
        from scipy.special import j0

        return float(j0(2 * np.pi * wavelengths))

    def earlier(self, batch: Batch, now: Pair, wavelengths: tuple[float, float]) -> Pair:
        """The scattered part before each user moved so far."""
        fresh = self.look_alike(batch.named("ageing"))
        kept = [self.time_correlation(each) for each in wavelengths]
        first, second = (kept[user] * now[user] + np.sqrt(1 - kept[user] ** 2) * fresh[user] for user in USERS)
        return first, second

    def for_batch(self, batch: Batch) -> "Fading":
        """The model with no more data than `batch` needs."""
        return self

    def identity(self) -> dict[str, Any]:
        return {"model": type(self).__name__.lower()} | {
            each.name: as_json(getattr(self, each.name)) for each in fields(self)
        }

    def notes(self, frames: int) -> list[str]:
        return []


def as_json(value: Any) -> Any:
    return [as_json(each) for each in value] if isinstance(value, tuple) else value


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1.0) -> Complex:
    """Independent complex Gaussian entries."""
    values = np.empty(shape, dtype=complex)
    parts, deviation = values.reshape(-1).view(float), (variance / 2) ** 0.5
    if use_kernels():
        from linksim.channels.kernels import fill_gaussian

        fill_gaussian(rng, parts, deviation)
    else:
        parts[:] = deviation * rng.standard_normal(len(parts))
    return values


def white(fading: Fading, batch: Batch) -> Pair:
    """Unit Gaussian entries in the shape of the batch's channels."""
    draws, (*users, bs) = batch.frames * fading.fades, fading.antennas
    return gaussian(batch.rng(0), (draws, users[0], bs)), gaussian(batch.rng(1), (draws, users[1], bs))


def steering(antennas: int, sine: Real | float) -> Complex:
    """(..., antenna) response of a uniform linear array at half a wavelength, with its centre as the origin."""
    return np.exp(1j * np.pi * np.multiply.outer(sine, np.arange(antennas) - (antennas - 1) / 2))
