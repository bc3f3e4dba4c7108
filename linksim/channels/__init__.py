"""Fading models, channel files, and what transmitter and receivers know of them."""

from linksim.channels.spec import ChannelSpec

AXES = ("draws", "user", "bs")
CORRELATION_PRESETS = ("low", "medium", "high")


def models() -> tuple[str, ...]:
    return ("rayleigh",)


__all__ = ["ChannelSpec"]
