"""When ideal codes fail: Gaussian signals, and no loss from a finite length."""

import numpy as np

from linksim.arrays import Ints, Mask, Real
from linksim.design import Design

ROUNDING = 1e-9  # relative. A rate or an SINR that is this close to its threshold meets it


def falls_short(value: Real, threshold: Real) -> Mask:
    """Whether a rate or an SINR is below its threshold by more than rounding."""
    return value < threshold * (1 - ROUNDING)


def outage_in_order(design: Design, draws: Ints, fade_weights: Real, needed_bpcu: Real, residual: float) -> Mask:
    """(frame, stage) in outage, if a stage in outage is not cancelled and its stream stays as noise.

    `draws` (frame, fade) index the design, `fade_weights` is (fade, stage), and `needed_bpcu` (frame, stage).
    """
    layout, powers, coupling = design.layout, design.precoding.powers[draws], design.coupling[draws]
    heard = (coupling.real**2 + coupling.imag**2) * powers[:, :, None]  # (frame, fade, stage, stream)
    noise = 1.0 + np.einsum("fdst,st->fds", heard, layout.left(residual))
    if design.leak is not None:
        noise += np.einsum("fdst,fdt->fds", design.leak[draws], powers)
    lost = np.zeros(needed_bpcu.shape, bool)
    for stages in layout.stage_slices:
        stays = np.zeros((len(draws), len(layout.streams)))  # the share of each stream that is heard beyond `residual`
        for stage in range(stages.start, stages.stop):
            stream, here = layout.stage_stream[stage], heard[:, :, stage]
            sinr = here[..., stream] / (noise[..., stage] + np.einsum("fdt,ft->fd", here, stays))
            lost[:, stage] = falls_short(np.log2(1.0 + sinr) @ fade_weights[:, stage], needed_bpcu[:, stage])
            stays[:, stream] = lost[:, stage] * (1.0 - residual)
    return lost
