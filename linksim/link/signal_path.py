"""The signal path in plain NumPy, from the streams' symbols to what a receiver starts from.

    transmit    s = the QAM symbols of each stream's word     transmitter.py
    precode     x = V sqrt(p) s                               here
    distort     x -> x                                        distortion.py
    propagate   y = H x + n                                   here
    distort     y -> y                                        distortion.py
    estimate    y -> the estimate of H V                      receiver/estimation.py
    detect      y, estimate, priors -> LLRs                   receiver/linear_detector.py, joint_detection.py
    decode      LLRs -> bits                                  receiver/chain.py
    cancel      y - estimate * replica, for the next stage    receiver/observation.py

Most links take the fused kernels of `kernels/` in its place, which compute the same from the same noise samples.
Set LINKSIM_PLAIN_PATH=1 to send every link this way.
"""

from collections.abc import Iterator

import numpy as np

from linksim.link.frame_seeds import FrameSeeds
from linksim.link.receiver.estimation import signatures_by_frame, true_channel
from linksim.link.receiver.reception import Reception
from linksim.link.spec import Link
from linksim.link.transmitter import Transmission
from linksim.model.csi import Channel, Csi
from linksim.model.design import Design
from linksim.model.layout import BASE_STATION
from linksim.numerics.arrays import Complex, Ints, Real
from linksim.phy.noise import gaussian_noise
from linksim.phy.qam import from_planes
from linksim.phy.scrambling import by_symbol


def receptions(link: Link, csi: Csi, design: Design, sent: Transmission, seeds: FrameSeeds) -> Iterator[Reception]:
    """Each receiver's samples and channel estimate, for one batch of frames."""
    path, radiated, precoders, order = link.path, [], [], design.order.of_frames(link.fades)
    for slot, edges in enumerate(link.fade_edges):
        precoders.append(precoder := loaded_precoder(design, csi.true, slot, link.fades))
        x = precode(sent, precoder, edges)
        if path.tx_distortion:
            x = path.tx_distortion(x, _antenna_powers(precoder, edges), seeds.tx_distortion[slot])
        radiated.append(x)

    for index, receiver in enumerate(design.layout.receivers):
        edges = link.fade_edges[receiver.slot]
        h = channel_matrix(link, csi.true, receiver.number)
        y = propagate(radiated[receiver.slot], by_symbol(h, edges), seeds.noise[index])
        if path.rx_distortion:
            y = path.rx_distortion(y, _antenna_powers(h @ precoders[receiver.slot], edges), seeds.rx_distortion[index])
        estimate = path.estimator.estimate(y, design, index, edges)
        true = signatures_by_frame(true_channel(design, index, csi, link.snr), link.fades)
        if estimate.edges is not edges:  # take the fades in which the estimate's own begin
            true = true[:, np.searchsorted(edges, estimate.edges[:-1], side="right") - 1]
        yield Reception(order, index, sent, estimate, true, y, jointly=link.receiver.detector is not None)


def loaded_precoder(design: Design, channel: Channel, slot: int, fades: int) -> Complex:
    """V sqrt(p) in one time slot, (frame, fade, transmit antenna, stream).

    The uplink's antenna axis has user 1's antennas, then user 2's, and so on. `channel` gives only their numbers.
    """
    layout = design.layout
    precoder = design.precoding.beams * (design.precoding.amplitudes * (layout.stream_slot == slot))[:, None]
    if layout.direction == "uplink":
        precoder /= np.sqrt(layout.slot_shares[slot])  # a user that is silent in other slots spends its energy here
        of_users = enumerate(channel.antennas.users)
        blocks = [precoder[:, :antennas] * (layout.stream_transmitter == user) for user, antennas in of_users]
        precoder = np.concatenate(blocks, axis=1)
    return precoder.reshape(-1, fades, *precoder.shape[1:])


def precode(sent: Transmission, precoder: Complex, edges: Ints) -> Complex:
    """x = V sqrt(p) s, (frame, symbol, transmit antenna)."""
    s = np.stack([from_planes(sent.symbols(stream), int(edges[-1])) for stream in range(precoder.shape[3])], axis=-1)
    return _times(by_symbol(precoder, edges), s)


def _antenna_powers(gains: Complex, edges: Ints) -> Real:
    """(frame, symbol, antenna) the mean power of all streams, from their `gains` (frame, fade, antenna, stream)."""
    return by_symbol((np.abs(gains) ** 2).sum(axis=3), edges)


def channel_matrix(link: Link, channel: Channel, receiver: int) -> Complex:
    """H (frame, fade, receive antenna, transmit antenna), with the large-scale gain, for noise of variance 1."""
    scaled = [np.sqrt(snr) * h for snr, h in zip(link.snr, channel.h, strict=True)]
    h = np.concatenate(scaled, axis=1).conj().mT if receiver == BASE_STATION else scaled[receiver - 1]
    return h.reshape(-1, link.fades, *h.shape[1:])


def propagate(x: Complex, h: Complex, seeds: Ints) -> Complex:
    """y = H x + n at one receiver, (frame, symbol, antenna). H may change from symbol to symbol."""
    _, symbols, antennas, _ = h.shape
    return _times(h, x) + gaussian_noise(seeds, symbols, antennas)


def _times(matrices: Complex, vectors: Complex) -> Complex:
    """(frame, symbol, row) from (frame, symbol, row, column) and (frame, symbol, column)."""
    if matrices.strides[1] == 0:  # `by_symbol` repeats one matrix, so a frame is one product of matrices
        return vectors @ matrices[:, 0].mT
    return np.einsum("fsrc,fsc->fsr", matrices, vectors)
