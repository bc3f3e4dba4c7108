"""The capacity regions: the multiple-access channel (MAC), and dirty paper coding (DPC) through its dual MAC."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Mask, Real
from linksim.csi import Channel
from linksim.design import Snr

_LEAST_EIGENVALUE = 1e-12


@dataclass(frozen=True)
class Capacity:
    """One boundary point per draw."""

    rates_bpcu: Real  # (draw, user)
    covariances: tuple[Complex, Complex]  # per user (draw, M_k, M_k) in shares of the budget; for DPC, the dual MAC's
    unconverged: Mask  # (draw,) not certified to be within 0.001 bpcu of the optimum


def mac(channel: Channel, snr: Snr, weight: float = 0.5, last: int = 1) -> Capacity:
    """Maximise weight * R1 + (1 - weight) * R2 with a budget per user. At weight 1/2, user `last` is decoded last."""
    return _boundary(channel, snr, weight, last, shared=False)


def dpc(channel: Channel, snr: Snr, weight: float = 0.5) -> Capacity:
    """The same with one budget for both."""
    return _boundary(channel, snr, weight, 1, shared=True)


def water_fill(gains: Real) -> Real:
    """(..., mode) shares of a budget of 1 over parallel channels with these SNRs at full power."""
    floors = 1.0 / np.maximum(gains, _LEAST_EIGENVALUE)
    levels = (1.0 + np.cumsum(np.sort(floors), axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.where(gains > _LEAST_EIGENVALUE, np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0.0), 0.0)


def _adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(1, 2)


def _alone(gram: Complex) -> tuple[Real, Complex]:
    """One user's capacity (draw,) and covariance."""
    gains, modes = np.linalg.eigh(gram)
    powers = water_fill(gains)
    return np.log2(1.0 + gains * powers).sum(axis=1), (modes * powers[:, None, :]) @ _adjoint(modes)


def _boundary(channel: Channel, snr: Snr, weight: float, tie: int, shared: bool) -> Capacity:
    last, first = (0, 1) if weight > 0.5 or (weight == 0.5 and tie == 1) else (1, 0)
    a, b = (np.sqrt(snr[user]) * channel.h[user] for user in (last, first))
    if weight in (0.0, 1.0):
        rate_a, covariance_a = _alone(a @ _adjoint(a))
        heard = np.eye(a.shape[2]) + _adjoint(a) @ covariance_a @ a
        rate_b, covariance_b = _alone(b @ np.linalg.solve(heard, _adjoint(b)) * (not shared))
        rates, unconverged = np.stack([rate_a, rate_b], axis=1), np.zeros(channel.draws, dtype=bool)
    else:
        rates, covariance_a, covariance_b, unconverged = _solve(a, b, max(weight, 1.0 - weight), shared)
    covariances = (covariance_a, covariance_b)
    return Capacity(rates[:, [last, first]], (covariances[last], covariances[first]), unconverged)


def _solve(a: Complex, b: Complex, weight: float, shared: bool) -> tuple[Real, Complex, Complex, Mask]:
    from linksim.power.covariance import best_factors

    split, both = a.shape[1], np.concatenate([a, b], axis=1)
    weights = np.where(np.arange(both.shape[1]) < split, weight, 1.0 - weight)
    gram = both @ _adjoint(both)
    starts = np.sqrt(np.broadcast_to(weights / weights.sum(), gram.shape[:2])).copy()
    if not shared:
        starts[:, :split], starts[:, split:] = split**-0.5, b.shape[1] ** -0.5
    factors, rates, unconverged = best_factors(gram, split, weights, shared, starts)
    covariance = factors @ _adjoint(factors)
    return rates, covariance[:, :split, :split], covariance[:, split:, split:], unconverged
