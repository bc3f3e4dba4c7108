"""Legal combinations of all scenario keys, drawn by number from the values in `tests.keys`."""

import random
import re

from linksim import InputError
from linksim.scenario import expand, from_dict
from tests.keys import GROUPS, plug_ins

NOT_DRAWN = {"title", "stop.errors", "stop.frames", "region.draws", "region.weights", "region.schemes"}  # laws set them
NOT_DRAWN |= {"stop.precision", "report.target_blers", "report.reference"}  # they change no frame
_SPELLED_OUT = ("coding.modulation", "coding.rate")


def _draw(rng):
    """The keys that are set, and the names of all that could have been."""
    keys = {"direction": rng.choice(["downlink", "uplink"]), "seed": rng.randrange(1000)}
    names = set(keys)
    for group in GROUPS:
        options = group.options(rng, keys)
        keys |= {name: rng.choice(values) for name, (chance, values) in options.items() if rng.random() < chance}
        names |= set(options)
    return keys | plug_ins.draw(rng, keys), names


def drawn_keys():
    return _draw(random.Random(0))[1]


def without_idle(keys):
    """`keys` less those that the others leave without effect."""
    keys = dict(keys)
    for winner, losers in (("coding.payload_bpcu", ("coding.mcs", *_SPELLED_OUT)), ("coding.mcs", _SPELLED_OUT)):
        if winner in keys:
            keys = {name: value for name, value in keys.items() if name not in losers}
    while True:
        try:
            from_dict(keys)
            return keys
        except InputError as error:
            if not (idle := re.match(r"(\S+) = .* has no effect", str(error))):
                raise
            del keys[idle[1]]


def combination(number, wanted=lambda keys: True):
    """Dotted keys that `run` accepts. Those that it refuses with a reason, or are not `wanted`, are drawn again."""
    rng = random.Random(number)
    plug_ins.register()
    while True:
        keys, _ = _draw(rng)
        if not wanted(keys):
            continue
        if keys.get("coding.adaptive"):
            keys.pop("receiver.decoder", None)  # Sionna would compile a decoder for each MCS
        try:
            keys = without_idle(keys)
            expand(from_dict(keys), "run")
            return keys
        except InputError:
            continue
