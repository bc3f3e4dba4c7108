"""One curve's keys as the steps of its signal path."""

from linksim.channels import ChannelSpec
from linksim.link.distortion import GaussianDistortion
from linksim.link.path_settings import PathSettings
from linksim.scenario.keys.settings import Settings


def path_of(curve: Settings, channel: ChannelSpec) -> PathSettings:
    tx, rx = (GaussianDistortion(evm) if evm else None for evm in (curve.hardware.tx_evm, curve.hardware.rx_evm))
    slot = channel.in_slot
    return PathSettings(tx_distortion=tx, rx_distortion=rx, slot=slot, slot_draws=channel if slot else None)
