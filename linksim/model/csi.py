"""Channel state information (CSI): the true channel, the transmitter's estimate (CSIT) and the receivers' (CSIR)."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from linksim.model.hardware import Evm
from linksim.numerics.arrays import Complex, Ints, Real
from linksim.numerics.linalg.basis import singular_directions, squared_norms


class Antennas(tuple[int, ...]):
    """(M_1, ..., M_K, N): each user's antennas, then the base station's."""

    __slots__ = ()

    def __new__(cls, *counts: int) -> Self:
        return super().__new__(cls, counts)

    def __getnewargs__(self) -> tuple[int, ...]:
        return tuple(self)

    @property
    def users(self) -> tuple[int, ...]:
        return self[:-1]

    @property
    def bs(self) -> int:
        return self[-1]


@dataclass(frozen=True)
class EstimateError:
    """One user's estimation error: H - estimate = sqrt(variance) user^(1/2) W bs^(1/2), with W i.i.d. CN(0, 1).

    In a cell the variance differs between draws, so compute with `by_draw`. The correlations may then have a draw axis.
    """

    variance: float = 0.0  # at the nominal path loss
    user: Complex | None = None  # (M_k, M_k) correlation of the user's antennas, with unit diagonal; None is white
    bs: Complex | None = None  # (N, N) the same for the base station's
    scale: Real | None = None  # (draw,) in a cell, each draw's variance over `variance`

    @property
    def by_draw(self) -> Real:
        """(draw,) the variance, or (1,) where all draws have the same."""
        return np.array([self.variance]) if self.scale is None else self.variance * self.scale

    def _per_draw(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in vars(self).items() if getattr(value, "ndim", 0) in (1, 3)}

    def take(self, draws: slice | Ints) -> "EstimateError":
        taken: dict[str, Any] = {name: value[draws] for name, value in self._per_draw().items()}
        return replace(self, **taken) if taken else self

    @classmethod
    def joined(cls, *parts: "EstimateError") -> "EstimateError":
        return replace(parts[0], **_concatenated(parts))

    def scaled(self, gain: Real) -> "EstimateError":
        """The error of an estimate whose power is multiplied by `gain` (draw,)."""
        return replace(self, scale=gain if self.scale is None else gain * self.scale) if self.variance else self


@dataclass(frozen=True)
class Channel:
    """The users' downlink fading matrices H_k, or estimates of them. The uplink's are H_k^H.

    A draw is one set of matrices, and a fade is the part of a frame over which they are constant. Draws are
    frame-major: draw = frame * fades + fade.

    In a cell, `h` and its errors include the frame's path loss and shadowing, relative to the nominal path loss that
    the link's `snr` stands for. So sqrt(snr) H is the channel over the noise, there as everywhere.
    """

    h: tuple[Complex, ...]  # per user (draw, M_k, N), complex128
    error: tuple[EstimateError, ...] = ()  # per user; empty for an exact channel
    least_squares: bool = False  # the estimate is H plus white noise, so it is correlated with its error
    rx_error: tuple[EstimateError, ...] | None = None  # on the CSIT: the CSIR's error, if the two differ
    variances: tuple[float, ...] = ()  # with `least_squares`: each user's E|H_ij|^2; empty means 1
    large_scale: Real | None = None  # (draw, user) in a cell, the power gain that `h` includes beside the fading
    energies: Real | None = None  # (draw, user) see `with_frame_energies`
    # In a slot, per user (frame, node, cluster, M_k, N): see `channels/slot/model.py`. Empty once frames are cut apart
    taps: tuple[Complex, ...] | None = None
    evm: Evm | None = None  # of the hardware at its two ends, which every view knows; None is perfect hardware

    def __post_init__(self) -> None:
        object.__setattr__(self, "error", self.error or (EstimateError(),) * len(self.h))

    @property
    def draws(self) -> int:
        return self.h[0].shape[0]

    @property
    def antennas(self) -> Antennas:
        return Antennas(*(h.shape[1] for h in self.h), self.h[0].shape[2])

    @cached_property
    def directions(self) -> tuple[Complex, ...]:
        """Per user (draw, min(M_k, N), N) the right singular vectors, strongest first."""
        return tuple(map(singular_directions, self.h))

    def take(self, draws: slice | Ints) -> "Channel":
        per_draw: dict[str, Any] = {name: values[draws] for name, values in self._per_draw().items()}
        if self.taps:
            frames: Ints | slice | None = self._whole_frames(np.arange(self.draws)[draws])
            if isinstance(draws, slice) and isinstance(frames, np.ndarray) and len(frames):
                frames = slice(frames[0], frames[-1] + 1)  # which copies nothing
            per_draw["taps"] = () if frames is None else tuple(own[frames] for own in self.taps)
        error, rx_error = (tuple(own.take(draws) for own in errors or ()) for errors in (self.error, self.rx_error))
        return replace(self, h=tuple(h[draws] for h in self.h), error=error, rx_error=rx_error or None, **per_draw)

    def _whole_frames(self, draws: Ints) -> Ints | None:
        """The frames of `taps` that `draws` lists fade by fade, if it does."""
        assert self.taps
        fades = self.draws // len(self.taps[0])
        frames = draws[::fades] // fades
        return frames if np.array_equal(draws, (frames[:, None] * fades + np.arange(fades)).ravel()) else None

    def _per_draw(self) -> dict[str, Real]:
        return {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}

    def gathered(self, draws: Ints, users: Ints) -> "Channel":
        """In draw d, user k gets what the user with the index `users[d, k]` has in `draws[d, k]`, or `draws[d, 0]`."""
        rows = np.broadcast_to(draws, users.shape).T
        h = tuple(_picked(self.h, *source) for source in zip(rows, users.T, strict=True))
        error, rx_error = (
            errors and tuple(_picked_error(errors, self.draws, *source) for source in zip(rows, users.T, strict=True))
            for errors in (self.error, self.rx_error)
        )
        per_draw: dict[str, Any] = {name: values[draws, users] for name, values in self._per_draw().items()}
        if self.taps:
            sources = [(self._whole_frames(own), user) for own, user in zip(rows, users.T, strict=True)]
            fades = self.draws // len(self.taps[0])
            per_draw["taps"] = tuple(
                _picked(self.taps, frames, user[::fades]) for frames, user in sources if frames is not None
            )
        return replace(self, h=h, error=error or (), rx_error=rx_error, **per_draw)

    @classmethod
    def joined(cls, parts: Sequence["Channel"]) -> "Channel":
        h = tuple(map(np.concatenate, zip(*(part.h for part in parts), strict=True)))
        error = tuple(map(EstimateError.joined, *(part.error for part in parts)))
        taps = parts[0].taps and tuple(map(np.concatenate, zip(*(part.taps or () for part in parts), strict=True)))
        return replace(parts[0], h=h, error=error, taps=taps, **_concatenated(parts))

    def with_frame_energies(self, fades: int) -> "Channel":
        """With each user's squared norm of H, summed over the fades of the draw's frame. All frames must be whole."""
        return replace(self, energies=self.energies_by_frame(fades).repeat(fades, axis=0))

    def energies_by_frame(self, fades: int) -> Real:
        """(frame, user) as `with_frame_energies` has them."""
        return np.concatenate([squared_norms(h.reshape(self.draws // fades, 1, -1)) for h in self.h], axis=1)

    def frame_energies(self) -> Real:
        """(draw, user) `energies`. Without them, each draw is taken for a frame."""
        return self.energies_by_frame(1) if self.energies is None else self.energies

    @property
    def gains(self) -> Real:
        """(draw, user) `large_scale`, or (1, user) ones outside a cell."""
        return np.ones((1, len(self.h))) if self.large_scale is None else self.large_scale

    def mean_snr(self, snr: Sequence[float]) -> Real:
        """(draw, user) each user's SNR averaged over the fading alone, or (1, user) outside a cell."""
        return self.gains * snr

    def scaled(self, gains: Real) -> "Channel":
        """With the large-scale power `gains` (draw, user) included."""
        h = tuple(own * amplitude[:, None, None] for own, amplitude in zip(self.h, np.sqrt(gains).T, strict=True))
        error, rx_error = (
            tuple(map(EstimateError.scaled, errors or (), gains.T)) for errors in (self.error, self.rx_error)
        )
        taps = self.taps
        if taps:
            amplitudes = np.sqrt(gains[:: self.draws // len(taps[0])]).T[..., None, None, None, None]
            taps = tuple(map(np.multiply, taps, amplitudes))
        gains = gains if self.large_scale is None else gains * self.large_scale
        return replace(self, h=h, error=error, rx_error=rx_error or None, large_scale=gains, energies=None, taps=taps)


def _concatenated(parts: Sequence[EstimateError] | Sequence[Channel]) -> dict[str, Any]:
    """By name, the fields that have a draw axis."""
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._per_draw()}


def _picked(by_user: Sequence[np.ndarray], draws: Ints, users: Ints) -> np.ndarray:
    """(draw, ...) `by_user[users[d]][draws[d]]`. Only those users need arrays of one shape."""
    is_source = np.bincount(users, minlength=len(by_user)) > 0
    joined = np.concatenate(list(itertools.compress(by_user, is_source)))
    return joined.take((is_source.cumsum() - 1)[users] * len(by_user[0]) + draws, axis=0)


def _picked_error(errors: Sequence[EstimateError], count: int, draws: Ints, users: Ints) -> EstimateError:
    """As `_picked`, from errors of `count` draws."""
    if not (variance := max(error.variance for error in errors)):
        return EstimateError()

    def correlation(by_user: list[Complex | None]) -> Complex | None:
        first, *others = (by_user[user] for user in np.unique(users))
        if np.ndim(first) < 3 and all(np.array_equal(first, other) for other in others):  # type: ignore[arg-type]
            return first
        white = np.eye(next(own.shape[-1] for own in (first, *others) if own is not None))
        matrices = (white if own is None else own for own in by_user)
        return _picked([np.broadcast_to(own, (count, *own.shape[-2:])) for own in matrices], draws, users)

    scale = _picked([np.broadcast_to(error.by_draw / variance, count) for error in errors], draws, users)
    at_user, at_bs = correlation([error.user for error in errors]), correlation([error.bs for error in errors])
    return EstimateError(variance, at_user, at_bs, scale)


@dataclass(frozen=True)
class Csi:
    """The true channel, the CSIT and the CSIR of the same draws. Those that are equal are one object."""

    true: Channel
    tx: Channel
    rx: Channel

    @classmethod
    def perfect(cls, channel: Channel) -> "Csi":
        return cls(channel, channel, channel)

    @classmethod
    def joined(cls, parts: Sequence["Csi"]) -> "Csi":
        """Concatenate the draws of `parts`, which have the same error statistics. Shared objects stay shared."""
        views: dict[int, Channel] = {}
        for name in ("true", "tx", "rx"):
            if id(first := getattr(parts[0], name)) not in views:
                views[id(first)] = Channel.joined([getattr(part, name) for part in parts])
        return cls(views[id(parts[0].true)], views[id(parts[0].tx)], views[id(parts[0].rx)])

    @property
    def tx_knows_more(self) -> bool:
        """Never in a slot, whose estimators allow for the nulls themselves."""
        if self.true.taps is not None:
            return False
        return any((tx.by_draw < rx.by_draw).any() for tx, rx in zip(self.tx.error, self.rx.error, strict=True))

    def for_rates(self) -> "Csi":
        """With a CSIR that is uncorrelated with its error, as the SINR formula assumes.

        A least-squares estimate would count its own noise as signal. Dividing it by 1 + noise / E|H_ij|^2 makes it the
        scalar LMMSE estimate.
        """
        if not self.rx.least_squares:
            return self
        powers = np.array(self.rx.variances or (1.0,) * len(self.rx.h))
        growths = [
            1 + error.by_draw / power for error, power in zip(self.rx.error, (powers * self.rx.gains).T, strict=True)
        ]
        scaled = tuple(h / growth[:, None, None] for h, growth in zip(self.rx.h, growths, strict=True))
        errors = []
        for error, power, growth in zip(self.rx.error, powers, growths, strict=True):
            nominal = float(error.variance / (1 + error.variance / power))
            scale = None if error.scale is None else error.by_draw / growth / nominal
            errors.append(replace(error, variance=nominal, scale=scale))
        return replace(self, rx=Channel(scaled, tuple(errors), large_scale=self.rx.large_scale, evm=self.rx.evm))

    def for_powers(self) -> Channel:
        """What beams and powers are chosen on: the CSIT, with the statistics of the CSIR's error."""
        return self.tx if self.tx is self.rx else replace(self.tx, rx_error=self.for_rates().rx.error)

    def take(self, draws: slice | Ints) -> "Csi":
        return self.mapped(lambda view: view.take(draws))

    def mapped(self, change: Callable[[Channel], Channel]) -> "Csi":
        """With the same `change` made to each view. Shared objects stay shared."""
        views = {id(view): view for view in (self.true, self.tx, self.rx)}
        parts = {key: change(view) for key, view in views.items()}
        return Csi(parts[id(self.true)], parts[id(self.tx)], parts[id(self.rx)])
