"""The normal approximation for short blocks (Polyanskiy, Poor and Verdú, 2010), without its ½ log n term."""

import math

import numpy as np
from scipy.special import ndtr

from linksim.numerics.arrays import Ints, Real

FINITE_KINDS = ("finite_bler", "chain_finite_bler")  # the columns: with perfect SIC, and along the chain


def dispersion(sinr: Real) -> Real:
    """Of Gaussian signals at each linear `sinr`, in bit² a symbol."""
    share = 1.0 + sinr
    found: Real = sinr * np.reciprocal(share, out=share)
    share += 1.0  # in place, since a slot has many fades
    found *= share
    found *= math.log(2) ** -2
    return found


def normal_approximation(capacity_bpcu: Real, variance: Real, rate_bpcu: Real, symbols: Ints) -> Real:
    """The BLER Q((C - k / n) / sqrt(V / n)), or 0 where nothing is sent.

    >>> sinr = np.array([10**0.15])
    >>> normal_approximation(np.log2(1 + sinr), dispersion(sinr), np.ones(1), np.array(64)).round(5)
    array([0.04962])
    """
    return ndtr((rate_bpcu - capacity_bpcu) * np.sqrt(symbols / (variance + 1e-200))) * (rate_bpcu > 0)
