"""When the fused kernels can replace the plain signal path, and how a receiver reaches them."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from linksim.link.frame_seeds import FrameSeeds
from linksim.link.kernels import equaliser, fused_stage
from linksim.link.kernels.distortion import add_rx_distortion, add_tx_distortion
from linksim.link.kernels.equaliser import EqualiserInput
from linksim.link.kernels.front_end import FrontEnd, front_end
from linksim.link.receiver.estimation import given_estimate, signatures_by_frame, true_channel
from linksim.link.receiver.reception import Reception, StageInput
from linksim.link.receiver.replicas import Replicas
from linksim.link.receiver.schedule import SCHEDULES
from linksim.link.spec import Link
from linksim.link.stopwatch import Stopwatch
from linksim.link.transmitter import Transmission
from linksim.model.csi import Csi
from linksim.model.design import Design, EffectiveChannel
from linksim.numerics.arrays import Real
from linksim.phy.buffers import all_ones
from linksim.phy.codec import Decoded


class Kernels(NamedTuple):
    """The `FusedKernels` on one receiver's front end."""

    front_end: FrontEnd

    @property
    def planes(self) -> Real:
        assert self.front_end.samples is not None
        return self.front_end.samples

    def equalise(self, stage: StageInput, replicas: Replicas) -> Real:
        return equaliser.equalise(self._input(stage, replicas), stage.stream, replicas.kinds, stage.frames)

    def decode(self, stage: StageInput, replicas: Replicas, watch: Stopwatch) -> Decoded | None:
        if not fused_stage.serves(stage.codec):
            return None
        return fused_stage.receive(stage, self._input(stage, replicas), replicas.kinds, watch)

    def _input(self, stage: StageInput, replicas: Replicas) -> EqualiserInput:
        _, outputs, output_of, noise_only = self.front_end
        if stage.combiner.of_scheme and output_of:
            ones = all_ones((*stage.combiner.noise.shape, 1), complex)
            return EqualiserInput.of(stage, replicas, outputs[output_of[stage.number]], ones, noise_only)
        return EqualiserInput.of(stage, replicas, self.planes, np.ascontiguousarray(stage.combiner.weights))


def receptions(
    link: Link, csi: Csi, design: Design, sent: Transmission, seeds: FrameSeeds, keep_samples: bool
) -> Iterator[Reception]:
    """As `signal_path.receptions`, for a link with `has_fast_case`. Each is valid until the next is made."""
    in_order, fade_edges = SCHEDULES[link.receiver.schedule].in_order, link.fade_edges
    jointly, distorts = link.receiver.detector is not None, link.path.tx_distortion or link.path.rx_distortion
    combine = in_order and (keep_samples or not jointly) and not distorts
    reads_samples = link.receiver.passes > 1 or jointly or not combine  # MMSE combiners, a detector, or distortion
    noise_only = not reads_samples and csi.rx is csi.true and not design.revised
    order = design.order.of_frames(link.fades)
    for index, receiver in enumerate(design.layout.receivers):
        estimate = given_estimate(design, index, fade_edges[receiver.slot])
        channel = true_channel(design, index, csi, link.snr)
        true = signatures_by_frame(channel, link.fades)
        run = partial(front_end, seeds.noise[index], sent, estimate=estimate)
        front = run(
            None if noise_only else true, combine=combine, keep=not noise_only and (reads_samples or keep_samples)
        )
        if keep_samples and noise_only:  # apart from the outputs, so that a replay rounds as its run did
            front = front._replace(samples=run(true, combine=False, keep=True).samples)
        kernels = Kernels(front)
        if distorts:
            _distort(kernels.planes, link, channel, design, index, seeds)
        yield Reception(order, index, sent, estimate, true, kernels=kernels, jointly=jointly)


def _distort(samples: Real, link: Link, true: EffectiveChannel, design: Design, index: int, seeds: FrameSeeds) -> None:
    receiver, precoding = design.layout.receivers[index], design.precoding
    assert true.distortion
    edges = link.fade_edges[receiver.slot]
    if link.path.tx_distortion:
        add_tx_distortion(samples, true.distortion, precoding.powers, edges, seeds.tx_distortion[receiver.slot])
    if link.path.rx_distortion:
        add_rx_distortion(samples, true.distortion, precoding.powers, edges, seeds.rx_distortion[index])
