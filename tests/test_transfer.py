"""The building blocks of transfer functions, against integrals in time and traced photons."""

import numpy as np
import pytest

import xtiming as xt

F = np.geomspace(0.003, 3, 25)


def of_delays(delays, frequency=F):
    return np.array([np.exp(2j * np.pi * f * delays).mean() for f in frequency])


def test_hard_lag():
    energy = np.array([[0.5], [2], [8]])
    value = xt.transfer.hard_lag(energy, F, 0.01, 0.5, 0.3, energy0=2, frequency0=4)
    lag = np.angle(value) / (2 * np.pi * F)
    np.testing.assert_allclose(lag, np.array([[-1], [0], [1]]) * np.log(4) * 0.02 / np.sqrt(F))
    np.testing.assert_allclose(np.abs(value[:, 0]), [4**-0.3, 1, 4**0.3])


def test_pivot_is_a_power_law_whose_index_varies_a_little():
    time, energy = np.arange(64) / 64, np.array([[0.5], [3], [9]])
    flux = 1 + 1e-6 * np.cos(2 * np.pi * time)
    hardening = 0.2e-6 * np.cos(2 * np.pi * time - 0.4)
    measured = (flux * (energy / 3) ** hardening) @ np.exp(2j * np.pi * time) / 32e-6
    np.testing.assert_allclose(xt.transfer.pivot(energy[:, 0], 0.2, 0.4, energy0=3), measured, 1e-5)


def test_top_hat_and_exponential():
    even = (np.arange(20_000) + 0.5) / 20_000
    np.testing.assert_allclose(xt.transfer.top_hat(F, 2, 1), of_delays(1.5 + even), atol=1e-6)
    fading = of_delays(0.2 - 0.5 * np.log(even))
    np.testing.assert_allclose(xt.transfer.exponential(F, 0.5, 0.2), fading, atol=2e-4)


@pytest.mark.parametrize(
    ("inclination", "inner", "outer"), [(0, 0, np.inf), (30, 2, 40), (70, 0, np.inf), (45, 0.5, 3)]
)
def test_lamp_post_against_traced_photons(inclination, inner, outer):
    direction = np.random.default_rng(0).normal(size=(400_000, 3))
    direction = direction[direction[:, 2] < 0]
    lamp = np.array([0, 0, 1.5])
    hit = lamp - direction * lamp[2] / direction[:, 2:]
    radius = np.linalg.norm(hit, axis=1)
    hit = hit[(inner < radius) & (radius < outer)]
    sight = np.array([np.sin(np.radians(inclination)), 0, np.cos(np.radians(inclination))])
    delays = np.linalg.norm(hit - lamp, axis=1) - (hit - lamp) @ sight
    found = xt.transfer.lamp_post(F, 1.5, inclination, inner, outer)
    assert np.abs(found - of_delays(delays)).max() < 3 / np.sqrt(len(delays))


def test_from_impulse():
    edges = np.linspace(0, 8, 8001)
    delays = np.array([0.2, 0.5])[:, None, None]
    response = np.exp(-(edges[1:] + edges[:-1]) / 2 / delays) / delays
    found = xt.transfer.from_impulse(F[None], edges, response)
    np.testing.assert_allclose(found, xt.transfer.exponential(F, delays[:, 0]), atol=2e-5)
    with pytest.raises(ValueError, match="one more value"):
        xt.transfer.from_impulse(F, edges[1:], response)
