"""Maps of the channels, against the products of explicit matrices."""

import numpy as np
import pytest

from xtiming.stats.channel_maps import ChannelMap, ChannelProducts

BINS, CHANNELS, SUMS = 4, 5, 3


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def dense(mapping):
    own = mapping.channel_weight[:, None] * np.eye(CHANNELS)[mapping.channel]
    return own + mapping.sum_weights @ mapping.sums


@pytest.mark.parametrize("seed", range(5))
def test_products_equal_those_of_explicit_matrices(seed):
    rng = np.random.default_rng(seed)
    amplitudes, sums = complex_normal(rng, BINS, CHANNELS, 9), rng.normal(size=(SUMS, CHANNELS))
    matrix = amplitudes @ amplitudes.conj().swapaxes(1, 2)
    products = ChannelProducts.from_matrices(matrix.real, matrix.imag, sums)
    general = [
        ChannelMap(sums, np.arange(4), rng.normal(size=4), complex_normal(rng, BINS, 4, SUMS))
        for _ in range(2)
    ]
    one = ChannelMap.single_sum(sums, 1)
    maps = [*general, one, ChannelMap.identity(sums, 4), one.without_each_channel(sums[1, :4])]
    for a in maps:
        for b in maps:
            expected = np.sum((dense(a) @ matrix) * dense(b).conj(), axis=-1)
            np.testing.assert_allclose(products.cross_spectrum(a, b), expected)
        np.testing.assert_allclose(a.to_matrix(), dense(a))
        factor, vector = amplitudes[:, 0, 0], amplitudes[0, :, 1].real
        outer = np.eye(CHANNELS) + factor[:, None, None] * np.outer(vector, sums[2])
        np.testing.assert_allclose(
            dense(a.after_rank_one_map(factor, vector, sums[2])), dense(a) @ outer
        )
        values = amplitudes[..., 0]
        np.testing.assert_allclose(a.apply(values), (dense(a) @ values[..., None])[..., 0])
    np.testing.assert_allclose(products.matrix_of_sums, sums @ matrix @ sums.T)


def test_noise_of_two_instruments_is_block_diagonal():
    rng = np.random.default_rng(0)
    sums = np.array([[1, 2, 0, 0, 0], [0, 0, 0, 1, 1.0]])
    levels, rates, talk = rng.random((BINS, CHANNELS)), rng.random(3), rng.random(BINS)
    first = ChannelProducts.from_diagonals(levels[:, :3], sums[:, :3]).plus_outer_product(
        talk, rates
    )
    joined = ChannelProducts.block_diagonal(
        [first, ChannelProducts.from_diagonals(levels[:, 3:], sums[:, 3:])]
    )
    matrix = levels[:, None] * np.eye(CHANNELS)
    matrix[:, :3, :3] += talk[:, None, None] * np.outer(rates, rates)
    expected = ChannelProducts.from_matrices(matrix, 0 * matrix, sums)
    np.testing.assert_allclose(joined.power, expected.power)
    np.testing.assert_allclose(joined.cross, expected.cross)
    np.testing.assert_allclose(expected.of_channels(slice(3)).cross, first.cross)
