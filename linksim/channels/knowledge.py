"""What the transmitter and the receivers know of a batch of draws.

An estimate with error e is (1 - e) S + sqrt(e (1 - e)) S', where S is the scattered part and S' an independent draw
like it. So S - estimate has e times the covariance of S, and is uncorrelated with the estimate.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.channels import pilots
from linksim.channels.fading import USERS, Batch, Fading, Pair, white
from linksim.csi import Channel, Csi, EstimateError
from linksim.design import Snr
from linksim.layout import Direction


@dataclass(frozen=True)
class Knowledge:
    tx_error: float = 0.0
    rx_error: float = 0.0
    moved_wavelengths: tuple[float, float] = (0.0, 0.0)  # by each user, since the transmitter's knowledge was new
    fades_per_design: int = 1
    estimator: Literal["none", "ls", "lmmse"] = "none"
    pilots: int = 0  # symbols per fade


class _Estimate(NamedTuple):
    scattered: Pair
    kept: tuple[float, float]  # per user, 1 - e


def draw_csi(fading: Fading, knowledge: Knowledge, direction: Direction, batch: Batch, snr: Snr) -> Csi:
    """The true channel does not depend on `knowledge`, and views that are equal are one object."""
    exact = _Estimate(fading.scattered(batch), (1.0, 1.0))
    tx, rx = _tx_and_rx(fading, knowledge, batch, exact)
    if knowledge.fades_per_design > 1:
        tx = _group_means(fading, tx, knowledge.fades_per_design)
    distinct = {id(each): each for each in (exact, tx, rx)}
    views = {key: _channel(fading, each.scattered, _errors(fading, each)) for key, each in distinct.items()}
    csi = Csi(views[id(exact)], views[id(tx)], views[id(rx)])
    if knowledge.estimator == "none":
        return csi
    return replace(csi, rx=_from_pilots(fading, knowledge, direction, batch, snr, exact.scattered))


def _tx_and_rx(fading: Fading, knowledge: Knowledge, batch: Batch, exact: _Estimate) -> tuple[_Estimate, _Estimate]:
    first, second = batch.named("estimate"), batch.named("worse estimate")
    if any(knowledge.moved_wavelengths):
        aged = _predicted(fading, batch, exact, knowledge.moved_wavelengths)
        return _degraded(fading, second, aged, knowledge.tx_error), _degraded(fading, first, exact, knowledge.rx_error)
    # The worse estimate is a degraded copy of the better one, as when it is fed back.
    less, more = sorted((knowledge.tx_error, knowledge.rx_error))
    better = _degraded(fading, first, exact, less)
    worse = _degraded(fading, second if less else first, better, (more - less) / (1 - less))
    return (worse, better) if knowledge.tx_error > knowledge.rx_error else (better, worse)


def _degraded(fading: Fading, batch: Batch, estimate: _Estimate, error: float) -> _Estimate:
    """An estimate of `estimate`, with `error` relative to its variance."""
    if not error:
        return estimate
    results = fading.look_alike(batch)
    for result, known, kept in zip(results, estimate.scattered, estimate.kept, strict=True):
        result *= np.sqrt(error * (1 - error) * kept)
        result += (1 - error) * known
    return _Estimate(results, (estimate.kept[0] * (1 - error), estimate.kept[1] * (1 - error)))


def _predicted(fading: Fading, batch: Batch, exact: _Estimate, wavelengths: tuple[float, float]) -> _Estimate:
    """The earlier channel times its correlation with the present one: an estimate with error 1 - correlation^2."""
    earlier = fading.earlier(batch, exact.scattered, wavelengths)
    first, second = (fading.time_correlation(each) for each in wavelengths)
    return _Estimate((first * earlier[0], second * earlier[1]), (first**2, second**2))


def _group_means(fading: Fading, estimate: _Estimate, size: int) -> _Estimate:
    """Each group of fades known only by its mean. The error is that of an average fade; the last group may be short."""
    starts = np.arange(0, fading.fades, size)
    sizes = np.diff(starts, append=fading.fades)

    def averaged(h: Complex) -> Complex:
        sums = np.add.reduceat(h.reshape(-1, fading.fades, *h.shape[1:]), starts, axis=1)
        return np.asarray(sums / sizes[:, None, None], dtype=complex).repeat(sizes, axis=1).reshape(h.shape)

    kept = sum(each * fading.power_of_mean(each) for each in sizes.tolist()) / fading.fades
    scattered = averaged(estimate.scattered[0]), averaged(estimate.scattered[1])
    return _Estimate(scattered, (estimate.kept[0] * kept, estimate.kept[1] * kept))


def _from_pilots(
    fading: Fading, knowledge: Knowledge, direction: Direction, batch: Batch, snr: Snr, scattered: Pair
) -> Channel:
    results, is_ls = [], knowledge.estimator == "ls"
    for user, unit_noise in zip(USERS, white(fading, batch.named("pilots")), strict=True):
        noise = pilots.noise_variance(fading.antennas, direction, user, knowledge.pilots, snr[user])
        observed = scattered[user] + np.sqrt(noise) * unit_noise
        results.append((observed, EstimateError(noise)) if is_ls else pilots.lmmse(fading, user, observed, noise))
    (first, first_error), (second, second_error) = results
    return replace(_channel(fading, (first, second), (first_error, second_error)), least_squares=is_ls)


def _errors(fading: Fading, estimate: _Estimate) -> tuple[EstimateError, EstimateError]:
    def error(user: int) -> EstimateError:
        if estimate.kept[user] >= 1:
            return EstimateError()
        covariance = fading.covariance(user)
        return replace(covariance, variance=covariance.variance * (1 - estimate.kept[user]))

    return error(0), error(1)


def _channel(fading: Fading, scattered: Pair, errors: tuple[EstimateError, EstimateError]) -> Channel:
    first, second = (
        scattered[user] if (direct := fading.line_of_sight(user)) is None else scattered[user] + direct
        for user in USERS
    )
    return Channel((first, second), errors)
