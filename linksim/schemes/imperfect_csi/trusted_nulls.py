"""Receivers that know where a transmitter with a better estimate has placed its nulls.

Such a receiver measures a nulled coupling as X + N. X, of variance v, is real: it leaks because the combiner is
slightly off. N, of variance e, is the estimate's error. The LMMSE estimate of X is v / (v + e) times the measurement,
and its error has the variance e v / (v + e).
"""

from dataclasses import replace

import numpy as np

from linksim.model.design import Design
from linksim.numerics.arrays import Complex, Mask, Real

_ZERO = 1e-16  # relative to the received power


def _zeros(design: Design) -> Mask:
    """(draw, stage, stream) the couplings that are zero by construction."""
    arriving = [(np.abs(channel.signatures) ** 2).sum(axis=(1, 2)) for channel in design.effective_channels]
    sizes = [len(receiver.stages) for receiver in design.layout.receivers]
    return np.abs(design.coupling) ** 2 <= _ZERO * np.repeat(np.stack(arriving, axis=1), sizes, axis=1)[..., None]


def _stray_variance(signatures: Complex, avoided: Mask, own: int, errors: Real) -> Real:
    """(draw, stream) v to first order, for a combiner along `own` that is orthogonal to the signatures `avoided`.

    A signature's part in their span leaks through their errors, and the rest through the error of `own`.
    """
    columns = np.flatnonzero(avoided.any(axis=0))
    basis = signatures[..., columns] * avoided[:, None, columns]
    gram = basis.conj().mT @ basis
    loading = 1e-12 * np.einsum("dcc->d", gram).real + 1e-100
    parts = np.linalg.solve(gram + loading[:, None, None] * np.eye(len(columns)), basis.conj().mT @ signatures)
    outside = (np.abs(signatures - basis @ parts) ** 2).sum(axis=1)
    within = np.einsum("dct,dc->dt", np.abs(parts) ** 2, errors[:, columns])
    return within + outside * errors[:, own, None] / (outside[:, own, None] + 1e-100)


def trusting_nulls(intended: Design, received: Design) -> Design:
    """The receivers' design `received`, with its couplings shrunk where the transmitter's `intended` has zeros."""
    if received.leak is None:
        return received
    known_leak = 0.0 if intended.leak is None else intended.leak
    errors = np.maximum(received.leak - known_leak, 0.0)
    avoided = _zeros(received)
    nulled = _zeros(intended) & ~avoided & (received.order.left() > 0) & (errors > 0)
    shrinkage = np.ones_like(errors)
    pairs = zip(intended.effective_channels, received.effective_channels, strict=True)
    for (planned, channel), stages in zip(pairs, received.layout.stage_slices, strict=True):
        powers = (np.abs(planned.signatures) ** 2).sum(axis=1)
        arrives = powers > _ZERO * powers.sum(axis=1, keepdims=True)  # or else no combiner lets it leak
        for stage in stages.start + np.flatnonzero(nulled[:, stages].any(axis=(0, 2))):
            own, error = received.layout.stage_stream[stage], errors[:, stage]
            stray = _stray_variance(channel.signatures, avoided[:, stage], own, error) * arrives
            np.divide(stray, stray + error, out=shrinkage[:, stage], where=nulled[:, stage])
    return replace(received, revised=(shrinkage * received.coupling, received.leak - (1 - shrinkage) * errors))
