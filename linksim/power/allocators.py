"""Power rules by name."""

import numpy as np

from linksim.design import Gains
from linksim.plug_in import Registry
from linksim.power.balanced import balanced_powers
from linksim.power.fixed import even_powers, given_powers
from linksim.power.objective import Allocation
from linksim.power.optimal import allocate
from linksim.power.rule import Allocator, PowerRule


def _balanced(gains: Gains, rule: PowerRule) -> Allocation:
    return Allocation(balanced_powers(gains, np.array(rule.target_sinr, dtype=float)))


_BUILT_IN = (
    Allocator("fixed", even_powers),
    Allocator("given", given_powers),
    Allocator("balanced", even_powers, _balanced, maximises_margin=True),
    Allocator("optimal", even_powers, allocate, maximises_rate=True),
)
ALLOCATORS = Registry("power rule", {each.name: each for each in _BUILT_IN})


def allocator_of(rule: PowerRule) -> Allocator:
    return rule.registered or ALLOCATORS.built_in[rule.allocation]
