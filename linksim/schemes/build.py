"""From channels to a design, in the same steps for every scheme: beams, powers, combiners."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Mask, Real
from linksim.csi import Channel, Csi
from linksim.design import Arrival, Design, Gains, Precoding, Snr, arrival, weakest_stage
from linksim.linalg.basis import RANK_TOLERANCE, squared_norms
from linksim.power.fixed import fixed_powers
from linksim.power.rule import PowerRule
from linksim.schemes.registry import layout, scheme_of
from linksim.schemes.scheme import Beams, SchemeSpec

_ROUNDS = {"balanced": 8, "optimal": 8}  # of powers and combiners in turn, where each depends on the other


def precode(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule) -> Precoding:
    """Beams and powers, from what the transmitters know."""
    optimise = scheme_of(spec).optimise
    if optimise and rule.allocation == "optimal":
        return optimise(spec, tx, snr, rule)
    return _planned(spec, tx, snr, rule).precoding


def receive(spec: SchemeSpec, precoding: Precoding, known: Channel, snr: Snr) -> Design:
    """Combiners, from what the receivers know of channel times beams. The powers may be any."""
    plan = layout(spec)
    return _combined(
        spec, precoding, tuple(arrival(plan, each, known, precoding.beams, snr) for each in plan.receivers)
    )


def design(spec: SchemeSpec, csi: Csi, snr: Snr, rule: PowerRule) -> Design:
    """`precode` on the transmitters' estimate, then `receive` on the receivers'."""
    if csi.tx is csi.rx and not (scheme_of(spec).optimise and rule.allocation == "optimal"):
        return _planned(spec, csi.tx, snr, rule)
    return receive(spec, precode(spec, csi.tx, snr, rule), csi.rx, snr)


def _combined(spec: SchemeSpec, precoding: Precoding, arrivals: tuple[Arrival, ...]) -> Design:
    plan, combiners = layout(spec), scheme_of(spec).combiners
    pairs = zip(plan.receivers, arrivals, strict=True)
    return Design(
        plan, precoding, arrivals, tuple(combiners(plan, each, seen, precoding.powers) for each, seen in pairs)
    )


def _planned(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule) -> Design:
    """The design as the transmitters foresee it."""
    scheme, plan = scheme_of(spec), layout(spec)

    def on(beams: Beams, live: Mask) -> Design:
        given = rule.allocation == "given"
        powers = live * np.array(rule.shares) if given else fixed_powers(plan, live, rule.far_share)
        return receive(spec, Precoding(beams, powers), tx, snr)

    beams = scheme.beams(spec, tx)
    planned = on(beams, np.ones((tx.draws, len(plan.streams)), dtype=bool))
    live = _live(planned)
    if not live.all():
        one, two = (each * live[:, None, plan.stream_user == user] for user, each in enumerate(beams, 1))
        planned = on((one, two), live)
    if rule.allocation in ("fixed", "given"):
        return planned
    if not scheme.combiners_need_powers:
        return replace(planned, precoding=_allocated(planned.precoding.beams, planned.gains(), rule))
    for _ in range(_ROUNDS[rule.allocation]):
        planned = _combined(spec, _allocated(planned.precoding.beams, planned.gains(), rule), planned.arrivals)
    return planned


def _live(planned: Design) -> Mask:
    """(draw, stream) the streams that reach every stage that must decode them."""
    plan = planned.layout
    reached: list[Real] = []
    for stages, seen, combiners in zip(plan.stage_slices, planned.arrivals, planned.combiners, strict=True):
        streams = plan.stage_stream[stages]
        signatures = seen.signatures.mT[:, streams]
        gain = np.abs(np.einsum("dsa,dsa->ds", combiners.conj(), signatures)) ** 2
        strength = squared_norms(seen.signatures.mT)
        for user in (1, 2):
            own = plan.stream_user == user
            heard = own if plan.direction == "uplink" else slice(None)
            gain[:, own[streams]] -= RANK_TOLERANCE**2 * strength[:, heard].max(axis=1, keepdims=True)
        reached.append(gain)
    return weakest_stage(plan, np.concatenate(reached, axis=1)) > 0


def _allocated(beams: Beams, gains: Gains, rule: PowerRule) -> Precoding:
    # The solvers load slowly, and most runs need neither.
    if rule.allocation == "balanced":
        from linksim.power.balanced import balanced_powers

        return Precoding(beams, balanced_powers(gains, np.array(rule.target_sinr)))
    from linksim.power.optimal import allocate

    found = allocate(gains, rule)
    return Precoding(beams, found.powers, found.unconverged, found.gap_bpcu)
