"""The likelihood of Lorentzians in all the channels at once, and its derivatives.

The mean matrix in a frequency bin is

    S = Z + Σ_k (u_k u_kᴴ + L_k diag v_k),   with u_k = √L_k a_k.

Z is the noise, and L_k is a Lorentzian of unit area, averaged over the bin. a_k holds the complex
amplitude of component k in each channel, and v_k any incoherent variance. For a constant phase lag,
a = x + i y. For a constant time lag, a = x exp(2πi f y).

L_k goes through a `FrequencyResponse`. Whatever reaches a bin from negative frequencies has the
opposite lags, so it is a second term with the same parameters and the conjugate of a_k.

With W = S⁻¹ and the measured matrix C, these are summed over the bins:

    −ln L = Σ N (ln det S + tr WC),
    gradient_i = Σ N tr[(W − WCW) ∂_i S],
    Fisher_ij = Σ N tr(W ∂_i S W ∂_j S).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from xtiming._typing import Array, ComplexArray, FloatArray
from xtiming.fit.frequency_response import FrequencyResponse
from xtiming.fit.shapes import lorentzian_log_derivatives, lorentzian_mean, peak_frequency
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.stats.numerics import conjugate_transpose, inverse_or_zero, real_diagonal

#: Which lag is constant across a Lorentzian.
ConstantLag: TypeAlias = Literal["phase", "time"]

# The positions of x, y and v along the second axis of `Components.amplitudes`.
X = 0
Y = 1
V = 2


@dataclass(frozen=True, eq=False)
class Components:
    """The parameters of the model, or any array with one entry per parameter."""

    centre: Array
    log_width: Array
    #: As (component, kind, channel). The kinds are x, y and, in an incoherent model, v.
    amplitudes: Array

    def __len__(self) -> int:
        return len(self.centre)

    @property
    def width(self) -> FloatArray:
        return np.exp(self.log_width)

    @property
    def peak(self) -> FloatArray:
        return peak_frequency(self.centre, self.width)

    @property
    def is_incoherent(self) -> bool:
        return self.amplitudes.shape[1] > V

    def to_vector(self) -> Array:
        return np.concatenate([self.centre, self.log_width, self.amplitudes.ravel()])

    def from_vector(self, vector: Array) -> "Components":
        """Undo `to_vector`, for components with the same shape as these."""
        n = len(self)
        return Components(
            vector[:n], vector[n : 2 * n], vector[2 * n :].reshape(self.amplitudes.shape)
        )

    def full_like(self, value: float) -> "Components":
        return self.from_vector(np.full(2 * len(self) + self.amplitudes.size, value))


class MatrixModel:
    """The model of some `data`, at some `parameters`. It is a `LikelihoodPoint`."""

    def __init__(
        self,
        data: BinnedPower,
        parameters: Components,
        lags: ConstantLag,
        response: FrequencyResponse | None = None,
    ) -> None:
        self.data = data
        self.parameters = parameters
        self._lags = lags
        self._response = response = response or FrequencyResponse(low=data.low, high=data.high)
        self._L_of_source = lorentzian_mean(
            response.low[:, None], response.high[:, None], parameters.centre, parameters.width
        )
        # L is (bin, term), and u is (bin, term, channel).
        self._L = np.hstack(response.each_side(self._L_of_source))
        self._n_sides = 1 if response.negative is None else 2
        self._amplitudes = np.tile(parameters.amplitudes, (self._n_sides, 1, 1))
        x = self._amplitudes[:, X]
        y = self._amplitudes[:, Y]

        root_L = np.sqrt(self._L)[..., None]
        if lags == "time":
            frequency = response.frequency_of_each_side(data.frequency)
            i_omega = 2j * np.pi * np.repeat(frequency, len(parameters), axis=1)[..., None]
            du_dx = root_L * np.exp(i_omega * y)
            self._u = du_dx * x
            du_dy = i_omega * self._u
        else:
            i = np.repeat([1j, -1j][: self._n_sides], len(parameters))[:, None]
            self._u = root_L * (x + i * y)
            du_dx = np.broadcast_to(root_L, self._u.shape)
            du_dy = i * du_dx
        # As (bin, term, x or y, channel).
        self._du = np.stack([du_dx, du_dy], axis=2)

        #: S, as (bin, channel, channel).
        self.expected = data.noise + self._u.swapaxes(1, 2) @ self._u.conj()
        self._incoherent_power = None
        if parameters.is_incoherent:
            self._incoherent_power = self._L[..., None] * self._amplitudes[:, V]
            self.expected += self._incoherent_power.sum(axis=1)[..., None] * np.eye(x.shape[1])

    @cached_property
    def terms(self) -> ComplexArray:
        """Each component's part of S, as (bin, component, channel, channel)."""
        terms = self._u[..., None] * self._u.conj()[..., None, :]
        if self._incoherent_power is not None:
            terms += self._incoherent_power[..., None] * np.eye(terms.shape[-1])
        return terms.reshape(len(terms), self._n_sides, -1, *terms.shape[2:]).sum(axis=1)

    @cached_property
    def _W(self) -> ComplexArray:
        return np.linalg.inv(self.expected)

    @cached_property
    def cost(self) -> float:
        """−ln L."""
        _, log_determinant = np.linalg.slogdet(self.expected)
        trace = np.einsum("bnm,bmn->b", self._W, self.data.measured).real
        cost = float(self.data.n @ (log_determinant + trace))
        return cost if np.isfinite(cost) else np.inf

    def significances(self) -> FloatArray:
        """Return each component's significance in σ, if its shape and spectrum were known."""
        weighted_terms = self._W[:, None] @ self.terms
        return np.sqrt(
            self.data.n @ np.einsum("bknm,bkmn->bk", weighted_terms, weighted_terms).real
        )

    def ratio_eigenvalues(self) -> FloatArray:
        """Return the eigenvalues of S⁻¹C in each bin, largest first."""
        eigenvalues, _ = generalised_eigh(self.data.measured, self.expected)
        return eigenvalues

    def max_step(self) -> FloatArray:
        """Allow half a width or bin in centre, a factor e in width, and a radian of delay."""
        parameters = self.parameters
        nearest_bin = np.searchsorted(self.data.high[:-1], parameters.centre)
        max_step = parameters.full_like(np.inf)
        max_step.centre[:] = np.maximum(parameters.width, self.data.bin_width[nearest_bin]) / 2
        max_step.log_width[:] = 1
        if self._lags == "time":
            highest_frequency = np.abs(parameters.centre) + parameters.width
            max_step.amplitudes[:, Y] = 1 / (2 * np.pi * highest_frequency)[:, None]
        return max_step.to_vector()

    # Derivatives. No ∂S is ever built, because that would take channels² numbers per parameter.

    @cached_property
    def _shape_derivatives(self) -> FloatArray:
        """∂ ln L, as (centre or ln width, bin, term)."""
        response = self._response
        parameters = self.parameters
        of_source = lorentzian_log_derivatives(
            response.low[:, None], response.high[:, None], parameters.centre, parameters.width
        )
        if response.positive is None:
            return of_source
        sides = response.each_side((of_source * self._L_of_source).swapaxes(0, 1))
        return np.concatenate(sides, axis=-1).swapaxes(0, 1) * inverse_or_zero(self._L)

    def _add_sides(self, values: FloatArray) -> FloatArray:
        """Take derivatives by each term's parameters (first axis) to those by each component's."""
        if self._n_sides == 1:
            return values
        n_terms = self._L.shape[1]
        parts = np.split(values, [n_terms, 2 * n_terms])  # centres, widths and amplitudes
        return np.concatenate([np.add(*np.split(part, 2)) for part in parts])

    def _traces(self, H_u: ComplexArray, H_diagonal: FloatArray) -> FloatArray:
        """Return tr(H ∂S) as (bin, parameter), for a Hermitian matrix H in each bin.

        Only H u_k and the diagonal of H are needed.
        """
        by_amplitude = 2 * (H_u.conj()[:, :, None] * self._du).real
        by_log_L = np.sum((H_u.conj() * self._u).real, axis=2)
        if self._incoherent_power is not None:
            by_v = self._L[..., None] * H_diagonal[:, None]
            by_amplitude = np.concatenate([by_amplitude, by_v[:, :, None]], axis=2)
            by_log_L = by_log_L + np.sum(self._incoherent_power * H_diagonal[:, None], axis=2)
        by_centre, by_log_width = self._shape_derivatives * by_log_L
        return np.hstack([by_centre, by_log_width, by_amplitude.reshape(len(H_u), -1)])

    def gradient(self, residuals: ComplexArray, n: Array) -> FloatArray:
        """Return the gradient of −ln L, for data with `n` averages and these `residuals` C − S."""
        H = -self._W @ residuals @ self._W
        return self._add_sides(n @ self._traces(self._u @ H.conj(), real_diagonal(H)))

    def gradient_and_fisher(self) -> tuple[FloatArray, FloatArray]:
        gradient = self.gradient(self.data.measured - self.expected, self.data.n)
        return gradient, self._fisher(self._W)

    def fisher_of_noise(self) -> FloatArray:
        """Return the covariance that the gradient would have if only the noise scattered."""
        return self._fisher(self._W @ self.data.noise @ self._W)

    def noise_fractions(self) -> FloatArray:
        """Return the mean eigenvalue of S⁻¹Z in each bin."""
        return real_diagonal(self._W @ self.data.noise).mean(axis=1)

    def _fisher(self, W: ComplexArray) -> FloatArray:
        n = self.data.n
        W_u = self._u @ W.conj()
        u_W_u = W_u.conj() @ self._u.swapaxes(1, 2)  # u_kᴴ W u_l, as (bin, k, l)
        n_components = self._L.shape[1]
        n_shapes = 2 * n_components
        n_amplitudes = self._amplitudes.size
        fisher = np.empty((n_shapes + n_amplitudes, n_shapes + n_amplitudes))

        # The rows of the centre and width. For these, ∂S = T_k ∂ ln L_k, with the term T_k of S.
        for k in range(n_components):
            H_u = u_W_u[:, k, :, None] * W_u[:, None, k]  # H = W T_k W
            H_diagonal = np.abs(W_u[:, k]) ** 2
            if self._incoherent_power is not None:
                incoherent = self._incoherent_power[:, k]
                H_u = H_u + (W_u * incoherent[:, None]) @ W.conj()
                H_diagonal = H_diagonal + (np.abs(W) ** 2 @ incoherent[..., None])[..., 0]
            weights = n * self._shape_derivatives[..., k]
            fisher[[k, n_components + k]] = weights @ self._traces(H_u, H_diagonal)
        fisher[n_shapes:, :n_shapes] = fisher[:n_shapes, n_shapes:].T

        of_amplitudes = self._fisher_of_amplitudes(W, W_u, u_W_u)
        fisher[n_shapes:, n_shapes:] = of_amplitudes.reshape(n_amplitudes, n_amplitudes)
        return self._add_sides(self._add_sides(fisher).T)

    def _fisher_of_amplitudes(
        self, W: ComplexArray, W_u: ComplexArray, u_W_u: ComplexArray
    ) -> FloatArray:
        """Return the Fisher matrix of the amplitudes, as (k, s, n, l, t, m).

        A row is the amplitude of component k, kind s and channel n. A column is (l, t, m), and b is
        the bin. With d = ∂u, the change is ∂S = d uᴴ + u dᴴ, and so

            F = 2 Σ N Re[(u_kᴴ W d_ltm) (u_lᴴ W d_ksn) + (u_kᴴ W u_l) (d_ltmᴴ W d_ksn)].

        The sums over b are written as matrix products, which are much faster than `np.einsum`.
        """
        N = self.data.n
        du = self._du
        n_bins, n_components, _, n_channels = du.shape
        shape = self._amplitudes.shape
        fisher = np.empty((*shape, *shape))
        u_W = W_u.conj()[:, :, None]  # (b, l, 1, n)
        N_W = (W * N[:, None, None]).transpose(1, 2, 0)[:, None]  # (m, 1, n, b)

        for k in range(n_components):
            row = (u_W * du[:, None, k] * N[:, None, None, None]).reshape(n_bins, n_components, -1)
            column = (u_W[:, None, k] * du).reshape(n_bins, n_components, -1)
            first_term = row.transpose(1, 2, 0) @ column.swapaxes(0, 1)  # (l, sn, tm)

            row = (N_W * du[:, k].transpose(1, 2, 0)).reshape(n_channels, -1, n_bins)
            column = (u_W_u[:, k, :, None, None] * du.conj()).reshape(n_bins, -1, n_channels)
            second_term = row @ np.ascontiguousarray(column.transpose(2, 0, 1))  # (m, sn, lt)

            total = (
                first_term.real.swapaxes(0, 1).ravel() + second_term.real.transpose(1, 2, 0).ravel()
            )
            fisher[k, :V, :, :, :V] = 2 * total.reshape(2, n_channels, n_components, 2, n_channels)

        if self.parameters.is_incoherent:  # for v_kn, ∂S is L_k in element (n, n)
            N_L = N[:, None] * self._L
            N_L_L = N_L[:, :, None] * self._L[:, None]
            fisher[:, V, :, :, V] = np.tensordot(N_L_L, np.abs(W) ** 2, (0, 0)).swapaxes(1, 2)
            for other in range(n_components):
                u_W_W_d = (W_u[:, other, :, None].conj() * W)[:, :, None] * du[:, None, other]
                mixed = 2 * np.tensordot(N_L, u_W_W_d.real, (0, 0))  # (k, n, t, m)
                fisher[:, V, :, other, :V] = mixed
                fisher[other, :V, :, :, V] = mixed.transpose(2, 3, 0, 1)
        return fisher


def generalised_eigh(C: ComplexArray, B: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Find the eigenvalues of B^(−1/2) C B^(−1/2), largest first, for stacks of matrices.

    Also return B^(1/2) times each eigenvector, as (..., eigenvalue, channel).
    """
    root = np.linalg.cholesky(B)
    inverse_root = np.linalg.inv(root)
    eigenvalues, eigenvectors = np.linalg.eigh(inverse_root @ C @ conjugate_transpose(inverse_root))
    return eigenvalues[..., ::-1].clip(0), (root @ eigenvectors[..., ::-1]).swapaxes(-1, -2)
