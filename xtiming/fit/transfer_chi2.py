"""χ² of a transfer function, for all the channels and frequency ranges at once.

C is the measured matrix of a narrow bin, N its averages, Z its noise and w the reference's weights.
V is the power that each channel has by itself, and D = Z + V. The driven part of the cross-spectrum
is G = (C − D) w, and that of the reference's power is p = w·G. The residual of a range is

    e = Σ N (G − h p),

summed over its bins. The measured p weights the model, so no power spectrum has to be modelled, and
e has a mean of zero for any N. With A = I − h wᵀ and P = wᵀC w, its covariances are

    ⟨e eᴴ⟩ = Σ N P A D Aᴴ,   ⟨e eᵀ⟩ = Σ N (A D w)(A D w)ᵀ.

The first is eq. 18 of Ingram (2019), for a reference that may include the subjects. With enough
averages, C can take the place of D in it, which allows for channels that scatter together.

The noise of p is correlated with e. As in any fit with errors on both axes, that would bias h. So
the part of that noise which e reveals is removed from the p that multiplies a change of the model.

Everything is in units of each channel's noise. Arrays are (bin or range, channel).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xtiming._typing import Array, ComplexArray, FloatArray
from xtiming.fit.pca import false_alarm_probabilities
from xtiming.fit.transfer_model import TransferModel
from xtiming.fit.whitening import ResidualWhitener, WhitenedResiduals
from xtiming.spectra.full_matrix import BinnedPower, WhitenedMatrix
from xtiming.stats.numerics import (
    conjugate_transpose,
    inverse_or_zero,
    is_positive_definite,
    real_diagonal,
)

#: V is averaged over neighbouring bins, until their N times the channels reaches this.
_SAMPLES_FOR_OWN_POWER = 50
#: A second component counts if its false-alarm probability is below this.
_SECOND_COMPONENT_FAP = 2e-3
#: For its bias, its spectrum is taken to differ from the driver's by this fraction.
_SPECTRAL_DIFFERENCE = 0.2


class Weights(NamedTuple):
    """What a fit holds constant, and renews from time to time."""

    #: V.
    own_power: FloatArray
    #: The model's h.
    h: ComplexArray
    #: The noise in N p that the residuals reveal, as a column.
    noise_of_p: FloatArray
    #: One per range.
    whiteners: list[ResidualWhitener]


@dataclass(frozen=True, eq=False, kw_only=True)
class TransferChi2:
    """A `SumOfSquares`. Each range gives Re e and Im e of all the channels but one."""

    model: TransferModel
    start: FloatArray
    #: Whether C takes the place of D in the covariance.
    measures_scatter: bool
    #: If not, V is taken as zero.
    has_own_power: bool = True
    #: A factor on the covariance of each range.
    variance_factors: FloatArray | float = 1.0
    weights_follow_model = True

    # The data

    @property
    def _matrix(self) -> WhitenedMatrix:
        return self.model.data

    @cached_property
    def _w(self) -> FloatArray:
        return self._matrix.reference_weights

    @cached_property
    def _is_kept(self) -> Array:
        """One channel of the reference follows from the others, because w·e = 0."""
        return np.arange(len(self._w)) != np.argmax(np.abs(self._w))

    def _sum_over_ranges(self, values: Array) -> Array:
        return np.add.reduceat(values, self._matrix.sub_bins.first)

    @cached_property
    def _P(self) -> FloatArray:
        return (self._matrix.data.measured @ self._w).real @ self._w

    @cached_property
    def n_effective(self) -> FloatArray:
        """The N of a flat range in which e would be measured as well."""
        n = self._matrix.data.n
        return self._sum_over_ranges(n * self._P) ** 2 / self._sum_over_ranges(n * self._P**2)

    def _driven(self, data: BinnedPower, own_power: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """Return N G, and N p as a column."""
        G = data.measured @ self._w - data.noise @ self._w - own_power * self._w
        G = G * data.n[:, None]
        return G, (G.real @ self._w)[:, None]

    def _as_real(self, e: ComplexArray) -> FloatArray:
        kept = e[:, self._is_kept]
        return np.concatenate([kept.real, kept.imag], axis=1)

    # The weights

    def _shifted_to_data(self, h: ComplexArray) -> ComplexArray:
        """Move h to the measured mean of each range, so that a misfit does not widen its errors."""
        data = self._matrix.data
        G, p = self._driven(data, np.zeros(1))
        total = self._sum_over_ranges(p)
        variance = self._sum_over_ranges(data.n * self._P**2)[:, None]
        # This is Σ e / Σ p, but it goes to zero unless the reference is detected at about 10σ.
        shift = self._sum_over_ranges(G - h * p) * total / (total**2 + 100 * variance)
        return h + self._matrix.sub_bins.repeat(shift)

    @cached_property
    def _inverse_noise(self) -> ComplexArray:
        # The noise is real unless there is dead time, and real matrices are quicker to invert.
        return np.linalg.inv(np.real_if_close(self._matrix.data.noise)).astype(complex)

    @cached_property
    def _total_power(self) -> FloatArray:
        """tr(Z⁻¹ C)."""
        return np.einsum("bnm,bmn->b", self._inverse_noise, self._matrix.data.measured).real

    def _estimate_own_power(self, h: ComplexArray) -> FloatArray:
        """Return V = q |h|², from the power that is neither noise nor along h.

        It can be negative by chance. Clipping it at zero would bias p.
        """
        data = self._matrix.data
        n_others = h.shape[1] - 1
        u = (self._inverse_noise @ h[..., None])[..., 0]
        norm = np.sum(h.conj() * u, axis=1).real
        along_h = np.sum(u.conj() * (data.measured @ u[..., None])[..., 0], axis=1).real / norm
        not_along_h = real_diagonal(self._inverse_noise) - np.abs(u) ** 2 / norm[:, None]
        per_unit_q = np.sum(not_along_h * np.abs(h) ** 2, axis=1)

        group = (np.cumsum(data.n) - data.n / 2) * n_others // _SAMPLES_FOR_OWN_POWER
        group = np.minimum(group, max(data.n.sum() * n_others // _SAMPLES_FOR_OWN_POWER - 1, 0))
        _, group = np.unique(group, return_inverse=True)
        excess = np.bincount(group, data.n * (self._total_power - along_h - n_others))
        q = excess * inverse_or_zero(np.bincount(group, data.n * per_unit_q))
        return q[group, None] * np.abs(h) ** 2

    def _A_D_w(self, h: ComplexArray, D: ComplexArray) -> ComplexArray:
        D_w = D @ self._w
        return np.asarray(D_w - h * (D_w @ self._w)[:, None])

    def _covariances(
        self, h: ComplexArray, S: ComplexArray, D: ComplexArray, P: FloatArray
    ) -> ComplexArray:
        """Return Σ N P A S Aᴴ and Σ N (A D w)(A D w)ᵀ, as (2, range, channel, channel)."""
        n = self._matrix.data.n[:, None]
        weight = n * P[:, None]
        S_w = S @ self._w
        # A S Aᴴ = S − h tᴴ − t hᴴ, for this t.
        t = S_w - h * (S_w @ self._w).real[:, None] / 2
        h_t = self._sum_outer_products(weight * h, t.conj())
        K = self._sum_matrices(weight[:, 0], S) - h_t - conjugate_transpose(h_t)
        A_D_w = self._A_D_w(h, D)
        return np.array([K, self._sum_outer_products(n * A_D_w, A_D_w)])

    def _sum_outer_products(self, left: ComplexArray, right: ComplexArray) -> ComplexArray:
        cuts = self._matrix.sub_bins.first[1:]
        pairs = zip(np.split(left, cuts), np.split(right, cuts), strict=True)
        return np.array([a.T @ b for a, b in pairs])

    def _sum_matrices(self, weights: Array, matrices: ComplexArray) -> ComplexArray:
        """Return Σ weight × matrix over each range. As a matrix product, that is much quicker."""
        sums = self._sum_outer_products(weights[:, None], matrices.reshape(len(matrices), -1))
        return sums.reshape(-1, *matrices.shape[1:])

    @cached_property
    def _known_weights(self) -> dict[bytes, Weights]:
        return {}

    def weights(self, parameters: FloatArray | None) -> Weights:
        """Return the weights at these parameters, or else at the data."""
        key = b"" if parameters is None else parameters.tobytes()
        if key not in self._known_weights:
            self._known_weights.clear()  # only the last are asked for again
            self._known_weights[key] = self._compute_weights(parameters)
        return self._known_weights[key]

    def _compute_weights(self, parameters: FloatArray | None) -> Weights:
        data = self._matrix.data
        with np.errstate(all="ignore"):
            model_h = self.model.h(self.start if parameters is None else parameters)
        h = model_h
        if self.measures_scatter or parameters is None:
            h = self._shifted_to_data(h)
        V = self._estimate_own_power(h) if self.has_own_power else np.zeros(h.shape)
        D = data.noise + V.clip(0)[:, None] * np.eye(h.shape[1])
        covariances = self._covariances(
            h, data.measured if self.measures_scatter else D, D, self._P
        )
        spread = self._matrix.prepared.summary.metadata.noise_spread
        if spread:  # the noise of rescaled observations scatters more
            Z = data.noise
            covariances += spread * self._covariances(h, Z, Z, (Z @ self._w).real @ self._w)

        K, J = covariances[..., self._is_kept, :][..., self._is_kept]
        real = _real_covariance(K, J)
        # If the reference is only noise, its measured power can be too low to go with this J.
        for index, each in enumerate(real):
            if not is_positive_definite(each):
                real[index] = _real_covariance(K[index], 0 * J[index])
        real = real * np.reshape(self.variance_factors, (-1, 1, 1))
        no_shifts = np.zeros((real.shape[1], 0))
        whiteners = [
            ResidualWhitener.from_covariance(
                each, no_shifts, n if self.measures_scatter else np.inf
            )
            for each, n in zip(real, self.n_effective, strict=True)
        ]
        noise_of_p = np.zeros((len(h), 1))
        if parameters is not None:
            # The covariance of N p with e is N P A D w.
            G, p = self._driven(data, V)
            e = self._as_real(self._sum_over_ranges(G - model_h * p))
            with_p = self._as_real((data.n * self._P)[:, None] * self._A_D_w(h, D))
            solved = np.linalg.solve(real, e[..., None])[..., 0]
            noise_of_p[:, 0] = np.sum(with_p * self._matrix.sub_bins.repeat(solved), axis=1)
        return Weights(V, model_h, noise_of_p, whiteners)

    # The residuals

    def with_weights(self, weights: Weights) -> WhitenedResiduals:
        """Return the residuals as a function of the parameters."""
        G, p = self._driven(self._matrix.data, weights.own_power)
        summed_G = self._sum_over_ranges(G - weights.h * weights.noise_of_p)
        is_in_range = self._matrix.sub_bins.repeat(np.eye(len(summed_G), dtype=bool))
        summed_model = self.model.summed_h(np.where(is_in_range, p - weights.noise_of_p, 0).T)

        def residuals(parameters: FloatArray) -> FloatArray:
            return self._as_real(summed_G - summed_model(parameters)).ravel()

        return WhitenedResiduals(residuals, weights.whiteners)

    def residuals(self, weights_at: FloatArray | None) -> WhitenedResiduals:
        return self.with_weights(self.weights(weights_at))

    def linear_residuals(self, parameters: FloatArray) -> WhitenedResiduals:
        return self.residuals(parameters)

    def cross_spectrum(self, parameters: FloatArray, weights: Weights) -> ComplexArray:
        """Return the model of the noise-subtracted cross-spectrum, as (range, channel)."""
        data = self._matrix.data
        _, p = self._driven(data, weights.own_power)
        own = data.n[:, None] * weights.own_power * self._w
        summed = self._sum_over_ranges(self.model.h(parameters) * p + own)
        return summed / self._sum_over_ranges(data.n)[:, None]

    def residuals_of_blocks(self, parameters: FloatArray, weights: Weights) -> FloatArray:
        """Return each block's part of the residuals, before whitening, as (block, residual)."""
        h = self.model.h(parameters)
        parts = []
        for block in self._matrix.each_block():
            G, p = self._driven(block, weights.own_power)
            parts.append(self._as_real(self._sum_over_ranges(G - h * p)).ravel())
        return np.array(parts)

    # What else varies

    def bias_of_second_component(self, parameters: FloatArray) -> float:
        """Estimate, in σ, the bias from a component that is neither the driver nor V.

        Whatever varies in the reference counts as the driver. So a second component that is in the
        reference changes h, and χ² need not show it. It does show as a large eigenvalue of C / D
        across h. The result is zero if that is not significant.
        """
        data = self._matrix.data
        h = self._shifted_to_data(self.model.h(parameters))
        identity = np.eye(h.shape[1])
        D = data.noise + self._estimate_own_power(h).clip(0)[:, None] * identity
        # Leakage and aliases bring in the driver of other frequencies, which is no second source.
        _, p = self._driven(data, np.zeros(1))
        D = D + (p[:, 0] / data.n).clip(0)[:, None, None] * self.model.spread_of_h(parameters)
        inverse_root = np.linalg.inv(np.linalg.cholesky(D))
        C = inverse_root @ data.measured @ conjugate_transpose(inverse_root)
        u = inverse_root @ h[..., None]
        u /= np.linalg.norm(u, axis=1, keepdims=True)
        C_u = (C @ u)[..., 0]
        u = u[..., 0]
        driver = np.sum(u.conj() * C_u, axis=1).real
        # With the power along h replaced by 1, the matrix is C − u tᴴ − t uᴴ, for this t.
        t = C_u - u * (driver[:, None] + 1) / 2
        u_t = self._sum_outer_products(data.n[:, None] * u, t.conj())
        across = self._sum_matrices(data.n, C) - u_t - conjugate_transpose(u_t)

        n = self._sum_over_ranges(data.n)
        eigenvalues = np.linalg.eigvalsh(across / n[:, None, None])[:, ::-1]
        spread = self._matrix.prepared.summary.metadata.noise_spread
        false_alarm = false_alarm_probabilities(eigenvalues, n / (1 + spread))[:, 0]
        second = (eigenvalues[:, 0] - 1) * (false_alarm < _SECOND_COMPONENT_FAP / len(n))

        # The second component moves h by second / (difference × driver), and the error of h is
        # about 1 / √(N × driver).
        driver = self._sum_over_ranges(data.n * driver) / n
        return float(np.linalg.norm(second * np.sqrt(n / driver))) / _SPECTRAL_DIFFERENCE


def _real_covariance(K: ComplexArray, J: ComplexArray) -> FloatArray:
    """Return the covariance of Re e and Im e, from K = ⟨e eᴴ⟩ and J = ⟨e eᵀ⟩."""
    return np.block([[(K + J).real, (J - K).imag], [(K + J).imag, (K - J).real]]) / 2
