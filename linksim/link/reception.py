"""What one receiver has to work with in a batch of frames: its samples, and what it knows of the channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.arrays import Array, Complex, Ints, Mask, Real
from linksim.design import Arrival, Design
from linksim.layout import Receiver
from linksim.link.air import NEGLIGIBLE, Transmission
from linksim.link.equaliser import Row


@dataclass(frozen=True)
class Reception:
    design: Design  # as this receiver knows it
    index: int  # into layout.receivers
    sent: Transmission
    samples: Real  # (frame, antenna, re/im, padded symbol)
    edges: Ints  # (fade + 1,)
    amplitudes: Real  # (frame, fade, stream) sqrt(power)
    true_signatures: Complex  # (frame, fade, antenna, stream); only the genie's kin may look

    @property
    def receiver(self) -> Receiver:
        return self.design.layout.receivers[self.index]

    @property
    def known(self) -> Arrival:
        return self.design.arrivals[self.index]

    def _by_frame(self, per_draw: Array) -> Array:
        return per_draw.reshape(*self.amplitudes.shape[:2], *per_draw.shape[1:])

    @cached_property
    def rows(self) -> list[Row]:
        """The scheme's own row for each stage."""
        stages = self.design.layout.stage_slices[self.index]
        combiners = np.ascontiguousarray(np.moveaxis(self._by_frame(self.design.combiners[self.index]), 2, 0))
        gains = np.multiply(
            np.moveaxis(self._by_frame(self.design.coupling[:, stages]), 2, 0), self.amplitudes, order="C"
        )
        floors = np.ones(gains.shape[:3])
        if self.design.leak is not None:
            floors += np.einsum("fdst,fdt->sfd", self._by_frame(self.design.leak[:, stages]), self.amplitudes**2)
        return [Row(*parts) for parts in zip(combiners, gains, floors, strict=True)]

    @cached_property
    def coupled(self) -> Mask:
        """(stage, frame, stream) the streams that reach each stage's row."""
        return np.array([(row.gains.real**2 + row.gains.imag**2 > NEGLIGIBLE).any(axis=1) for row in self.rows])

    def _arrival(self, frames: Ints) -> Arrival:
        variance = self.known.error_variance
        return Arrival(
            np.concatenate(self._by_frame(self.known.signatures)[frames]),
            None if variance is None else np.concatenate(self._by_frame(variance)[frames]),
            self.known.error_shapes,
        )

    def _leak(self, combiner: Complex, frames: Ints) -> Real:
        """(word, fade, stream) power of the estimate's error behind `combiner` (word, fade, antenna)."""
        powers = self.amplitudes[frames] ** 2
        leak = self._arrival(frames).leak(np.concatenate(combiner)[:, None], self.design.layout)
        return np.zeros_like(powers) if leak is None else leak.reshape(powers.shape) * powers

    def mmse_row(self, stream: int, left: Real, frames: Ints) -> Row:
        """A row from all antennas, filled in for `frames`, where `left` (word, stream) of each stream remains."""
        amplitudes = self.amplitudes[frames]
        seen = self._by_frame(self.known.signatures)[frames] * amplitudes[:, :, None]
        others = seen * left[:, None, None]
        others[..., stream] = 0.0
        covariance = others @ seen.conj().swapaxes(2, 3)
        noise = self._arrival(frames).noise_covariance(np.concatenate(amplitudes) ** 2, self.design.layout)
        combiner = np.linalg.solve(covariance + noise.reshape(covariance.shape), seen[..., stream, None])[..., 0]
        combiner /= np.maximum(np.linalg.norm(combiner, axis=2, keepdims=True), 1e-300)
        row = Row(*(np.empty_like(part) for part in self.rows[0]))
        row.combiner[frames] = combiner
        row.gains[frames] = np.einsum("fda,fdat->fdt", combiner.conj(), seen)
        row.floor[frames] = 1.0 + self._leak(combiner, frames).sum(axis=2)
        return row

    def with_true_gains(self, row: Row, cancelled: Mask, frames: Ints) -> Row:
        """`row` if the streams `cancelled` (word, stream) were subtracted through the true channel."""
        combiner = row.combiner[frames]
        true = np.einsum("fda,fdat->fdt", combiner.conj(), self.true_signatures[frames]) * self.amplitudes[frames]
        gains, floor = row.gains.copy(), row.floor.copy()
        gains[frames] = np.where(cancelled[:, None], true, gains[frames])
        floor[frames] -= (self._leak(combiner, frames) * cancelled[:, None]).sum(axis=2)
        return Row(row.combiner, gains, floor)

    def estimate_miss(self) -> tuple[Real, Real]:
        """(stream,) energy at the antennas: of what cancelling through the estimate leaves, and of the stream."""
        known, powers = self._by_frame(self.known.signatures), self.amplitudes**2
        miss, whole = (np.abs(part) ** 2 for part in (self.true_signatures - known, self.true_signatures))
        return np.einsum("fdat,fdt->t", miss, powers), np.einsum("fdat,fdt->t", whole, powers)
