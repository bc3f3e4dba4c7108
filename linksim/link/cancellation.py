"""Cancellation policies: given a stage's outcome, what later stages subtract for its stream."""

import numpy as np

from linksim.arrays import Ints, Mask
from linksim.layout import Layout
from linksim.link.air import DECODED, SENT, SLICED
from linksim.link.equaliser import NOTHING, SOFT
from linksim.link.settings import Cancellation


def for_own_user(policy: Cancellation, wrong: Mask, crc_passed: Mask, retrying: bool = False) -> Ints:
    """(word,) what the same user's stages subtract.

    Encoding a rightly decoded word gives the symbols that were sent, so those stand in for it. Once the receiver is
    `retrying`, it subtracts no word that failed its CRC; the genie does so only for the stages behind it.
    """
    trusted = np.full(len(wrong), SENT) if policy == "genie" else np.where(wrong, DECODED, SENT)
    if policy == "soft":
        return np.where(crc_passed, trusted, SOFT)
    if policy == "crc" or retrying:
        return np.where(crc_passed, trusted, NOTHING)
    return trusted


def for_other_user(policy: Cancellation, own: Ints) -> Ints:
    """(word,) what the other user's stages subtract, where the same user's subtract `own`."""
    return own if uses_other_users_words(policy) else np.full_like(own, NOTHING if policy == "none" else SLICED)


def uses_other_users_words(policy: Cancellation) -> bool:
    return policy not in ("none", "symbol")


def decoded_stages(layout: Layout, policy: Cancellation) -> Mask:
    """(stage,) False where a receiver only slices the other user's stream, or leaves it be."""
    decoded = np.full(len(layout.stage_stream), uses_other_users_words(policy))
    decoded[layout.own_stage] = True
    return decoded
