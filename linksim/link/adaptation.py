"""Link adaptation: per frame and stream, the highest MCS that every stage that must decode the stream can take."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from linksim import schemes
from linksim.arrays import Ints, Real
from linksim.csi import Csi
from linksim.design import Design, Gains, weakest_stage
from linksim.link.air import OFF, by_choice, fade_weights
from linksim.link.cancellation import decoded_stages, uses_other_users_words
from linksim.link.ladder import Ladder
from linksim.link.loading import cap_powers, carried, load_powers
from linksim.link.spec import Link
from linksim.phy.information import information_bpcu
from linksim.power.optimal import allocate_capped, user_weights

_SATURATED = 4.0  # 6 dB above the top MCS's threshold, its constellation carries all its bits
_CODE_GAP_DB, _SHARPNESS = 3.0, 6.0  # a rough model of the codes, for a starting point only
# In standard deviations over the fades. A fade that is lost takes whole columns of the code with it, which costs more
# than its share of the information. With 0.25, water-filled fades still miss the target BLER many times over.
_UNEVEN_MARGIN = 0.5
_ALWAYS_DECODED = 1e30
_LONG_TAIL = 1.4  # a sum of few exponentials has its upper quantiles about this much further out than a Gaussian


def _gains(link: Link, design: Design) -> Gains:
    """The design's gains under the receiver's policy. A stream that is only sliced counts as noise."""
    policy = link.receiver.cancellation
    gains = design.gains(other_user_stays=not uses_other_users_words(policy))
    return replace(gains, signal=np.where(decoded_stages(design.layout, policy), gains.signal, _ALWAYS_DECODED))


def _move_powers(link: Link, ladder: Ladder, design: Design) -> Real:
    layout, gains, powers = design.layout, _gains(link, design), design.precoding.powers
    aims = ladder.aims[layout.stream_user - 1]
    top = np.where(aims < np.inf, aims, 0.0).max(axis=1)
    if link.fades > 1:
        if link.rule.allocation == "optimal":
            # Fade by fade it leaves holes in a codeword, which real codes cannot fill.
            powers = np.repeat(powers.reshape(-1, link.fades, powers.shape[1]).mean(axis=1), link.fades, axis=0)
        return cap_powers(gains, powers, _SATURATED * top)
    payload = by_choice((code.payload_bits for code in ladder.codes), ladder.rungs) * (ladder.aims < np.inf)
    if link.rule.allocation != "optimal":
        return load_powers(gains, powers, aims, payload[layout.stream_user - 1], free=False)
    worth = (payload * user_weights(layout, link.rule.weight)[:, None])[layout.stream_user - 1]
    loaded = load_powers(gains, powers, aims, worth, free=True)
    # Where the Gaussian optimum overshoots the top MCS, it may also have left the wrong streams off. Single steps
    # seldom find that, so start once more from the optimum of rates that end at the top MCS.
    draws = np.flatnonzero((weakest_stage(layout, gains.sinr(powers)) > _SATURATED * top).any(axis=1))
    if len(draws):
        part = Gains(layout, gains.signal[draws], gains.interference[draws])
        cap_bpcu = float(np.log2(1 + top.max() / 10 ** (_CODE_GAP_DB / 10)))
        start = allocate_capped(part, link.rule.weight, cap_bpcu, _CODE_GAP_DB, _SHARPNESS).powers
        other = load_powers(part, start, aims, worth, free=True)
        better = carried(part, other, aims, worth) > carried(part, loaded[draws], aims, worth)
        loaded[draws[better]] = other[better]
    return loaded


def _safe_sinr(link: Link, ladder: Ladder, design: Design) -> Real:
    """(draw, stage). An estimate's error lasts for a whole fade, so allow for more than its mean leak."""
    gains, powers = _gains(link, design), design.precoding.powers
    if design.leak is None:
        return gains.sinr(powers)
    spread = np.linalg.norm(design.leak * powers[:, None], axis=2) / np.sqrt(link.fades)
    deviations = _LONG_TAIL * max(0.0, -NormalDist().inv_cdf(ladder.stage_bler))
    return gains.sinr(powers, noise=1.0 + deviations * spread)


def _usable_bpcu(per_fade_bpcu: Real, weights: Real) -> Real:
    """(frame, fade, stage) to (frame, stage): the mean mutual information, less a margin for uneven fades."""
    mean = (per_fade_bpcu * weights).sum(axis=1)
    return mean - _UNEVEN_MARGIN * np.sqrt(((per_fade_bpcu - mean[:, None]) ** 2 * weights).sum(axis=1))


def _choose(link: Link, ladder: Ladder, design: Design) -> Ints:
    """(frame, stream) index into the ladder's codes, or OFF."""
    layout = design.layout
    sinr = _safe_sinr(link, ladder, design).reshape(-1, link.fades, len(layout.stage_stream))
    needs, rungs = ladder.needs[layout.stream_user - 1], ladder.rungs[layout.stream_user - 1]
    if link.fades == 1:
        meets = weakest_stage(layout, sinr[:, 0])[..., None] >= needs
    else:
        # Over several fades, compare the mean mutual information of the constellation in question.
        meets = np.zeros((len(sinr), *needs.shape), dtype=bool)
        bits = by_choice((code.bits_per_symbol for code in ladder.codes), rungs) * (needs < np.inf)
        weights = fade_weights(layout, ladder.symbols, link.fades)
        for each in np.unique(bits[bits > 0]).tolist():
            usable_bpcu = weakest_stage(layout, _usable_bpcu(information_bpcu(sinr, each), weights))
            needed_bpcu = information_bpcu(np.where(bits == each, needs, 0.0), each)
            meets |= (bits == each) & (usable_bpcu[..., None] >= needed_bpcu)
    highest = meets.shape[2] - 1 - meets[..., ::-1].argmax(axis=2)
    return np.where(meets.any(axis=2), rungs[np.arange(len(rungs)), highest], OFF)


def adapt(link: Link, ladder: Ladder, csi: Csi) -> tuple[Design, Ints]:
    """The receivers' design and the choice of codes (frame, stream).

    Power is moved on the worse of the two sides' estimates: a stream that is cut back as if its receiver knew as much
    as the transmitter would drown in what the others leak. The MCS then follows the SINR that the receivers report.
    """

    def at_receivers(powers: Real, known: Csi) -> Design:
        return schemes.at_receivers(link.scheme, replace(planned.precoding, powers=powers), known, link.snr)

    planned = schemes.design(link.scheme, Csi.perfect(csi.tx), link.snr, link.rule)
    reported = csi.for_rates()
    basis = at_receivers(planned.precoding.powers, reported) if csi.tx_knows_more else planned
    design = at_receivers(_move_powers(link, ladder, basis), reported)
    choice = _choose(link, ladder, design)
    idle = np.repeat(choice == OFF, link.fades, axis=0)
    if csi.rx.least_squares or design.precoding.powers[idle].any():
        design = at_receivers(np.where(idle, 0.0, design.precoding.powers), csi)
    return design, choice
