"""A power spectrum as noise, a smooth continuum and QPOs, fitted by the Whittle likelihood.

The model is S = c Z + exp(spline of ln f) + Σ L_k, for the noise Z and Lorentzians L_k. The spline
is natural and cubic. Two knots make a power law, and more let it bend. Its knots are far apart, so
it cannot follow a narrow QPO. The continuum and the QPOs go through a `FrequencyResponse`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from xtiming._typing import FloatArray
from xtiming.fit.frequency_response import FrequencyResponse, frequency_response
from xtiming.fit.optimise import Optimum, fisher_scoring
from xtiming.fit.shapes import lorentzian_log_derivatives, lorentzian_mean
from xtiming.fit.wishart import deviance_terms
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.fourier.metadata import Metadata
from xtiming.noise.dead_time import level_changes
from xtiming.noise.models import DeadTime
from xtiming.spectra.full_matrix import BinnedPower

#: The frequencies of neighbouring knots differ by at least this factor.
_MIN_KNOT_RATIO = 1.8
#: A knot must raise ln L by this much.
_KNOT_PENALTY = 2.5
#: No more knots are added after this many attempts without an improvement.
_MAX_FAILED_ATTEMPTS = 3

_MAX_STEPS = 200
_LOG_LIKELIHOOD_TOLERANCE = 1e-3
_MAX_LOG_NOISE_FACTOR = 3.0
_MIN_QUALITY = 0.3
#: The smallest FWHM of a QPO, as a fraction of the narrowest bin.
_MIN_WIDTH_IN_BINS = 0.1

#: Each QPO has these parameters: its centre, ln Q and ln rms².
PARAMETERS_PER_QPO = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerSpectrum(BinnedPower):
    """The power of one channel, with what is needed to model it."""

    response: FrequencyResponse
    #: The changes of ln Z that are fitted, as (bin, shape). The first is its level.
    noise_shapes: FloatArray

    @classmethod
    def create(
        cls,
        data: BinnedPower,
        metadata: Metadata,
        *,
        dead_time: DeadTime | None,
        intrinsic: bool = False,
    ) -> Self:
        """Add the response and the shapes of the noise to the data."""
        ranges = FrequencyRanges.from_hertz(data.low, data.high, metadata.segment)
        shapes = [np.ones(len(ranges))]
        if dead_time is not None and np.all(data.noise > 0):
            # Z is proportional to a constant plus the Leahy level, whose mean is near 2.
            changes = level_changes(dead_time, metadata, data.frequency)
            shapes += list(changes / 2 * data.noise.mean() / data.noise)
        return cls(
            **vars(data),
            response=frequency_response(ranges, metadata, intrinsic=intrinsic),
            noise_shapes=np.transpose(shapes),
        )

    @property
    def n_noise_shapes(self) -> int:
        return self.noise_shapes.shape[1]

    def source_lorentzians(self, centres: FloatArray, widths: FloatArray) -> FloatArray:
        """Return Lorentzians of unit area before the response, as (interval, Lorentzian)."""
        response = self.response
        return lorentzian_mean(response.low[:, None], response.high[:, None], centres, widths)


class _Terms(NamedTuple):
    """The continuum and the QPOs are in the intervals of the response."""

    noise: FloatArray
    continuum: FloatArray
    #: As (interval, QPO).
    qpos: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerSpectrumModel:
    """The model of one channel's `data`, at some parameters. It is a `LikelihoodPoint`.

    The `parameters` are those of the noise, then ln power at each knot, and then those of each QPO.
    """

    data: PowerSpectrum
    #: In ln f.
    knots: FloatArray
    #: The spline of each knot alone, as (interval, knot). It is constant beyond the last knots.
    spline_basis: FloatArray
    parameters: FloatArray

    @classmethod
    def create(cls, data: PowerSpectrum, knots: FloatArray, parameters: FloatArray) -> Self:
        from scipy.interpolate import CubicSpline

        basis = np.zeros((len(data.response.low), 0))
        if len(knots):
            splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
            basis = splines(np.log(data.response.frequency).clip(knots[0], knots[-1]))
        return cls(data=data, knots=knots, spline_basis=basis, parameters=parameters)

    def for_data(self, data: PowerSpectrum) -> Self:
        """Return the same model in other frequency bins."""
        return self.create(data, self.knots, self.parameters)

    def add_qpo(self, centre: float, width: float, variance: float) -> Self:
        added = [centre, np.log(centre / width), np.log(variance)]
        return replace(self, parameters=np.append(self.parameters, added))

    # The parameters

    @property
    def first_qpo_parameter(self) -> int:
        return self.data.n_noise_shapes + len(self.knots)

    @property
    def qpo_parameters(self) -> FloatArray:
        """One row per QPO."""
        return self.parameters[self.first_qpo_parameter :].reshape(-1, PARAMETERS_PER_QPO)

    @property
    def qpo_centres(self) -> FloatArray:
        return self.qpo_parameters[:, 0]

    @cached_property
    def qpo_widths(self) -> FloatArray:
        return self.qpo_centres / np.exp(self.qpo_parameters[:, 1])

    @property
    def qpo_variances(self) -> FloatArray:
        return np.exp(self.qpo_parameters[:, 2])

    # The likelihood

    @cached_property
    def _terms(self) -> _Terms:
        data = self.data
        n_shapes = data.n_noise_shapes
        continuum = np.zeros(len(self.spline_basis))
        if len(self.knots):
            log_power = self.spline_basis @ self.parameters[n_shapes : self.first_qpo_parameter]
            continuum = np.exp(log_power.clip(max=300))  # the limit prevents an overflow
        return _Terms(
            noise=np.exp(data.noise_shapes @ self.parameters[:n_shapes]) * data.noise,
            continuum=continuum,
            qpos=data.source_lorentzians(self.qpo_centres, self.qpo_widths) * self.qpo_variances,
        )

    @cached_property
    def expected_power(self) -> FloatArray:
        """S in each bin."""
        terms = self._terms
        total = terms.noise + self.data.response.apply(terms.continuum + terms.qpos.sum(axis=1))
        return np.maximum(total, 1e-30 * self.data.measured.max())

    @cached_property
    def ratio(self) -> FloatArray:
        """P / S."""
        return self.data.measured / self.expected_power

    @property
    def residuals(self) -> FloatArray:
        """(P − S) / σ, with σ = S / √N."""
        return np.sqrt(self.data.n) * (self.ratio - 1)

    @cached_property
    def cost(self) -> float:
        """−ln L, apart from a constant."""
        return float(deviance_terms(self.ratio, self.data.n).sum() / 2)

    @property
    def penalised_cost(self) -> float:
        return self.cost + _KNOT_PENALTY * len(self.knots)

    @cached_property
    def jacobian(self) -> FloatArray:
        """The derivatives of S in units of σ, as (bin, parameter)."""
        data = self.data
        terms = self._terms
        response = data.response
        by_centre, by_log_width = lorentzian_log_derivatives(
            response.low[:, None], response.high[:, None], self.qpo_centres, self.qpo_widths
        )
        # The width is centre / Q, so it changes with the centre too.
        log_derivatives = [
            by_centre + by_log_width / self.qpo_centres,
            -by_log_width,
            np.ones_like(terms.qpos),
        ]
        of_qpos = np.stack(log_derivatives, axis=2) * terms.qpos[..., None]
        of_knots = terms.continuum[:, None] * self.spline_basis
        of_source = response.apply(np.hstack([of_knots, of_qpos.reshape(len(of_knots), -1)]))
        derivatives = np.hstack([terms.noise[:, None] * data.noise_shapes, of_source])
        return derivatives * (np.sqrt(data.n) / self.expected_power)[:, None]

    @cached_property
    def fitted_basis(self) -> FloatArray:
        """Orthonormal columns that span the `jacobian`."""
        norms = np.linalg.norm(self.jacobian, axis=0).clip(1e-6)
        basis, singular_values, _ = np.linalg.svd(self.jacobian / norms, full_matrices=False)
        return basis[:, singular_values > 1e-4]

    @cached_property
    def basis_with_next_bend(self) -> FloatArray:
        """The `fitted_basis`, and the largest other change that two more knots would allow.

        Most of what a spline misses of a smooth continuum has that shape.
        """
        if len(self.knots) == 0:
            return self.fitted_basis
        knots = np.linspace(self.knots[0], self.knots[-1], len(self.knots) + 2)
        splines = self.create(self.data, knots, self.parameters).spline_basis
        changes = self.data.response.apply(self._terms.continuum[:, None] * splines)
        changes = changes * (np.sqrt(self.data.n) / self.expected_power)[:, None]
        remainders = changes - self.fitted_basis @ (self.fitted_basis.T @ changes)
        directions, sizes, _ = np.linalg.svd(remainders, full_matrices=False)
        is_new = sizes[:1] > 1e-6 * np.linalg.norm(changes)
        return np.hstack([self.fitted_basis, directions[:, :1][:, is_new]])

    def gradient_and_fisher(self) -> tuple[FloatArray, FloatArray]:
        return -self.residuals @ self.jacobian, self.jacobian.T @ self.jacobian

    def max_step(self) -> FloatArray:
        """Allow half a width in the centre of a QPO, and a factor e in the other parameters."""
        max_step = np.ones(len(self.parameters))
        centres = slice(self.first_qpo_parameter, None, PARAMETERS_PER_QPO)
        max_step[centres] = np.maximum(self.qpo_widths, self.data.bin_width.min()) / 2
        return max_step

    # Fitting

    def _bounds(self) -> FloatArray:
        data = self.data
        no_bounds = [-np.inf, np.inf]
        bounds = [[-_MAX_LOG_NOISE_FACTOR, _MAX_LOG_NOISE_FACTOR]] * data.n_noise_shapes
        bounds += [no_bounds] * len(self.knots)
        min_width = _MIN_WIDTH_IN_BINS * data.bin_width.min()
        for centre in self.qpo_centres:
            bounds.append([data.low[0], data.high[-1]])
            bounds.append([np.log(_MIN_QUALITY), np.log(centre / min_width)])
            bounds.append(no_bounds)
        return np.array(bounds, float)

    def optimise(self) -> Optimum:
        """Find the nearest maximum of the likelihood."""
        return fisher_scoring(
            lambda parameters: replace(self, parameters=parameters),
            self.parameters,
            self._bounds(),
            max_steps=_MAX_STEPS,
            tolerance=_LOG_LIKELIHOOD_TOLERANCE,
        )

    def fit(self) -> Self:
        """Return the model at that maximum."""
        return replace(self, parameters=self.optimise().parameters)


def fit_continua(data: PowerSpectrum, qpo_parameters: FloatArray) -> list[PowerSpectrumModel]:
    """Fit with more and more knots, from these starting QPOs. The last model is the best."""
    log_frequency = np.log(data.frequency)
    max_knots = min(
        int(np.ptp(log_frequency) / np.log(_MIN_KNOT_RATIO)) + 1,
        (len(log_frequency) - qpo_parameters.size) // 3,
    )
    knot_counts = list(range(2, max(max_knots, 2) + 1))
    if data.noise.all():  # the noise alone may be enough
        knot_counts.insert(0, 0)

    models = []
    for n_knots in knot_counts:
        knots = np.linspace(log_frequency[0], log_frequency[-1], n_knots)
        of_noise = np.zeros(data.n_noise_shapes)
        start = np.concatenate([of_noise, _guess_log_power(data, knots), qpo_parameters.ravel()])
        models.append(PowerSpectrumModel.create(data, knots, start).fit())
        best = int(np.argmin([model.penalised_cost for model in models]))
        if len(models) - 1 - best >= _MAX_FAILED_ATTEMPTS:
            break
    return models[: best + 1]


def _guess_log_power(data: BinnedPower, knots: FloatArray) -> FloatArray:
    """Average the noise-subtracted power near each knot. It is at least a tenth of the power."""
    log_frequency = np.log(data.frequency)
    knot_spacing = np.ptp(log_frequency) / max(len(knots) - 1, 2)
    distance = (log_frequency - knots[:, None]) / (knot_spacing / 2)
    weights = np.exp(-(distance**2)) * np.sqrt(data.n) + 1e-300
    weights /= weights.sum(axis=1, keepdims=True)
    return np.log(np.maximum(weights @ (data.measured - data.noise), weights @ data.measured / 10))
