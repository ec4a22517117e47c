"""What is cached for some frequency ranges is never used for others."""

import numpy as np

from xtiming.fourier.frequency_bins import FrequencyRanges, StackedRanges, split_into_sub_bins


def ranges(*edges, segment=8.0):
    return FrequencyRanges.from_edges(np.array(edges), segment)


def test_ranges_are_equal_only_if_all_their_fields_are():
    plain = ranges(1, 3, 9)
    stacks = [
        StackedRanges(plain.first, plain.stop, 8.0, np.array([8.0, length]), dt=0.25)
        for length in (4.0, 5.0)
    ]
    different = [plain, ranges(1, 4, 9), ranges(1, 3, 9, segment=4.0), ranges(1, 9), *stacks]
    assert len({*different, ranges(1, 3, 9)}) == len(different)


def test_averages_onto_the_same_number_of_other_ranges_are_their_own():
    grid = FrequencyRanges.single_harmonics(1, 9, 8.0)
    values = np.arange(8.0) ** 2
    for middle in (3, 6, 3):
        expected = [values[: middle - 1].mean(), values[middle - 1 :].mean()]
        np.testing.assert_allclose(grid.average(values, ranges(1, middle, 9)), expected)


def test_sub_bins_follow_the_range_and_the_number_of_segments():
    grid = FrequencyRanges.single_harmonics(1, 13, 8.0)

    def edges(wide, n_segments):
        return split_into_sub_bins(wide, grid, n_segments).bins.edges.tolist()

    assert edges(ranges(1, 5), 4) == [1, 2, 3, 4, 5]
    assert edges(ranges(1, 5), 2) == [1, 3, 5]
    assert edges(ranges(3, 7), 2) == [3, 5, 7]
