"""Receivers' estimates from orthogonal pilots, sent in every fade at the data's full power.

Correlating with orthogonal pilots leaves H plus white noise, the least-squares estimate, so that is what is drawn.
"""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channels.fading import Fading
from linksim.csi import Antennas, EstimateError
from linksim.layout import Direction


def least_pilots(antennas: Antennas, direction: Direction) -> int:
    """Orthogonality takes one symbol per transmit antenna."""
    return antennas.bs if direction == "downlink" else antennas.user1 + antennas.user2


def noise_variance(antennas: Antennas, direction: Direction, user: int, pilots: int, snr: float) -> float:
    """Of each entry of the least-squares estimate. A transmitter spreads its power evenly over its antennas."""
    return (antennas.bs if direction == "downlink" else antennas[user]) / (pilots * snr)


def lmmse(fading: Fading, user: int, observed: Complex, noise: float) -> tuple[Complex, EstimateError]:
    """From `observed` (draw, M_k, N), the scattered part plus white `noise`: its estimate, and that one's error."""
    prior = fading.covariance(user)
    if prior.user is None and prior.bs is None:
        kept = prior.variance / (prior.variance + noise)
        return kept * observed, EstimateError(kept * noise)
    rows, columns = observed.shape[1:]
    left, right = _modes(prior.user, rows), _modes(prior.bs, columns)
    powers = fading.mode_powers(user, left, right)
    gains = powers / (powers + noise)
    estimate = left @ (gains * (left.conj().T @ observed @ right)) @ right.conj().T
    # Exact where one end is white; else the Kronecker product with the error's own correlation at each end.
    errors = gains * noise
    return estimate, EstimateError(
        float(errors.mean()), _shape(left, errors.mean(axis=1)), _shape(right, errors.mean(axis=0))
    )


def _modes(correlation: Complex | None, antennas: int) -> Complex:
    return np.eye(antennas, dtype=complex) if correlation is None else np.linalg.eigh(correlation)[1]


def _shape(modes: Complex, powers: Real) -> Complex:
    return (modes * (powers / powers.mean())) @ modes.conj().T
