import numpy as np
import pytest
from scipy import stats

from linksim.phy.buffers import padded, zeros
from linksim.phy.noise import fill_noise, noise_seeds
from linksim.phy.qam import from_planes


def noise(seeds, antennas, symbols):
    out = zeros((len(seeds), antennas, 2, padded(symbols)))
    fill_noise(seeds, symbols, out)
    return from_planes(out, symbols).astype(complex)


@pytest.fixture(scope="module")
def samples():
    return noise(noise_seeds(np.random.default_rng(1), 1000), 4, 500)


def test_it_is_circular_gaussian_into_the_tails(samples):
    flat = samples.ravel()
    assert stats.kstest(flat.real * np.sqrt(2), "norm").pvalue > 0.001
    assert stats.kstest(np.angle(flat), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001
    for level in (1, 5, 10):
        expected = flat.size * np.exp(-level)
        assert abs((np.abs(flat) ** 2 > level).sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize(("axis", "lag"), [(0, 1), (1, 1), (2, 1), (2, 16), (2, 32)])
def test_it_is_white(samples, axis, lag):
    shifted, power = np.roll(samples, lag, axis), np.abs(samples) ** 2 - 1
    for product in (samples * shifted.conj(), samples * shifted, power * np.roll(power, lag, axis)):
        assert abs(product.mean()) < 4 / np.sqrt(samples.size)


def test_the_radius_follows_xoshiro128_plus_plus():
    def rotated(x, bits):
        return (x << bits | x >> (32 - bits)) & 0xFFFFFFFF

    seeds = noise_seeds(np.random.default_rng(2), 1)
    state, outputs = [int(word) for word in seeds[0, :, 3]], []
    for _ in range(8):
        outputs.append((rotated((state[0] + state[3]) & 0xFFFFFFFF, 7) + state[0]) & 0xFFFFFFFF)
        shifted = state[1] << 9 & 0xFFFFFFFF
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2], state[3] = state[2] ^ shifted, rotated(state[3], 11)
    expected = -np.log(np.array(outputs[::2]) / 2**32)
    assert np.allclose(np.abs(noise(seeds, 1, 64)[0, 0, 3::16]) ** 2, expected, atol=1e-5)
