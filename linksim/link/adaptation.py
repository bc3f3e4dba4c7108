"""Link adaptation: per frame and stream, the highest MCS that every stage that must decode the stream can take."""

from dataclasses import replace

import numpy as np

from linksim import schemes
from linksim.arrays import Ints, Real
from linksim.csi import Csi
from linksim.design import Design, Gains, weakest_stage
from linksim.link.air import OFF, fade_weights
from linksim.link.cancellation import decoded_stages, uses_other_users_words
from linksim.link.ladder import Ladder
from linksim.link.loading import cap_powers, load_powers
from linksim.link.spec import Link
from linksim.phy.information import information_bpcu
from linksim.power.optimal import user_weights
from linksim.schemes.nulls import trusting_nulls

_SATURATED = 4.0  # 6 dB above the top MCS's threshold, its constellation carries all its bits
_ALWAYS_DECODED = 1e30


def _gains(link: Link, design: Design) -> Gains:
    """The design's gains under the receiver's policy. A stream that is only sliced counts as noise."""
    gains, layout = design.gains(), design.layout
    if uses_other_users_words(link.receiver.cancellation):
        return gains
    stage_user = layout.stream_user[layout.stage_stream]
    stays = layout.cancelled & (stage_user[:, None] != layout.stream_user)
    signal = np.where(decoded_stages(layout, link.receiver.cancellation), gains.signal, _ALWAYS_DECODED)
    return Gains(layout, signal, gains.interference + stays * np.abs(design.coupling) ** 2)


def _move_powers(link: Link, ladder: Ladder, design: Design) -> Real:
    layout, gains, powers = design.layout, _gains(link, design), design.precoding.powers
    needs = ladder.needs[layout.stream_user - 1]
    if link.fades > 1:
        return cap_powers(gains, powers, _SATURATED * np.where(needs < np.inf, needs, 0.0).max(axis=1))
    free = link.rule.allocation == "optimal"
    weights = user_weights(layout, link.rule.weight) if free else (1.0, 1.0)
    payload = np.array([code.payload_bits for code in ladder.codes] or [0])[ladder.rungs] * (ladder.needs < np.inf)
    return load_powers(gains, powers, needs, (payload * np.array(weights)[:, None])[layout.stream_user - 1], free)


def _choose(link: Link, ladder: Ladder, design: Design) -> Ints:
    """(frame, stream) index into the ladder's codes, or OFF."""
    layout = design.layout
    sinr = _gains(link, design).sinr(design.precoding.powers).reshape(-1, link.fades, len(layout.stage_stream))
    needs, rungs = ladder.needs[layout.stream_user - 1], ladder.rungs[layout.stream_user - 1]
    if link.fades == 1:
        meets = weakest_stage(layout, sinr[:, 0])[..., None] >= needs
    else:
        # Over several fades, compare the mean mutual information of the constellation in question.
        meets = np.zeros((len(sinr), *needs.shape), dtype=bool)
        bits = np.array([code.bits_per_symbol for code in ladder.codes] or [0])[rungs] * (needs < np.inf)
        weights = fade_weights(layout, ladder.symbols, link.fades)
        for each in np.unique(bits[bits > 0]).tolist():
            mean_bpcu = weakest_stage(layout, (information_bpcu(sinr, each) * weights).sum(axis=1))
            meets |= (bits == each) & (
                mean_bpcu[..., None] >= information_bpcu(np.where(bits == each, needs, 0.0), each)
            )
    highest = meets.shape[2] - 1 - meets[..., ::-1].argmax(axis=2)
    return np.where(meets.any(axis=2), rungs[np.arange(len(rungs)), highest], OFF)


def adapt(link: Link, ladder: Ladder, csi: Csi) -> tuple[Design, Ints]:
    """The receivers' design and the choice of codes (frame, stream).

    The transmitter moves the power on its own estimate. The MCS then follows the SINR that the receivers report.
    """

    def at_receivers(powers: Real) -> Design:
        seen = schemes.receive(link.scheme, replace(planned.precoding, powers=powers), csi.rx, link.snr)
        return trusting_nulls(planned, seen) if csi.tx_knows_more else seen

    planned = schemes.design(link.scheme, Csi.perfect(csi.tx), link.snr, link.rule)
    design = at_receivers(_move_powers(link, ladder, planned))
    choice = _choose(link, ladder, design)
    idle = np.repeat(choice == OFF, link.fades, axis=0)
    if design.precoding.powers[idle].any():
        design = at_receivers(np.where(idle, 0.0, design.precoding.powers))
    return design, choice
