"""Uplink st-plus under `optimal`: the covariances that achieve the MAC's capacity, in streams of equal SINR."""

from dataclasses import replace

import numpy as np

from linksim.model.csi import Channel
from linksim.model.design import Precoding, Snr, concatenate_beams
from linksim.numerics.arrays import Complex, Real
from linksim.numerics.linalg.basis import normalised, singular_directions
from linksim.power.capacity import mac, water_fill
from linksim.power.objective import weights_of
from linksim.power.rule import PowerRule
from linksim.schemes import layouts
from linksim.schemes.builtin import st
from linksim.schemes.builtin.st_plus import BASE, USELESS_BPCU, effective_links, modes_through, water_filled
from linksim.schemes.imperfect_csi.expected_gains import ExpectedGains
from linksim.schemes.optimise import beam_rotation
from linksim.schemes.optimise.beam_search import BeamSearch, load, unload, with_unused_power
from linksim.schemes.scheme import ANY_USERS, DesignProblem, SchemeSpec
from linksim.schemes.transmitter_design import transmitter_design

_WATER_FILLING_ROUNDS = 20  # at most
_SETTLED = 1e-5  # nats, or the share of a smaller rate: a draw's rounds end when its rates move less
_NEGLIGIBLE_POWER = 1e-3  # relative to a user's strongest mode: the solver only approaches water-filling's zeros
_HELD_BACK = 0.02  # the share of a budget that a start leaves unused


def _optimise(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule) -> Precoding:
    """The capacity region's boundary, if the users are decoded in order of rising weight. Otherwise search from it."""
    if len(spec.users) == 2 and (not rule.weights or rule.favours_last_user):
        return _pair(spec, tx, snr, rule)
    found = _on_the_boundary(spec, tx, snr, rule)
    weights = weights_of(rule.weights, len(spec.users))[np.array(spec.decoding_order) - 1]
    return _searched(spec, tx, snr, rule, found) if rule.ceiling or (np.diff(weights) < 0).any() else found


def _single_user(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule) -> Precoding:
    found = water_filled(spec, tx, snr)
    return _capped(spec, tx, snr, rule, found) if rule.ceiling else found


def _pair(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule) -> Precoding:
    """Iterative water-filling (Yu, Rhee, Boyd and Cioffi, 2004): each user water-fills against the other's signal.

    With `rule.favours_last_user` one round is made, so the user that is decoded last keeps its single-user rate.
    """
    links = dict(enumerate(effective_links(tx, snr, uplink=True), 1))
    first, last = spec.decoding_order
    beams = {user: np.zeros((tx.draws, link.shape[2], min(link.shape[1:])), complex) for user, link in links.items()}
    powers = {user: np.zeros(beams[user].shape[::2]) for user in links}
    whitened = {user: link.copy() for user, link in links.items()}
    moving, rates = np.arange(tx.draws), np.zeros(tx.draws)  # in nats, of the user that is decoded first
    other = np.zeros((tx.draws, spec.antennas.bs, 1), dtype=complex)  # the other user's signatures, with power
    for _ in range(_WATER_FILLING_ROUNDS if not rule.favours_last_user else 1):
        for user in (last, first):
            link = links[user][moving]
            whitened[user][moving] = through = beam_rotation.whitened(link, other)
            modes, gains = modes_through(through, link)
            beams[user][moving], powers[user][moving] = modes, (shares := water_fill(gains))
            other = link @ modes * np.sqrt(shares)[:, None]
        reached = np.log1p(gains * shares).sum(axis=1)
        goes_on = np.abs(reached - rates) > _SETTLED * np.minimum(reached, 1.0)
        moving, rates, other = moving[goes_on], reached[goes_on], other[goes_on]
        if not len(moving):
            break
    for user, link in ((first, whitened[first]), (last, links[last])):
        beams[user], powers[user] = beam_rotation.equalised(link, beams[user], powers[user])
    found = Precoding(concatenate_beams([beams[1], beams[2]]), np.concatenate([powers[1], powers[2]], axis=1))
    return _capped(spec, tx, snr, rule, found) if rule.ceiling else found


def _capped(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule, gaussian: Precoding) -> Precoding:
    """Search under the rate ceiling: a user with more SINR than the top MCS needs can interfere less instead."""
    layout, plain = layouts.user_by_user(spec), st.UPLINK.fitted(spec).propose(spec, tx, snr).beams
    search, last = BeamSearch(layout, tx, snr, rule), layout.stream_user == spec.decoding_order[-1]

    def start(beams: Complex, powers: Real, last_user_share: float) -> Complex:
        sent = powers / np.maximum(powers @ layout.budgets, 1e-300)[..., layout.stream_budget]
        share = np.where(last, last_user_share, 1.0 - _HELD_BACK)
        return load(
            np.concatenate([beams * np.sqrt(share), np.sqrt(1.0 - share) * np.asarray(beams.any(axis=1))[:, None]], 1),
            sent,
        )

    options: list[tuple[Complex, Real]] = [(gaussian.beams, gaussian.powers), (plain, np.ones(len(last)))]
    found = search.search(
        start(beams, powers, share) for beams, powers in options for share in (1.0 - _HELD_BACK, _HELD_BACK)
    )
    return unload(search.pruned(found)[..., :-1], plain)


def _on_the_boundary(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule) -> Precoding:
    """Beams and powers for the MAC's optimal covariances, with equal SINRs among each user's streams."""
    links = effective_links(tx, snr, uplink=True)
    effective = Channel(tuple(link.conj().mT for link in links))
    best = mac(effective, (1.0,) * len(links), rule.weights, order=spec.decoding_order)
    beams, powers = {}, {}
    later = np.zeros((tx.draws, spec.antennas.bs, 1), dtype=complex)  # their signatures, with power
    for user in reversed(spec.decoding_order):
        link = links[user - 1]
        beams[user], powers[user] = _modes(link, best.covariances[user - 1])
        if powers[user].shape[1] > 1:
            beams[user], powers[user] = beam_rotation.equalised(
                beam_rotation.whitened(link, later), beams[user], powers[user]
            )
        later = np.concatenate([later, link @ beams[user] * np.sqrt(powers[user])[:, None]], axis=2)
    every_power = np.concatenate([powers[user] for user in spec.users], axis=1)
    return Precoding(concatenate_beams([beams[user] for user in spec.users]), every_power, best.unconverged)


def _modes(link: Complex, covariance: Complex) -> tuple[Complex, Real]:
    """Eigenvectors (draw, antenna, mode) and falling powers (draw, mode) of `covariance` in the row space of `link`."""
    through = singular_directions(link).mT
    powers, modes = np.linalg.eigh(through.conj().mT @ covariance @ through)
    powers = np.where(powers > _NEGLIGIBLE_POWER * powers[:, -1:], powers, 0.0)[:, ::-1]
    return normalised((through @ modes[..., ::-1]).mT).mT, powers / np.maximum(powers.sum(axis=1)[:, None], 1e-300)


def _searched(spec: SchemeSpec, tx: Channel, snr: Snr, rule: PowerRule, boundary: Precoding) -> Precoding:
    """A local search from `boundary` and from ST. A user of low weight, or above the top MCS, may send less."""
    layout = layouts.user_by_user(spec)
    plain = transmitter_design(st.UPLINK, DesignProblem(spec, layouts.uplink_st(spec), tx, snr, rule)).precoding
    search, even = BeamSearch(layout, tx, snr, rule), 1.0 / layout.budgets.sum(axis=0)[layout.stream_budget]
    rank = np.argsort(spec.decoding_order)[layout.stream_user - 1] / (layout.users - 1)  # 0 for the first decoded
    starts = (
        (boundary.beams, boundary.powers),
        (plain.beams, plain.powers + _HELD_BACK * (even - plain.powers)),
        (plain.beams, even * _HELD_BACK**rank),
    )
    found = search.search(with_unused_power(layout, beams, powers * (1.0 - _HELD_BACK)) for beams, powers in starts)
    found = search.best([with_unused_power(layout, plain.beams, plain.powers), found])
    best = unload(beam_rotation.equalised_if_lossless(search, found)[..., :-1], plain.beams)
    rates = ExpectedGains(UPLINK, layout, best, tx, snr).gains(best.powers).stream_rates_bpcu(best.powers)
    return replace(best, powers=best.powers * (rates > USELESS_BPCU * rates.max(axis=1, keepdims=True).clip(max=1)))


UPLINK = replace(
    BASE,
    propose=st.UPLINK.propose,
    optimise=_optimise,
    users=ANY_USERS,
    alone=replace(BASE, optimise=_single_user),
)
