"""What adaptation knows of the errors in its channel estimates, and how far it backs off for them."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.model.csi import Channel, Csi
from linksim.numerics.arrays import Complex, Ints, Real

POWER_SAMPLES = 8  # sampled channels for the choice of streams and powers. The MCS is chosen on all samples
_ORDERS = 1021  # a prime, so that it shares no period with a channel file
_RAYLEIGH_MEAN, RAYLEIGH_DEVIATION = -0.5772, math.pi / math.sqrt(6)  # of the log power, which is Gumbel distributed


class Margins(NamedTuple):
    """How far to stay below the mean of each stream's log SINR, given the CSIT."""

    sizes: Real  # (stream,) in units of `spread`
    exponent: float = 1.0


def spread(deviation: Real, exponent: float) -> Real:
    """The unit of a margin: a frame's own deviation of the log SINR if `exponent` is 1, and a Rayleigh fade's if 0.

    With poor CSIT, the deviations of frames differ mostly by sampling noise, so a lower exponent does better.
    """
    return np.asarray(deviation**exponent * RAYLEIGH_DEVIATION ** (1 - exponent))


@functools.cache
def _sample_orders(users: int, samples: int) -> Ints:
    """(user, order, sample). If all frames chose their powers on the same few samples, those would favour one user."""
    return np.random.default_rng(0).permuted(np.tile(np.arange(samples), (users, _ORDERS, 1)), axis=2)


@dataclass(frozen=True, eq=False)
class Backoff:
    # Per user (sample, fade, M_k, N): how far the true channel and the CSIR lay from the CSIT in some other frames,
    # at the nominal path loss
    true_offsets: tuple[Complex, ...]
    rx_offsets: tuple[Complex, ...]
    fades_per_design: int
    power_margins: Real  # (stream,) standard deviations of the log SINR, for the choice of streams and powers
    mcs_margins: Margins
    time_sharing: float = 0.0  # of the frames in which time sharing pays, the share that uses it

    @property
    def samples(self) -> int:
        return len(self.true_offsets[0])

    def sampled_csi(self, csi: Csi, frame_numbers: Ints, samples: range) -> Iterator[Csi]:
        """True channels and CSIR that fit the CSIT of `csi`. Of its other views, only the error variances are read."""
        orders = _sample_orders(len(self.true_offsets), self.samples)[:, frame_numbers % _ORDERS]

        def moved(view: Channel, offsets: tuple[Complex, ...], sample: int) -> Channel:
            found = []
            for user, (h, rows) in enumerate(zip(csi.tx.h, orders[..., sample], strict=True)):
                offset = offsets[user][rows].reshape(h.shape)
                if csi.tx.large_scale is not None:
                    # The CSIT's error follows the path loss. So does the CSIR's own, unless it comes from pilots.
                    to_true, scale = self.true_offsets[user][rows].reshape(h.shape), view.error[user].scale
                    if scale is not None:  # the offsets already differ between the subcarriers as the error does
                        scale = scale.reshape(len(rows), -1).mean(axis=1).repeat(len(h) // len(rows))
                    from_true = 0.0 if scale is None else np.sqrt(scale)[:, None, None] * (offset - to_true)
                    offset = np.sqrt(csi.tx.large_scale[:, user, None, None]) * to_true + from_true
                found.append(h + offset)
            return replace(view, h=tuple(found))

        for sample in samples:
            true = csi.tx if csi.true is csi.tx else moved(csi.true, self.true_offsets, sample)
            rx = true if csi.rx is csi.true else csi.tx if csi.rx is csi.tx else moved(csi.rx, self.rx_offsets, sample)
            yield Csi(true, csi.tx, rx)


def rayleigh_margin(outage: float) -> float:
    """The margin below which a Rayleigh fade falls that often."""
    return max(0.0, (_RAYLEIGH_MEAN - math.log(-math.log1p(-outage))) / RAYLEIGH_DEVIATION)
