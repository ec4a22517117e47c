"""Maps of the channels, against the products of explicit matrices."""

import numpy as np
import pytest

from xtiming.stats.channels import ChannelMap, Products

BINS, CHANNELS, SUMS = 4, 5, 3


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def dense(mapping):
    own = mapping.own[:, None] * np.eye(CHANNELS)[mapping.channel]
    return own + mapping.shared @ mapping.sums


@pytest.mark.parametrize("seed", range(5))
def test_products_equal_those_of_explicit_matrices(seed):
    rng = np.random.default_rng(seed)
    amplitudes, sums = complex_normal(rng, BINS, CHANNELS, 9), rng.normal(size=(SUMS, CHANNELS))
    matrix = amplitudes @ amplitudes.conj().swapaxes(1, 2)
    products = Products.of_matrices(matrix.real, matrix.imag, sums)
    general = [
        ChannelMap(sums, np.arange(4), rng.normal(size=4), complex_normal(rng, BINS, 4, SUMS))
        for _ in range(2)
    ]
    one = ChannelMap.of_sum(sums, 1)
    maps = [*general, one, ChannelMap.of_channels(sums, 4), one.minus_channels(sums[1, :4])]
    for a in maps:
        for b in maps:
            expected = np.sum((dense(a) @ matrix) * dense(b).conj(), axis=-1)
            np.testing.assert_allclose(products.paired(a, b), expected)
        np.testing.assert_allclose(a.dense(), dense(a))
        factor, vector = amplitudes[:, 0, 0], amplitudes[0, :, 1].real
        outer = np.eye(CHANNELS) + factor[:, None, None] * np.outer(vector, sums[2])
        np.testing.assert_allclose(dense(a.after_outer(factor, vector, sums[2])), dense(a) @ outer)
        values = amplitudes[..., 0]
        np.testing.assert_allclose(a.applied(values), (dense(a) @ values[..., None])[..., 0])
    np.testing.assert_allclose(products.among_sums, sums @ matrix @ sums.T)


def test_noise_of_two_instruments_is_block_diagonal():
    rng = np.random.default_rng(0)
    sums = np.array([[1, 2, 0, 0, 0], [0, 0, 0, 1, 1.0]])
    levels, rates, talk = rng.random((BINS, CHANNELS)), rng.random(3), rng.random(BINS)
    first = Products.of_diagonals(levels[:, :3], sums[:, :3]).plus_outer(talk, rates)
    joined = Products.joined([first, Products.of_diagonals(levels[:, 3:], sums[:, 3:])])
    matrix = levels[:, None] * np.eye(CHANNELS)
    matrix[:, :3, :3] += talk[:, None, None] * np.outer(rates, rates)
    expected = Products.of_matrices(matrix, 0 * matrix, sums)
    np.testing.assert_allclose(joined.power, expected.power)
    np.testing.assert_allclose(joined.cross, expected.cross)
    np.testing.assert_allclose(expected.block(slice(3)).cross, first.cross)
