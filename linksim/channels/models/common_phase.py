"""The phase that all of a user's antenna pairs have in common on a subcarrier, such as that of a propagation delay.

No beam depends on it, and the receiver removes it. So it is removed before a group of subcarriers is averaged.
"""

import numpy as np

from linksim.numerics.arrays import Complex
from linksim.numerics.linalg.basis import squared_norms

_ROUNDS = 2


def shared_phases(h: Complex, fades: int, size: int) -> Complex:
    """(draw, 1, 1) unit phasors: the phase of each draw of `h` (draw, M, N) relative to its group.

    A group is `size` neighbours among a frame's `fades`. Its reference is first its strongest member, then its mean.
    """
    by_frame = h.reshape(-1, fades, h.shape[1] * h.shape[2])
    if missing := -fades % size:
        by_frame = np.pad(by_frame, ((0, 0), (0, missing), (0, 0)))
    groups = by_frame.reshape(-1, size, by_frame.shape[2])
    reference = groups[np.arange(len(groups)), squared_norms(groups).argmax(axis=1), None]
    for later_rounds in reversed(range(_ROUNDS)):
        overlaps = (groups @ reference.conj().mT)[..., 0]
        phases = np.divide(overlaps, np.abs(overlaps), out=np.ones_like(overlaps), where=overlaps != 0)
        if later_rounds:
            reference = phases.conj()[:, None] @ groups
    return np.asarray(phases.reshape(len(by_frame), -1)[:, :fades].reshape(-1, 1, 1))


def in_phase(h: Complex, fades: int, size: int) -> Complex:
    """`h` without its `shared_phases`."""
    return h * shared_phases(h, fades, size).conj()
