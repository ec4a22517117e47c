"""Average the matrices of separate observations, as they are or scaled to common rates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import FloatArray, IntArray
from xtiming.fourier.metadata import (
    BlockSummaries,
    PassSummary,
    merged_origins,
)
from xtiming.spectra.background import BackgroundLike, matrix_backgrounds
from xtiming.spectra.diagnostics import rescaled_noise_spread, warn_if_observations_differ
from xtiming.spectra.matrix import BlockMatrices, Matrix, matrix_dataset, read_matrices

#: Dividing by a rate that was measured with n counts lowers the power by about 1/n.
_MIN_COUNTS_FOR_RESCALING = 50


def combine(
    matrices: Iterable[xr.Dataset],
    *,
    rescale: bool = False,
    background: BackgroundLike | None = None,
) -> xr.Dataset:
    """Combine the matrices of separate observations, as if all had been in one pass.

    Parameters
    ----------
    matrices : iterable of xarray.Dataset
        Results of `cross_matrix`, new or opened from files. All must have the same bands,
        `segment`, `dt` and `frequencies`. They are read one at a time, and any blocks are pooled.
    rescale : bool
        First scale each channel of each matrix to the mean rate of all. Use this if the
        observations differ in brightness or spectrum, but have the same fractional variability.
        If the blocks of a matrix are observations, each of them is scaled.
    background : array or Background, optional
        The background count/s in each channel, so that `rescale` can use the rates of the source
        alone. The result still includes it, so give it to the methods of the result too.

    Examples
    --------
    >>> halves = [xt.example().select(time_range=times) for times in [(0, 512), (512, 1024)]]
    >>> matrices = [xt.cross_matrix(half, segment=32, bands=[0.5, 2, 10]) for half in halves]
    >>> xt.combine(matrices).attrs["exposure"]
    1024.0
    """
    if isinstance(matrices, xr.Dataset):
        raise TypeError("combine takes a list of matrices: xt.combine([first, second]).")
    average = MatrixAverage(rescale=rescale)
    first = None
    fingerprints = set()
    for number, dataset in enumerate(matrices, 1):
        # A shallow copy keeps what is read from a file out of the user's Dataset.
        copy = dataset.copy() if isinstance(dataset, xr.Dataset) else dataset
        blocks = read_matrices(copy, "xt.combine")
        matrix = blocks.pooled
        name = dataset.encoding.get("source", f"matrix {number}")

        fingerprint = matrix.summary.rate.tobytes() + matrix.real[0].tobytes()[:256]
        if fingerprint in fingerprints:
            raise ValueError(
                f"{name} repeats an earlier matrix, which would shrink the errors. Give it once."
            )
        fingerprints.add(fingerprint)
        first = first or matrix
        _require_same_bins(first, matrix, name)
        backgrounds = matrix_backgrounds(background, blocks.bands, blocks.summaries, blocks.coords)
        if blocks.coords is not None and blocks.coords.are_observations:
            average.add_each_block(blocks, backgrounds, f" of {name}")
        else:
            average.add(matrix, blocks.summaries.mean_over_blocks(backgrounds), name)
    if first is None:
        raise ValueError("combine got no matrices. Give a list of results of xt.cross_matrix.")

    combined = average.result()
    if not rescale:
        warn_if_observations_differ(
            average.rates, average.n_segments, combined.summary, remedy="rescale=True"
        )
    return matrix_dataset(BlockMatrices.from_matrix(combined))


def _require_same_bins(first: Matrix, other: Matrix, name: str) -> None:
    advice = "Make all the matrices with the same"
    if not first.bands.matches(other.bands):
        raise ValueError(
            f"The bands differ: {name} has {len(other.bands)} over {other.bands.describe()}, and "
            f"the first has {len(first.bands)} over {first.bands.describe()}. {advice} bands, or "
            ".xt.regroup them."
        )
    expected = first.summary.metadata
    found = other.summary.metadata
    for argument, ours, theirs in (
        ("segment", expected.segment, found.segment),
        ("dt", expected.dt, found.dt),
    ):
        if not np.isclose(ours, theirs, rtol=1e-7, atol=0):
            raise ValueError(
                f"The grids differ: {name} has {argument} = {theirs:.9g} s, and the first has "
                f"{ours:.9g} s. {advice} segment and dt."
            )
    if expected.detrend != found.detrend:
        raise ValueError(f"Only one of {name} and the first is detrended. {advice} detrend.")
    if not np.array_equal(first.summary.grid.edges, other.summary.grid.edges):
        raise ValueError(
            f"The frequency grids of {name} and the first differ. {advice} frequencies."
        )


class MatrixAverage:
    """Takes matrices with the same bands and grid one at a time, and keeps only their sum.

    With `rescale`, each is divided by its own source rates, and the average is multiplied by the
    mean source rates at the end.
    """

    def __init__(self, *, rescale: bool) -> None:
        self._rescale = rescale
        self._backgrounds: list[FloatArray] = []
        self._exposure_lost = 0.0
        self._real_sum: Any = 0.0
        self._imag_sum: Any = 0.0
        self._summaries: list[PassSummary] = []
        self._rates: list[FloatArray] = []

    @property
    def rates(self) -> FloatArray:
        """The rates before any rescaling, as (matrix, channel)."""
        return np.array(self._rates)

    @property
    def n_segments(self) -> IntArray:
        return np.array([summary.metadata.n_segments for summary in self._summaries])

    def add(self, matrix: Matrix, background: FloatArray, name: str) -> None:
        """Add a matrix. Its `name` is for messages."""
        self._add_to_sums(matrix, background, name)
        self._exposure_lost += matrix.summary.metadata.exposure_lost

    def add_each_block(
        self, matrices: BlockMatrices, backgrounds: FloatArray, suffix: str = ""
    ) -> None:
        """Add the blocks of a matrix one by one. The `suffix` follows their names in messages."""
        assert matrices.coords is not None
        for index, label in enumerate(matrices.coords.block):
            self._add_to_sums(
                matrices.of_block(index), backgrounds[index], f"block {label}{suffix}"
            )
        # Every block carries the time that the whole pass lost, so it counts once.
        self._exposure_lost += matrices.summaries.shared.exposure_lost

    def _add_to_sums(self, matrix: Matrix, background: FloatArray, name: str) -> None:
        rate = matrix.summary.rate
        self._bands = matrix.bands
        if self._rescale:
            source_rate = rate - background
            if np.any(source_rate <= 0):
                channel = int(np.argmin(source_rate))
                raise ValueError(
                    f"rescale divides by mean rates, and that of {matrix.bands.describe(channel)} "
                    f"in {name} is {source_rate[channel]:.4g} count/s. Use wider bands, or leave "
                    "rescale out."
                )
            matrix = matrix.scale_to_rates(1.0, background)
        self._real_sum += matrix.summary.metadata.n_segments * matrix.real
        self._imag_sum += matrix.summary.metadata.n_segments * matrix.imag
        self._summaries.append(matrix.summary)
        self._rates.append(rate)
        self._backgrounds.append(background)

    def result(self) -> Matrix:
        """Return the average, in which each matrix is weighted by its number of segments."""
        summaries = BlockSummaries.collect(self._summaries)
        weights = summaries.blocks.exposure_fractions
        inputs = [summary.metadata for summary in self._summaries]
        noise_spreads = np.array([metadata.noise_spread for metadata in inputs])
        noise_spread = float(weights @ noise_spreads)

        background = summaries.mean_over_blocks(np.array(self._backgrounds))
        mean_rate = summaries.mean_over_blocks(self.rates) - background
        if self._rescale:
            # The signal is now the same in all, but a fainter observation has more noise.
            noise = np.array([np.median(one.default_noise, axis=0) for one in self._summaries])
            noise_spread = rescaled_noise_spread(
                noise * mean_rate**2, weights, self._bands, noise_spreads
            )
            self._warn_if_rates_are_uncertain(
                weights @ (noise / (2 * summaries.blocks.exposure[:, None]))
            )

        pooled = summaries.pooled()
        metadata = replace(
            pooled.metadata,
            **merged_origins(inputs),
            exposure_lost=float(self._exposure_lost),
            noise_spread=noise_spread,
        )
        average = Matrix(
            real=self._real_sum / metadata.n_segments,
            imag=self._imag_sum / metadata.n_segments,
            bands=self._bands,
            summary=replace(pooled, metadata=metadata),
        )
        return average.scale_to_rates(mean_rate, background) if self._rescale else average

    def _warn_if_rates_are_uncertain(self, fractional_variances: FloatArray) -> None:
        worst = fractional_variances.max()
        if worst > 1 / _MIN_COUNTS_FOR_RESCALING:
            band = self._bands.describe(int(fractional_variances.argmax()))
            warn(
                f"rescale divides by mean rates, and those of {band} are known only to "
                f"{np.sqrt(worst):.0%}, which lowers its power by about {worst:.0%}. Use wider "
                "bands or longer blocks."
            )


def pool_rescaled(matrices: BlockMatrices, backgrounds: FloatArray) -> Matrix:
    """Pool the blocks of a matrix, after scaling each to the mean rates of the source."""
    average = MatrixAverage(rescale=True)
    average.add_each_block(matrices, backgrounds)
    return average.result()
