"""Channels, noise and a power rule in; a design out."""

from linksim.schemes.build import design, precode, receive
from linksim.schemes.registry import layout, names
from linksim.schemes.scheme import SchemeSpec

__all__ = ["SchemeSpec", "design", "layout", "names", "precode", "receive"]
