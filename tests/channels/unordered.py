"""Frames take a file's draws in an order of their own."""

import numpy as np


def _sorted(h, draws):
    rows = np.concatenate([np.reshape(of_user, (draws, -1)) for of_user in h], axis=1)
    return rows[np.argsort(rows[:, 0].real)]


def same_draws(found, expected, draws, rtol=0.0):
    """Whether two tuples of arrays, one a user, hold the same `draws` in any order."""
    return np.allclose(_sorted(found, draws), _sorted(expected, draws), rtol=rtol, atol=0)
