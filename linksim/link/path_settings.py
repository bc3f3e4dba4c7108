"""The settings of the signal path's optional steps."""

from dataclasses import dataclass, fields
from typing import Any

from linksim.channels import ChannelSpec
from linksim.channels.slot.model import SlotChannel
from linksim.link.distortion import Distortion, GaussianDistortion
from linksim.link.receiver.estimation import Estimator, GivenCsir
from linksim.model.identity import identity_of


@dataclass(frozen=True)
class PathSettings:
    """Every `Link` and every point's identity takes these whole. Each default is what the fused kernels compute."""

    tx_distortion: Distortion | None = None
    rx_distortion: Distortion | None = None
    estimator: Estimator = GivenCsir()
    slot: SlotChannel | None = None  # see `link/slot/`
    slot_draws: ChannelSpec | None = None  # no step: it draws the probe slots of `beam_statistics`

    @property
    def has_kernels(self) -> bool:
        """Whether kernels compute all its steps."""
        steps = self._steps()
        return steps.keys() == {"slot"} or all(isinstance(step, GaussianDistortion) for step in steps.values())

    def identity(self) -> dict[str, Any]:
        """The entries that a point's identity gains: none by default, so that earlier stores stay valid.

        A step is stored by its `name` as well, since two classes may have the same fields.
        """
        steps = {field: [step.name, identity_of(step)] for field, step in self._steps().items()}
        return {"path": steps} if steps else {}

    def _steps(self) -> dict[str, Any]:
        """By field, those that differ from their default."""
        steps = (field for field in fields(self) if field.name != "slot_draws")
        return {field.name: step for field in steps if (step := getattr(self, field.name)) != field.default}
