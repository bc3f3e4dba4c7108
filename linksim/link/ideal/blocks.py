"""What ideal codes with Gaussian signals lose in a batch of frames. It depends on no real receiver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.link.ideal import kernels
from linksim.link.ideal.finite_length import dispersion, normal_approximation
from linksim.link.ideal.outage import falls_short, with_rounding
from linksim.link.settings import FixedCoding
from linksim.link.spec import Link
from linksim.link.transmitter import NEGLIGIBLE, OFF, by_choice
from linksim.model.design import Design
from linksim.numerics.arrays import Ints, Mask, Real
from linksim.phy.code import Code


def mean_over_fades(link: Link, per_draw: Real) -> Real:
    """(draw, stage) to (frame, stage)."""
    if link.fades == 1:
        return per_draw
    weights = link.fade_weights.astype(per_draw.dtype, copy=False)  # a slot's kernels may give single precision
    return np.asarray(np.einsum("fds,ds->fs", per_draw.reshape(-1, *weights.shape), weights), float)


def stage_rates_bpcu(link: Link, sinr: Real) -> Real:
    """(draw, stage) to (frame, stage)."""
    return mean_over_fades(link, np.log2(1.0 + sinr))


def needed_bpcu(link: Link, codes: tuple[Code, ...], choice: Ints) -> Real:
    """(frame, stream) the rate that an ideal code must carry under that choice of codes; 0 where the stream is off."""
    if isinstance(link.coding, FixedCoding):
        return link.coding.ideal_bpcu * (choice != OFF)
    return by_choice((code.efficiency_bpcu for code in codes), choice)


@dataclass(frozen=True)
class IdealBlocks:
    """Losses are (stage, frame), and include the stages that the link's own receiver does not decode."""

    link: Link
    design: Design
    codes: tuple[Code, ...]
    choice: Ints  # (frame, stream) index into `codes`, or OFF

    @cached_property
    def sinr(self) -> Real:
        """(draw, stage) with perfect SIC."""
        return self.design.sinr(self.link.receiver.residual_factor)

    @cached_property
    def rates_bpcu(self) -> Real:
        """(frame, stage) with perfect SIC."""
        return stage_rates_bpcu(self.link, self.sinr)

    @cached_property
    def needed_bpcu(self) -> Real:
        """(frame, stage)."""
        return needed_bpcu(self.link, self.codes, self.choice).take(self.design.layout.stage_stream, axis=1)

    @property
    def symbols(self) -> Ints:
        """(stage,) the length of its codewords."""
        layout = self.design.layout
        return np.array(layout.slot_symbols(self.link.coding.symbols))[layout.stream_slot[layout.stage_stream]]

    @cached_property
    def outage(self) -> Mask:
        """With perfect SIC."""
        return np.ascontiguousarray(falls_short(self.rates_bpcu, self.needed_bpcu).T)

    @cached_property
    def after_sic(self) -> tuple[Mask, Mask]:
        """The outage if a stream in outage stays as noise, and the stages that such a stream disturbs."""
        return self.in_order(self.sinr, frames=np.flatnonzero(self.outage.any(axis=0)))

    @property
    def sic_outage(self) -> Mask:
        return self.after_sic[0]

    @cached_property
    def chain_outage(self) -> Mask:
        """If a stage in outage loses all later ones that it reaches."""
        return np.ascontiguousarray(self._losses[1, 0].T > 0)

    @property
    def finite_blers(self) -> Real:
        """(kind of `FINITE_KINDS`, frame, stage), for fixed codes. It is 0 where the stream is off."""
        return self._losses[:, 1]

    def in_order(
        self,
        sinr: Real,
        cancels_lost: bool = False,
        gathered: kernels.Gathered | None = None,
        frames: Ints | None = None,
    ) -> tuple[Mask, Mask]:
        """As `after_sic`, from the `sinr` (draw, stage) that the stages have if none is lost. It adds to `gathered`."""
        needed, stays = (
            with_rounding(self.needed_bpcu),
            0.0 if cancels_lost else 1.0 - self.link.receiver.residual_factor,
        )
        gathered = gathered or kernels.Gathered(np.empty((0, 0, 0)), False)
        frames = np.arange(len(needed)) if frames is None else frames
        if np.iscomplexobj(self.design.coupling):  # a slot's kernels give more fades than are worth a copy
            sinr = np.ascontiguousarray(sinr)
        marks = np.zeros((2, *needed.shape[::-1]), bool)
        kernels.lose_in_order(self._stages, sinr, stays, needed, gathered, frames, marks)
        return marks[0], marks[1]

    @cached_property
    def _stages(self) -> kernels.Stages:
        design, layout, contiguous = self.design, self.design.layout, np.ascontiguousarray
        first = np.array([stages.start for stages in layout.stage_slices for _ in range(stages.start, stages.stop)])
        return kernels.Stages(
            contiguous(design.coupling, complex) if np.iscomplexobj(design.coupling) else design.coupling,
            np.require(design.precoding.powers, float, ["C", "W"]),
            layout.stage_stream,
            design.order.of_frames(self.link.fades).sequence,
            first,
            contiguous(self.link.fade_weights),
            NEGLIGIBLE,
        )

    @cached_property
    def _losses(self) -> Real:
        """(alone / along the chain, outage / finite length, frame, stage). One pass finds the chains for both."""
        losses = np.zeros((2, 2, *self.needed_bpcu.shape))
        losses[0, 0] = self.outage.T
        if isinstance(self.link.coding, FixedCoding):
            variance = mean_over_fades(self.link, dispersion(self.sinr))
            losses[0, 1] = normal_approximation(self.rates_bpcu, variance, self.needed_bpcu, self.symbols)
        kernels.along_chain(self._stages, losses[0], np.zeros((losses.shape[-1],) * 2, bool), losses[1])
        losses[1] *= self.needed_bpcu > 0
        return losses
