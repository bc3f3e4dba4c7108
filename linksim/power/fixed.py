"""Powers that do not depend on the gains."""

import numpy as np

from linksim.arrays import Mask, Real
from linksim.layout import Layout


def fixed_powers(layout: Layout, live: Mask, far_share: float) -> Real:
    """(draw, stream) each budget spread evenly over its `live` (draw, stream) beams.

    Two downlink streams on one beam split its power, and `far_share` of it goes to user 1.
    """
    weights = live.astype(float)
    if layout.direction == "downlink":
        for stage in (stage for receiver in layout.receivers for stage in receiver.stages if stage.partner >= 0):
            share = far_share if layout.streams[stage.stream].user == 1 else 1.0 - far_share
            weights[:, stage.stream] = live[:, stage.stream] * np.where(live[:, stage.partner], share, 1.0)
    for budget in np.unique(layout.stream_budget):
        streams = layout.stream_budget == budget
        weights[:, streams] /= np.maximum(np.rint(weights[:, streams].sum(axis=1, keepdims=True)), 1.0)
    return weights
