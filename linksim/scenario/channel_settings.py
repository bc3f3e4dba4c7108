"""One point's [channel] and [csi] sections as a ChannelSpec."""

from linksim.channels import ChannelSpec
from linksim.channels.flat import FlatFading
from linksim.errors import InputError
from linksim.scenario.model import Scenario


def channel_of(point: Scenario) -> ChannelSpec:
    for name in point.changed():
        if name.startswith(("csi.", "channel.")) and name.split(".")[1] not in (
            "distance_m",
            "path_loss_exponent",
            "noise_dbm",
            "blocks",
        ):
            raise InputError(f"{name} is not built yet.")
    return ChannelSpec(FlatFading(point.antenna_counts, point.channel.blocks), point.direction)
