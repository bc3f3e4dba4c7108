"""The hot loops of drawing channels."""

import numpy as np

from linksim.arrays import Array, Complex, Real
from linksim.jit import kernel

_PHASES = np.exp(2j * np.pi * np.arange(1024) / 1024)  # as good as uniform in every moment below the 1024th


@kernel
def fill_gaussian(rng: np.random.Generator, out: Real, deviation: float) -> None:
    """The numbers of `rng.standard_normal`, scaled, and faster than NumPy makes them."""
    for index in range(len(out)):
        out[index] = deviation * rng.standard_normal()


@kernel
def sum_rays(random: Array, at_user: Complex, at_bs: Complex, arrivals: Real, moved: Real, out: Complex) -> None:
    """Add each cluster's rays, with random phases and coupling (TR 38.901, 7.5, steps 8 to 11), to `out`.

    random    (frame, cluster, ray, 4) uint16: a phase, and a step in each of three shuffles
    at_user   (cluster, azimuth, zenith, M) array responses; `at_bs` likewise with N
    arrivals  (cluster, azimuth, zenith, 3) unit vectors
    moved     (frame, 3) the user's displacement in wavelengths
    out       (frame, cluster, M, N)
    """
    frames, clusters, rays, _ = random.shape
    order = np.empty((3, rays), np.int64)
    for frame in range(frames):
        x, y, z = moved[frame, 0], moved[frame, 1], moved[frame, 2]
        for cluster in range(clusters):
            for angle in range(3):
                for ray in range(rays):
                    other = (np.int64(random[frame, cluster, ray, angle]) * (ray + 1)) >> 16
                    order[angle, ray] = order[angle, other]
                    order[angle, other] = ray
            for ray in range(rays):
                zenith, bs_azimuth, bs_zenith = order[0, ray], order[1, ray], order[2, ray]
                phase = _PHASES[random[frame, cluster, ray, 3] >> 6]
                if x or y or z:
                    towards = arrivals[cluster, ray, zenith]
                    phase *= np.exp(2j * np.pi * (towards[0] * x + towards[1] * y + towards[2] * z))
                for row in range(out.shape[2]):
                    gain = phase * at_user[cluster, ray, zenith, row]
                    for column in range(out.shape[3]):
                        out[frame, cluster, row, column] += gain * at_bs[cluster, bs_azimuth, bs_zenith, column]
