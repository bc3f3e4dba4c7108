"""Unitary rotations of a precoder. They keep its covariance and its MMSE-SIC sum rate, and redivide that rate."""

import numpy as np

from linksim.model.layout import COMMON
from linksim.numerics.arrays import Complex, Real
from linksim.numerics.linalg.basis import normalised, squared_norms
from linksim.numerics.linalg.equal_sinr_rotation import equalising_rotation
from linksim.numerics.linalg.jacobi import orthogonal_columns
from linksim.schemes.optimise.beam_search import BeamSearch, load

_FAINT = 1e-4  # a mode is dropped below this share of the strongest one's rate
_LOSSLESS = 1e-6  # nats


def whitened(link: Complex, other: Complex) -> Complex:
    """(I + other other^H)^(-1/2) link, for the interferers' signatures `other` (draw, antenna, stream)."""
    directions, gains, _ = orthogonal_columns(other)
    damping = 1.0 / (1.0 + gains + np.sqrt(1.0 + gains))
    return link - (directions * damping[:, None]) @ (directions.conj().mT @ link)


def equalised(link: Complex, beams: Complex, powers: Real) -> tuple[Complex, Real]:
    """Beams (draw, antenna, stream) and powers with the same covariance, and equal MMSE-SIC SINRs over `link`.

    This is the uniform channel decomposition. Eigenmodes would differ so much that the strongest exceeds the highest
    MCS while the weakest carries almost nothing.
    """
    active, loaded = powers > 0, beams * np.sqrt(powers)[:, None]
    _, gains, modes = orthogonal_columns(link @ loaded)
    loaded = loaded @ modes
    loaded *= np.exp(-1j * np.angle(loaded.sum(axis=1, keepdims=True)))  # else rounding would choose the phases
    loaded = loaded @ equalising_rotation(np.sqrt(1.0 + gains), active)
    return np.where(active[:, None], normalised(loaded.mT).mT, beams), active * squared_norms(loaded.mT)


def _modes(link: Complex, loaded: Complex) -> Complex:
    """`loaded` (draw, stream, antenna) rotated to the modes of `link`, strongest first. Negligible ones are 0."""
    _, gains, modes = orthogonal_columns(link @ loaded.mT)
    rates = np.log1p(gains)
    return modes.mT @ loaded * (rates > _FAINT * rates[:, :1])[..., None]


def with_equalised_private_streams(search: BeamSearch, loaded: Complex) -> Complex:
    """Rotate each user's private beams to as few streams as carry its rate, with equal SINRs, as fixed codes need."""
    if search.rule.ceiling or search.residual:
        return loaded  # the objective then depends on the rotation, so the search has chosen it
    if search.layout.direction == "uplink":
        return _equalised_uplink(search, loaded)
    users, loaded = search.layout.stream_user, loaded.copy()
    for at, receiver in enumerate(search.layout.receivers):
        own, others = users == receiver.number, (users != receiver.number) & (users != COMMON)
        if own.sum() > 1:
            link = search.links[:, :, at, 0].mean(axis=1)
            link = whitened(link, link @ loaded[:, others].mT) if others.any() else link
            loaded[:, own] = _fewest_equal_streams(link, loaded[:, own])
    return loaded


def equalised_if_lossless(search: BeamSearch, loaded: Complex, sharpness: float = 1.0) -> Complex:
    """`with_equalised_private_streams` on the draws where that keeps the search's objective."""
    rotated = with_equalised_private_streams(search, loaded)
    is_lossless = search.ascend(rotated, sharpness, 0)[1] > search.ascend(loaded, sharpness, 0)[1] - _LOSSLESS
    return np.where(is_lossless[:, None, None], rotated, loaded)


def _fewest_equal_streams(link: Complex, loaded: Complex) -> Complex:
    modes = _modes(link, loaded)
    return load(*equalised(link, normalised(modes).mT, squared_norms(modes)))


def _equalised_uplink(search: BeamSearch, loaded: Complex) -> Complex:
    """Each user against those that are decoded after it. The dummy antennas keep their power."""
    users, loaded, later = search.layout.stream_user, loaded.copy(), list[Complex]()
    for user in reversed(dict.fromkeys(users[search.layout.receivers[0].order].tolist())):
        link, own = search.links[:, :, 0, user - 1, :, :-1].mean(axis=1), users == user
        if own.sum() > 1:
            through = whitened(link, np.concatenate(later, axis=2)) if later else link
            loaded[:, own, :-1] = _fewest_equal_streams(through, loaded[:, own, :-1])
        later.append(link @ loaded[:, own, :-1].mT)
    return loaded


def with_matched_common_streams(search: BeamSearch, loaded: Complex) -> Complex:
    """For two receivers: each common stream's two rates differ by the same amount, so one receiver limits them all.

    That is the joint triangularization of Khina, Kochman and Erez (2012).
    """
    common, loaded = search.layout.stream_user == COMMON, loaded.copy()
    links = [whitened(link, link @ loaded[:, ~common].mT) for link in search.links[:, 0, :, 0].swapaxes(0, 1)]
    modes = _modes(np.concatenate(links, axis=1), loaded[:, common])
    counts = modes.any(axis=2).sum(axis=1)
    for count in np.unique(counts[counts > 1]):
        draws = counts == count
        beams = modes[draws, :count].mT
        unit = np.broadcast_to(np.eye(count), (len(beams), count, count))
        roots = [np.asarray(np.linalg.qr(np.concatenate([link[draws] @ beams, unit], axis=1), "r")) for link in links]
        inverse = np.linalg.inv(roots[-1])
        _, ratios, right = np.linalg.svd(roots[0] @ inverse)
        rotation = np.linalg.qr(inverse @ right.conj().mT @ equalising_rotation(ratios, ratios > 0)).Q
        modes[draws, :count] = (beams @ rotation).mT
    loaded[:, common] = modes
    return loaded
