"""Which DM-RS port serves each stream. Every beam has one, and the streams that are superposed on a beam share it."""

import numpy as np

from linksim import schemes
from linksim.errors import InputError
from linksim.numerics.arrays import Ints, Mask
from linksim.phy.resource_grid import ResourceGrid
from linksim.power.rule import PowerRule
from linksim.power.rules.registry import allocator_of
from linksim.schemes import SchemeSpec


def stream_beams(spec: SchemeSpec, rule: PowerRule) -> Ints:
    """(stream,) the number of each stream's beam. Under time sharing, each user counts its own from 0."""
    layout, scheme, allocator = schemes.layout(spec), schemes.scheme_of(spec), allocator_of(rule)
    moves_beams = scheme.refine or (scheme.optimise and (allocator.maximises_rate or allocator.design))
    first = np.arange(len(layout.streams))  # on the same beam
    for streams in layout.superposed if layout.direction == "downlink" and not moves_beams else ():
        first[list(streams)] = streams[0]
    for slot in range(len(layout.slot_shares)):
        own = layout.stream_slot == slot
        first[own] = np.unique(first[own], return_inverse=True)[1]
    return first


def aimed_streams(spec: SchemeSpec) -> Mask:
    """(stream,) where the beam depends on the fading, and so changes the statistics of its channel."""
    sending = spec.antennas.users if spec.direction == "uplink" else (spec.antennas.bs,)
    most_unaimed = 1 if schemes.scheme_of(spec).needs_csit else spec.antennas.bs
    return np.asarray(np.array(sending)[schemes.layout(spec).stream_transmitter] > most_unaimed)


def check_ports(grid: ResourceGrid, spec: SchemeSpec, rule: PowerRule) -> None:
    if (beams := stream_beams(spec, rule).max() + 1) > grid.ports:
        double = "Double symbols, such as slot.dmrs_symbols = [2, 3, 10, 11], have 8. Or send" if beams <= 8 else "Send"
        raise InputError(
            f'scheme.name = "{spec.name}" has {beams} beams here, and slot.dmrs_symbols = {list(grid.dmrs_symbols)} '
            f"has {grid.ports} DM-RS ports. {double} fewer streams, by scheme.streams or with fewer antennas."
        )
