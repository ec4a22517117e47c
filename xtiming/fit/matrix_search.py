"""Find the Lorentzians of a matrix: roughly in a few wide bands, and then in every channel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtiming._typing import ComplexArray, FloatArray
from xtiming.fit.frequency_response import FrequencyResponse
from xtiming.fit.matrix_model import (
    Components,
    ConstantLag,
    MatrixModel,
    V,
    X,
    Y,
    generalised_eigh,
)
from xtiming.fit.optimise import Optimum, fisher_scoring
from xtiming.fit.shapes import lorentzian_mean, trial_lorentzians
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.stats.numerics import real_diagonal

_N_WIDE_BANDS = 4
_N_RANDOM_STARTS = 4
_TRIAL_QUALITIES = (0, 1, 4, 12)

_ROUGH_MAX_STEPS = 40
# Tolerances in ln L.
_ROUGH_TOLERANCE = 0.05
_FINAL_TOLERANCE = 2e-3

#: The smallest FWHM as a fraction of the narrowest bin, and the largest over the highest frequency.
_MIN_WIDTH_FACTOR = 0.02
_MAX_WIDTH_FACTOR = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class StartingShapes:
    """The Lorentzians that a user starts from. Bounds are (low, high) rows, with NaN for none."""

    centre: FloatArray
    width: FloatArray
    centre_bounds: FloatArray
    width_bounds: FloatArray


class MatrixFit(NamedTuple):
    """The end of a search, with one (low, high) row of `bounds` per parameter."""

    parameters: Components
    optimum: Optimum
    bounds: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixSearch:
    """A search for `n_components` Lorentzians, in `data` that are in units of their noise."""

    data: BinnedPower
    response: FrequencyResponse
    n_components: int
    incoherent: bool
    starting_shapes: StartingShapes | None

    def run(
        self,
        count_fractions: FloatArray,
        *,
        lags: ConstantLag,
        max_steps: int,
        advance: Callable[[int], None],
    ) -> MatrixFit:
        """Fit all the channels. `count_fractions` is each channel's fraction of the counts."""
        start = self._start_from_wide_bands(count_fractions)
        if lags == "time":  # time lags have false minima, so start them from the best phases
            start = self._best_rough_fit([start])
        return self._fit(
            start, lags=lags, max_steps=max_steps, tolerance=_FINAL_TOLERANCE, advance=advance
        )

    def deviance_without(self, best: MatrixModel, component: int) -> float:
        """Return how much the deviance rises if the fit is repeated without one component."""
        parameters = best.parameters
        is_kept = np.arange(len(parameters)) != component
        other = replace(self, starting_shapes=None)
        if is_kept.any():
            start = other._guess_amplitudes(parameters.centre[is_kept], parameters.width[is_kept])
            cost = other._fit(start).optimum.cost
        else:
            nothing = parameters.from_vector(np.zeros(len(parameters.to_vector())))
            cost = MatrixModel(self.data, nothing, "phase", self.response).cost
        return 2 * (cost - best.cost)

    # Fitting

    def _fit(
        self,
        start: Components,
        *,
        lags: ConstantLag = "phase",
        max_steps: int = _ROUGH_MAX_STEPS,
        tolerance: float = _ROUGH_TOLERANCE,
        advance: Callable[[int], None] | None = None,
    ) -> MatrixFit:
        """Find the nearest maximum of the likelihood. The amplitudes of `start` are x + i y."""
        # A component's overall phase means nothing. It is set to zero in the strongest channel.
        a = start.amplitudes[:, X] + 1j * start.amplitudes[:, Y]
        strongest = np.take_along_axis(a, np.abs(a).argmax(axis=1)[:, None], axis=1)
        a = a * np.exp(-1j * np.angle(strongest))

        amplitudes = start.amplitudes.copy()
        if lags == "time":
            amplitudes[:, X] = np.abs(a)
            amplitudes[:, Y] = np.angle(a) / (2 * np.pi * start.peak[:, None])
        else:
            amplitudes[:, X] = a.real
            amplitudes[:, Y] = a.imag
        start = replace(start, amplitudes=amplitudes)

        bounds = self._bounds(start)
        optimum = fisher_scoring(
            lambda vector: MatrixModel(self.data, start.from_vector(vector), lags, self.response),
            start.to_vector(),
            bounds,
            max_steps=max_steps,
            tolerance=tolerance,
            advance=advance,
        )
        return MatrixFit(start.from_vector(optimum.parameters), optimum, bounds)

    def _bounds(self, start: Components) -> FloatArray:
        highest = self.data.high.max()
        centre_bounds = np.array([0, 2 * highest])
        width_bounds = np.array(
            [_MIN_WIDTH_FACTOR * self.data.bin_width.min(), _MAX_WIDTH_FACTOR * highest]
        )
        given = self.starting_shapes
        if given is not None:
            centre_bounds = np.where(
                np.isnan(given.centre_bounds), centre_bounds, given.centre_bounds
            )
            width_bounds = np.where(np.isnan(given.width_bounds), width_bounds, given.width_bounds)

        lower = start.full_like(-np.inf)
        upper = start.full_like(np.inf)
        strongest_channel = np.abs(start.amplitudes[:, X]).argmax(axis=1)
        for side, bound in enumerate((lower, upper)):
            bound.centre[:] = centre_bounds[..., side]
            bound.log_width[:] = np.log(width_bounds[..., side])
            bound.amplitudes[np.arange(len(start)), Y, strongest_channel] = 0
        lower.amplitudes[:, V:] = 0
        return np.column_stack([lower.to_vector(), upper.to_vector()])

    def _best_rough_fit(self, starts: list[Components]) -> Components:
        fits = [self._fit(start) for start in starts]
        return min(fits, key=lambda fit: fit.optimum.cost).parameters

    # Starting values

    def _start_from_wide_bands(self, count_fractions: FloatArray) -> Components:
        """Fit a few bands with equal counts. Each channel starts with its band's fractional rms."""
        band_of_channel = np.arange(len(count_fractions))
        if len(count_fractions) > _N_WIDE_BANDS:
            position = np.cumsum(count_fractions) - count_fractions / 2
            band_of_channel = np.minimum(position * _N_WIDE_BANDS, _N_WIDE_BANDS - 1).astype(int)
        is_in_band = np.unique(band_of_channel)[:, None] == band_of_channel
        weights = np.sqrt(count_fractions) * is_in_band
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)  # this keeps the noise at one

        in_bands = replace(self, data=self.data.sum_channels(weights))
        rough = in_bands.fit_roughly()
        n_kinds = rough.amplitudes.shape[1]
        to_channels = np.array([weights, weights, weights > 0])[:n_kinds]  # for x, y and v
        return replace(rough, amplitudes=np.einsum("ksb,sbn->ksn", rough.amplitudes, to_channels))

    def fit_roughly(self) -> Components:
        """Make a quick fit, from the user's shapes or from several guesses."""
        given = self.starting_shapes
        if given is not None:
            return self._best_rough_fit([self._guess_amplitudes(given.centre, given.width)])

        # One guess adds the components one by one.
        data = self.data
        n_channels = data.measured.shape[1]
        grown = self._make_components(np.zeros(0), np.zeros(0), np.zeros((0, n_channels)))
        for _ in range(self.n_components):
            trials = [self._add_component(grown, quality) for quality in _TRIAL_QUALITIES]
            grown = self._best_rough_fit(trials)
        starts = [grown]

        # The others spread broad components over the range of ln f.
        rng = np.random.default_rng(0)
        lowest = data.frequency[0]
        for _ in range(_N_RANDOM_STARTS if self.n_components > 1 else 0):
            offsets = rng.uniform(0.2, 0.8, self.n_components)
            position = (np.arange(self.n_components) + offsets) / self.n_components
            peak = lowest * (data.high.max() / lowest) ** (0.1 + 0.85 * position)
            starts.append(self._guess_amplitudes(centre=0.6 * peak, width=1.6 * peak))
        return self._best_rough_fit(starts)

    def _make_components(
        self, centre: FloatArray, width: FloatArray, a: ComplexArray
    ) -> Components:
        kinds = [a.real, a.imag]
        if self.incoherent:
            kinds.append(0.01 * np.abs(a) ** 2)
        return Components(centre, np.log(width), np.stack(kinds, axis=1))

    def _guess_amplitudes(self, centre: FloatArray, width: FloatArray) -> Components:
        """Fit one matrix per Lorentzian by linear least squares, and take its first eigenvector."""
        data = self.data
        errors = real_diagonal(data.measured).mean(axis=1) / np.sqrt(data.n)
        design = (
            lorentzian_mean(data.low[:, None], data.high[:, None], centre, width) / errors[:, None]
        )
        excess = (data.measured - data.noise).reshape(len(errors), -1) / errors[:, None]
        matrices, *_ = np.linalg.lstsq(design, excess, rcond=1e-3)
        eigenvalues, eigenvectors = np.linalg.eigh(matrices.reshape(-1, *data.measured.shape[1:]))

        one_sigma = np.linalg.norm(design, axis=0) ** -1.0
        variance = np.fmax(eigenvalues[:, -1], one_sigma)
        return self._make_components(
            centre, width, eigenvectors[..., -1] * np.sqrt(variance)[:, None]
        )

    def _add_component(self, present: Components, quality: float) -> Components:
        """Add the Lorentzian of this quality factor that promises the largest gain in ln L."""
        data = self.data
        centres, widths = trial_lorentzians(data.low, data.high, quality=quality, spacing=1.0)
        L = lorentzian_mean(data.low, data.high, centres[:, None], widths[:, None])  # (trial, bin)
        W = np.linalg.inv(MatrixModel(data, present, "phase", self.response).expected)

        # Adding ε L a aᴴ to S raises ln L by ε × slope − ε² × information / 2, where
        # slope = Σ N L aᴴ (WCW − W) a, and information = Σ N (L aᴴ W a)².
        summed_WCW = np.tensordot(L * data.n, W @ data.measured @ W, 1)
        summed_W = np.tensordot(L * data.n, W, 1)
        eigenvalues, vectors = generalised_eigh(summed_WCW, summed_W)
        a = np.linalg.solve(summed_W, vectors[:, 0, :, None])[..., 0]
        slope = (eigenvalues[:, 0] - 1).clip(1e-6)
        information = (np.einsum("tn,bnm,tm->tb", a.conj(), W, a).real * L) ** 2 @ data.n

        best = [int(np.argmax(slope**2 / information))]
        epsilon = np.maximum(slope / information, information**-0.5)  # at least 1σ
        new = self._make_components(
            centres[best], widths[best], a[best] * np.sqrt(epsilon[best, None])
        )
        return Components(
            np.concatenate([present.centre, new.centre]),
            np.concatenate([present.log_width, new.log_width]),
            np.concatenate([present.amplitudes, new.amplitudes]),
        )
