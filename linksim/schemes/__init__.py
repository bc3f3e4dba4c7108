"""Channels, noise and a power rule in; a design out."""

from linksim.schemes.custom import fingerprint, register
from linksim.schemes.registry import design, layout, names, precode, receive
from linksim.schemes.scheme import SchemeSpec

__all__ = ["SchemeSpec", "design", "fingerprint", "layout", "names", "precode", "receive", "register"]
