"""The transmitters' design in a slot, which is made once for each group of subcarriers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from linksim import schemes
from linksim.channels.slot.model import Slot
from linksim.link.spec import Link
from linksim.model.csi import Channel, Csi
from linksim.model.design import Combiners, Design, EffectiveChannel, Precoding, Snr
from linksim.model.layout import Layout, Receiver
from linksim.numerics.arrays import Complex, Ints, Real
from linksim.power.rule import PowerRule
from linksim.schemes import SchemeSpec


class Transmitters(NamedTuple):
    """All of a link that decides its beams and powers."""

    scheme: SchemeSpec
    snr: Snr
    rule: PowerRule
    plans_without_sic: bool

    @classmethod
    def of(cls, link: Link) -> "Transmitters":
        return cls(link.scheme, link.snr, link.rule, link.plans_without_sic)

    def precode(self, tx: Channel) -> Precoding:
        return schemes.precode(self.scheme, tx, self.snr, self.rule, self.plans_without_sic)


def design_by_group(sending: Transmitters, slot: Slot, csi: Csi) -> Design:
    """For fixed codes, on the link's fades. It has no receivers, since theirs is a design on the whole grid."""
    layout, tx = schemes.layout(sending.scheme), csi.for_powers()
    if slot.fades_per_group == 1 or sending.rule.fades:  # such a rule weighs the fades of a frame against each other
        return Design(layout, sending.precode(tx), (), ())
    frames, starts = np.arange(tx.draws // slot.fades)[:, None], np.arange(0, slot.fades, slot.fades_per_group)
    # (place in its group, frame * group). A short group repeats its last fade
    places = np.minimum(starts + np.arange(slot.fades_per_group)[:, None, None], slot.fades - 1)
    draws = (frames * slot.fades + places).reshape(slot.fades_per_group, -1)
    found = sending.precode(tx.take(draws[0]))

    groups = (frames * slot.groups + np.arange(slot.fades) // slot.fades_per_group).ravel()
    by_draw = ("beams", "powers", "unconverged", "gap_bpcu", "infeasible")
    repeated: dict[str, Any] = {name: own[groups] for name in by_draw if (own := getattr(found, name)) is not None}
    combiners, order = found.combiners and in_turns(found.combiners, draws), found.order and found.order.take(groups)
    return Design(layout, replace(found, **repeated, combiners=combiners, order=order), (), ())


def in_turns(of_draws: Combiners, rows: Ints) -> Combiners:
    """Combiners that belong to a design's draws, for several `rows` (turn, draw) of a finer design in place of each."""

    def combiners(layout: Layout, receiver: Receiver, known: EffectiveChannel, powers: Real) -> Complex:
        u = np.empty((len(powers), len(receiver.stages), known.signatures.shape[1]), complex)
        for turn in rows:
            u[turn] = of_draws(layout, receiver, known.take(turn), powers[turn])
        return u

    return combiners
