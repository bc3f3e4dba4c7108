"""The objective of a search behind MMSE-SIC receivers, with its gradient and curvature in the beams.

`beams` (stream, antenna) include their amplitudes, and `links` are one block of `Draws.links`. A place is a position in
a receiver's decoding order. Every number holds one draw in each lane.
"""

from linksim.numerics.simd.lanes import ComplexLanes, RealLanes, complex_of, every, log1p, real_product
from linksim.numerics.simd.vector import Vec, inline, maximum, square_root, subkernel
from linksim.schemes.optimise.beam_problem import DEMANDS, MARGINS, BeamProblem, Detection
from linksim.schemes.optimise.beam_utilities import demanded_level, least_margin, weighted_rate


@inline
def _detect(problem: BeamProblem, sample: int, receiver: int, found: Detection) -> None:
    """MMSE-SIC filters and rates at one receiver, from the last place to the first.

    It updates a square root of the inverse covariance, which stays accurate at any SNR.
    """
    rx_antennas, stages, residual = problem.rx_antennas[receiver], problem.stages[receiver], problem.residual
    signatures, filters = found.signatures[sample, receiver], found.filters[sample, receiver]
    rates, slopes = found.rates[sample, receiver], found.slopes[sample, receiver]
    root, whitened, streams = found.root, found.rx_vector, len(signatures)
    for stream in range(streams):
        rates[stream] = 0.0
    for i in range(rx_antennas):
        for j in range(rx_antennas):
            root[i, j] = 0j
        root[i, i] = 1 + 0j
    # The negative steps first add the residual of each decoded stream to the covariance.
    for step in range(-stages if residual else 0, streams):
        place = -1 - step if step < 0 else streams - 1 - step
        signature, own_filter = signatures[place], filters[place]
        gain = every(0.0)
        for j in range(rx_antennas):
            total = every(0j)
            for i in range(rx_antennas):
                total += root[i, j].conjugate() * signature[i]
            whitened[j] = total
            gain += real_product(whitened[j], whitened[j])
        for i in range(rx_antennas):
            total = every(0j)
            for j in range(rx_antennas):
                total += root[i, j] * whitened[j]
            own_filter[i] = total
        if step < streams - 1:
            share = residual if step < 0 else 1.0 - residual if place < stages else 1.0
            shrink = share / (1.0 + share * gain + square_root(1.0 + share * gain))
            for i in range(rx_antennas):
                shrunk = shrink * own_filter[i]
                for j in range(rx_antennas):
                    root[i, j] -= shrunk * whitened[j].conjugate()
        if step >= 0 and place < stages:
            sinr, slopes[place] = gain * (1.0 / problem.gap), 1.0 / problem.gap
            if residual:
                without_own = 1.0 / maximum(1.0 - residual * gain, 1e-14)
                sinr, slopes[place] = sinr * without_own, slopes[place] * without_own * without_own
            group = problem.group[problem.orders[receiver, place]]
            if problem.objective == MARGINS:
                rates[group] = sinr
            else:
                rates[group] += log1p(sinr)
                slopes[place] /= 1.0 + sinr


@subkernel
def objective(
    problem: BeamProblem, links: ComplexLanes, rows: RealLanes, sharpness: Vec, beams: ComplexLanes, found: Detection
) -> Vec:
    """The objective, with rates summed over the samples. It fills `found`."""
    samples, receivers = links.shape[:2]
    for sample in range(samples):
        for receiver in range(receivers):
            for place in range(len(beams)):
                stream = problem.orders[receiver, place]
                link, beam = links[sample, receiver, problem.transmitter[stream]], beams[stream]
                signature = found.signatures[sample, receiver, place]
                for i in range(problem.rx_antennas[receiver]):
                    total = every(0j)
                    for a in range(len(beam)):
                        total += link[i, a] * beam[a]
                    signature[i] = total
            _detect(problem, sample, receiver, found)
    if problem.objective == MARGINS:
        value = least_margin(problem, rows[0], found, sharpness)
    elif problem.objective == DEMANDS:
        value = demanded_level(problem, rows, found, sharpness)
    else:
        value = weighted_rate(problem, found, sharpness)
    for sample in range(samples):
        for receiver in range(receivers):
            for place in range(problem.stages[receiver]):
                group = problem.group[problem.orders[receiver, place]]
                found.slopes[sample, receiver, place] *= found.rates[sample, receiver, group]
    return value


@inline
def _add_gradient(
    problem: BeamProblem, links: ComplexLanes, sample: int, receiver: int, found: Detection, out: ComplexLanes
) -> None:
    """Add one receiver's part: a beam raises the SINR of its own stage, and lowers that of each stage it disturbs."""
    rx_antennas, stages, residual = problem.rx_antennas[receiver], problem.stages[receiver], problem.residual
    rx_gradient, filters, slopes = found.rx_vector, found.filters[sample, receiver], found.slopes[sample, receiver]
    for place in range(len(out)):
        signature = found.signatures[sample, receiver, place]
        for i in range(rx_antennas):
            rx_gradient[i] = slopes[place] * filters[place, i] if place < stages else every(0j)
        for stage in range(stages if residual else min(place, stages)):
            disturbed, coupling = filters[stage], every(0j)
            for i in range(rx_antennas):
                coupling += disturbed[i].conjugate() * signature[i]
            weighted = slopes[stage] * (1.0 if stage < place else residual) * coupling
            for i in range(rx_antennas):
                rx_gradient[i] -= weighted * disturbed[i]
        stream = problem.orders[receiver, place]
        link, of_beam = links[sample, receiver, problem.transmitter[stream]], out[stream]
        for a in range(len(of_beam)):
            total = of_beam[a]
            for i in range(rx_antennas):
                total += link[i, a].conjugate() * rx_gradient[i]
            of_beam[a] = total


@subkernel
def gradient(problem: BeamProblem, links: ComplexLanes, found: Detection, out: ComplexLanes) -> None:
    """The derivative in conj(beams) of the objective that filled `found`."""
    for stream in range(out.shape[0]):
        for a in range(out.shape[1]):
            out[stream, a] = 0j
    for sample in range(links.shape[0]):
        for receiver in range(links.shape[1]):
            _add_gradient(problem, links, sample, receiver, found, out)


@inline
def _clear(lower: ComplexLanes) -> None:
    for a in range(len(lower)):
        for b in range(a + 1):
            lower[a, b] = 0j


@inline
def _add_to(lower: ComplexLanes, factor: float, other: ComplexLanes) -> None:
    for a in range(len(lower)):
        for b in range(a + 1):
            lower[a, b] += factor * other[a, b]


@inline
def curvature(problem: BeamProblem, links: ComplexLanes, found: Detection, out: ComplexLanes) -> None:
    """Lower triangles (stream, antenna, antenna) of each beam's weighted leakage matrix, plus diagonal loading."""
    (streams, antennas, _), (samples, receivers, senders) = out.shape, links.shape[:3]
    leakage, back_projection, loading = found.leakage, found.tx_vector, every(0.0)
    for stream in range(streams):
        _clear(out[stream])
    for receiver in range(receivers):
        stages = problem.stages[receiver]
        for sender in range(senders):
            _clear(leakage)
            for place in range(streams):
                stream = problem.orders[receiver, place]
                if problem.transmitter[stream] == sender:
                    _add_to(out[stream], 1.0, leakage)
                for sample in range(samples if place < stages else 0):
                    link, own_filter = links[sample, receiver, sender], found.filters[sample, receiver, place]
                    slope = found.slopes[sample, receiver, place]
                    for i in range(problem.rx_antennas[receiver] if sender == 0 else 0):
                        loading += slope * real_product(own_filter[i], own_filter[i])
                    for a in range(antennas):
                        total = every(0j)
                        for i in range(problem.rx_antennas[receiver]):
                            total += link[i, a].conjugate() * own_filter[i]
                        back_projection[a] = total
                        weighted = slope * back_projection[a]
                        for b in range(a + 1):
                            leakage[a, b] += weighted * back_projection[b].conjugate()
            for place in range(stages if problem.residual else 0):
                stream = problem.orders[receiver, place]
                if problem.transmitter[stream] == sender:
                    _add_to(out[stream], problem.residual, leakage)
    for stream in range(streams):
        for a in range(antennas):
            out[stream, a, a] = complex_of((1.0 + 1e-13) * out[stream, a, a].real + loading + 1e-100, 0.0)
