"""A link-level simulator for two-user MIMO-NOMA, with 5G LDPC codes and QAM."""

import importlib
from typing import TYPE_CHECKING, Any

from linksim import numba_cache, version
from linksim.errors import InputError

if TYPE_CHECKING:
    from linksim.api import Interrupted, open_result, region, run
    from linksim.channels import register as register_channel
    from linksim.montecarlo.errors import RunError
    from linksim.report.result import Result
    from linksim.scenario import Scenario, load
    from linksim.schemes import register as register_scheme

__version__ = version.VERSION
__all__ = [
    "InputError",
    "Interrupted",
    "Result",
    "RunError",
    "Scenario",
    "load",
    "open_result",
    "region",
    "register_channel",
    "register_scheme",
    "run",
]

# Names load on first use, so that `linksim --help` and each worker import only what they need.
_HOMES = {
    "Interrupted": "api.Interrupted",
    "Result": "report.result.Result",
    "RunError": "montecarlo.errors.RunError",
    "Scenario": "scenario.Scenario",
    "load": "scenario.load",
    "open_result": "api.open_result",
    "region": "api.region",
    "register_channel": "channels.register",
    "register_scheme": "schemes.register",
    "run": "api.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'linksim' has no attribute {name!r}")
    module, _, attribute = _HOMES[name].rpartition(".")
    return getattr(importlib.import_module(f"linksim.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__


numba_cache.ensure_writable()
