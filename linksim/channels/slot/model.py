"""The channel on a slot's grid, in few numbers: each cluster's matrix at a few instants, which are called nodes.

    H(symbol, subcarrier) = sum over nodes and clusters of in_time[symbol, node] response[subcarrier, cluster] taps

Clusters are the profile's own, and a line of sight is one more. Between the nodes, a polynomial interpolates.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from linksim.channels.models.fading import Fading
from linksim.model.layout import Direction
from linksim.numerics.arrays import Complex, Real
from linksim.phy.resource_grid import OFDM_SYMBOLS, ResourceGrid

_INTERPOLATION_ERROR = 1e-4  # at most, of the amplitude of a ray with the largest Doppler shift
_LEAST_FADES = 8
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Slot:
    """The field names are part of a store's identities."""

    ALWAYS_IN_IDENTITY: ClassVar = ()

    grid: ResourceGrid
    group: int  # subcarriers that share a design. The last group may be short
    wavelengths_per_symbol: tuple[float, ...]  # how far each user moves
    is_constant: bool = False  # over the whole grid

    @property
    def groups(self) -> int:
        return -(-self.grid.subcarriers // self.group)

    @cached_property
    def fade_width(self) -> int:
        """Transmitters plan on one resource element in each stretch of so many subcarriers, which is their fade."""
        common = math.gcd(self.group, self.grid.subcarriers)
        widest = min(common, self.grid.subcarriers // _LEAST_FADES)
        return next(width for width in range(widest, 0, -1) if common % width == 0)

    @property
    def fades(self) -> int:
        return self.grid.subcarriers // self.fade_width

    @property
    def fades_per_group(self) -> int:
        return self.group // self.fade_width

    @cached_property
    def nodes(self) -> Real:
        """(node,) in OFDM symbols: as few Chebyshev nodes as the fastest user allows, or else every symbol."""
        middle = (OFDM_SYMBOLS - 1) / 2
        phase_rad = 2 * math.pi * max(self.wavelengths_per_symbol) * middle
        for count in range(1, OFDM_SYMBOLS):
            if 2 * (phase_rad / 2) ** count / math.factorial(count) < _INTERPOLATION_ERROR:
                return middle * (1 + np.polynomial.chebyshev.chebpts1(count))
        return np.arange(float(OFDM_SYMBOLS))

    @cached_property
    def in_time(self) -> Real:
        """(OFDM symbol, node) Lagrange's polynomials."""
        nodes, symbols = self.nodes, np.arange(OFDM_SYMBOLS)[:, None]
        others = (np.delete(nodes, number) for number in range(len(nodes)))
        columns = [((symbols - rest) / (node - rest)).prod(axis=1) for node, rest in zip(nodes, others, strict=True)]
        return np.stack(columns, axis=1)


@dataclass(frozen=True)
class SlotChannel:
    """A fading model on a slot's grid, with what the receivers do to learn it."""

    ALWAYS_IN_IDENTITY: ClassVar = ()
    name: ClassVar = "slot"

    slot: Slot
    fading: Fading
    direction: Direction
    estimator: Literal["none", "ls", "lmmse"]

    @property
    def grid(self) -> ResourceGrid:
        return self.slot.grid

    @cached_property
    def downlink_response(self) -> Complex:
        """(subcarrier, cluster), for whole groups. So it may go on beyond the band."""
        response = self.fading.cluster_response(self.slot.groups * self.slot.group)
        return (
            response if self.fading.line_of_sight(1) is None else np.pad(response, ((0, 0), (0, 1)), constant_values=1)
        )

    @cached_property
    def response(self) -> Complex:
        """The same for the link's direction. The uplink's channel is H^H."""
        return self.downlink_response if self.direction == "downlink" else self.downlink_response.conj()

    def at_symbols(self, at_nodes: Complex, in_time: Real) -> Complex:
        """(..., node, subcarrier) to (..., symbol, subcarrier), by `in_time` (symbol, node)."""
        parts = at_nodes[..., : self.grid.subcarriers].view(at_nodes.real.dtype)
        return np.asarray((in_time.astype(parts.dtype) @ parts).view(at_nodes.dtype))

    def on_elements(self, at_nodes: Complex, in_time: Real) -> Complex:
        """(frame, row, column, node, subcarrier) to (frame * symbol * subcarrier, row, column)."""
        frames, rows, columns, nodes, _ = at_nodes.shape
        by_node = np.ascontiguousarray(at_nodes[..., : self.grid.subcarriers].transpose(0, 3, 4, 1, 2), complex)
        return np.asarray(
            (in_time @ by_node.reshape(frames, nodes, -1).view(float)).view(complex).reshape(-1, rows, columns)
        )

    @cached_property
    def in_data_symbols(self) -> Real:
        """(data symbol, node) see `Slot.in_time`."""
        return self.slot.in_time[self.grid.data_symbols]

    def taps_root(self, user: int) -> Real:
        """(node, cluster, component) an entry's taps are this times independent numbers of variance 1."""
        apart = np.subtract.outer(self.slot.nodes, self.slot.nodes) * self.slot.wavelengths_per_symbol[user - 1]
        powers, modes = np.linalg.eigh(np.vectorize(self.fading.time_correlation)(abs(apart)))
        kept, scattered = powers > _ROUNDING, self.fading.covariance(user).variance
        over_time, clusters = modes[:, kept] * np.sqrt(scattered * powers[kept]), self.response.shape[1]
        root = np.einsum("nm,cd->ncdm", over_time, np.eye(clusters))
        if self.fading.line_of_sight(user) is not None:
            root[:, -1] = 0.0
            root[:, -1, -1, 0] = math.sqrt(1 - scattered)
        return np.asarray(root.reshape(len(root), clusters, -1))
