"""The likelihood of Lorentzians in all the channels at once, and its derivatives.

The mean matrix is S = Z + Σ_k (u_k u_kᴴ + L_k diag v_k), with u_k = √L_k a_k. L_k is a Lorentzian
of unit area, averaged over each bin. The amplitudes are a = x + i y or, for constant time lags,
x exp(2πi f y). Then −ln L = Σ N (ln det S + tr WC), with W = S⁻¹; its gradient is
Σ N tr[(W − WCW) ∂S], and the Fisher matrix Σ N tr(W ∂_i S W ∂_j S).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.fit.shapes import lorentzian_log_derivatives, lorentzian_mean
from xtiming.spectra.full_matrix import BinnedPower


class Components(NamedTuple):
    """Parameters. `amplitudes` is (component, kind, channel), of the kinds x, y and perhaps v."""

    centre: Array
    log_width: Array
    amplitudes: Array

    @property
    def width(self) -> Array:
        return np.exp(self.log_width)

    @property
    def flat(self) -> Array:
        """As one vector."""
        return np.concatenate([self.centre, self.log_width, self.amplitudes.ravel()])

    def holding(self, vector: Array) -> "Components":
        """The inverse of `flat`, for parameters of this shape."""
        count = len(self.centre)
        amplitudes = vector[2 * count :].reshape(self.amplitudes.shape)
        return Components(vector[:count], vector[count : 2 * count], amplitudes)

    def filled(self, value: float) -> "Components":
        return self.holding(np.full(len(self.flat), value))


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of each."""
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """The real diagonal of each."""
    return np.diagonal(matrices, axis1=-2, axis2=-1).real


class MatrixModel:
    """The model of some `data` at some parameters; a `scoring.Surface`."""

    def __init__(self, data: BinnedPower, parameters: Components, delays: bool) -> None:
        self.data, self.parameters, self._delays = data, parameters, delays
        x, y, *own = parameters.amplitudes.swapaxes(0, 1)
        self._shape = data.low[:, None], data.high[:, None], parameters.centre, parameters.width
        self.lorentzians = lorentzian_mean(*self._shape)  # (bin, component)
        root = np.sqrt(self.lorentzians)[..., None]
        if delays:
            turning = 2j * np.pi * data.frequency[:, None, None]
            by_x = root * np.exp(turning * y)
            self.vectors = by_x * x  # u, as (bin, component, channel)
            by_y = turning * self.vectors
        else:
            self.vectors, by_x = root * (x + 1j * y), root + 0j * x
            by_y = 1j * by_x
        #: ∂u_kn/∂x_kn and ∂u_kn/∂y_kn, as (bin, component, kind, channel).
        self._by = np.stack([by_x, by_y], axis=2)
        self._own = self.lorentzians[..., None] * own[0] if own else None
        self.mean = data.noise + self.vectors.swapaxes(1, 2) @ self.vectors.conj()
        if self._own is not None:
            self.mean += self._own.sum(axis=1)[..., None] * np.eye(x.shape[1])

    @cached_property
    def terms(self) -> Array:
        """Each component's matrix, as (bin, component, channel, channel)."""
        terms = self.vectors[..., None] * self.vectors.conj()[..., None, :]
        return terms if self._own is None else terms + self._own[..., None] * np.eye(terms.shape[2])

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.mean)

    @cached_property
    def value(self) -> float:
        """−ln L."""
        trace = np.einsum("bnm,bmn->b", self._inverse, self.data.measured).real
        value = float(self.data.n @ (np.linalg.slogdet(self.mean)[1] + trace))
        return value if np.isfinite(value) else np.inf

    @cached_property
    def _shape_slopes(self) -> Array:
        """∂ ln L_k by centre and ln width, as (which, bin, component)."""
        return lorentzian_log_derivatives(*self._shape)

    def _traces(self, applied: Array, diagonals: Array, weights: Array) -> Array:
        """Σ weights × tr(H ∂S) over bins for every parameter, as (row of weights, parameter).

        All that it needs of the Hermitian H is H u_k, which is `applied`, and its `diagonals`.
        """
        by_amplitude = 2 * (applied.conj()[:, :, None] * self._by).real
        by_level = np.sum((applied.conj() * self.vectors).real, axis=2)
        if self._own is not None:
            by_own = self.lorentzians[..., None] * diagonals[:, None]
            by_amplitude = np.concatenate([by_amplitude, by_own[:, :, None]], axis=2)
            by_level = by_level + np.sum(self._own * diagonals[:, None], axis=2)
        columns = [*(self._shape_slopes * by_level), by_amplitude.reshape(len(applied), -1)]
        return weights @ np.concatenate(columns, axis=1)

    def gradient(self, misfit: Array, n: Array) -> Array:
        """Of −ln L, for data of `n` averages that are `misfit` above the model."""
        pull = -self._inverse @ misfit @ self._inverse
        return self._traces(self.vectors @ pull.conj(), diagonal(pull), n)

    def slopes(self) -> tuple[Array, Array]:
        """The gradient and the Fisher matrix."""
        count, n = len(self.parameters.centre), self.data.n
        weighted = self.vectors @ self._inverse.conj()  # W u_k
        overlaps = weighted.conj() @ self.vectors.swapaxes(1, 2)  # u_kᴴ W u_l
        fisher = np.empty((len(self.parameters.flat),) * 2)
        for k in range(count):  # a shape moves S by the component's matrix
            applied = overlaps[:, k, :, None] * weighted[:, None, k]
            diagonals = np.abs(weighted[:, k]) ** 2
            if self._own is not None:
                applied = applied + (weighted * self._own[:, None, k]) @ self._inverse.conj()
                diagonals = (
                    diagonals + (np.abs(self._inverse) ** 2 @ self._own[:, k, :, None])[..., 0]
                )
            fisher[[k, count + k]] = self._traces(
                applied, diagonals, n * self._shape_slopes[..., k]
            )
        fisher[2 * count :, : 2 * count] = fisher[: 2 * count, 2 * count :].T
        size = self.parameters.amplitudes.size
        fisher[2 * count :, 2 * count :] = self._of_amplitudes(weighted, overlaps).reshape(
            size, size
        )
        return self.gradient(self.data.measured - self.mean, n), fisher

    def _of_amplitudes(self, weighted: Array, overlaps: Array) -> Array:
        """With ∂S = d uᴴ + u dᴴ, F = 2 Σ N Re[u_kᴴWd_j u_lᴴWd_i + u_kᴴWu_l d_jᴴWd_i]."""
        n, by, (bins, count, _, channels) = self.data.n, self._by, self._by.shape
        fisher = np.empty(self.parameters.amplitudes.shape * 2)
        # In the comments, b is the bin, (k, s, n) the row's parameter and (l, t, m) the column's.
        towards = weighted.conj()[:, :, None]  # u_lᴴ W e_n
        turned = (self._inverse * n[:, None, None]).transpose(1, 2, 0)[:, None]  # m, 1, n, b
        for k in range(count):
            left = (towards * by[:, None, k] * n[:, None, None, None]).reshape(bins, count, -1)
            right = (towards[:, None, k] * by).reshape(bins, count, -1)
            first = left.transpose(1, 2, 0) @ right.swapaxes(0, 1)  # l, (s, n), (t, m)
            left = (turned * by[:, k].transpose(1, 2, 0)).reshape(channels, -1, bins)
            right = (overlaps[:, k, :, None, None] * by.conj()).reshape(bins, -1, channels)
            second = left @ np.ascontiguousarray(right.transpose(2, 0, 1))  # m, (s, n), (l, t)
            both = first.real.swapaxes(0, 1).ravel() + second.real.transpose(1, 2, 0).ravel()
            fisher[k, :2, :, :, :2] = 2 * both.reshape(2, channels, count, 2, channels)
        if self._own is not None:
            levels, inverse = self.lorentzians, self._inverse
            pairs = (n[:, None] * levels)[:, :, None] * levels[:, None]
            squares = np.tensordot(pairs, np.abs(inverse) ** 2, (0, 0))
            fisher[:, 2, :, :, 2] = squares.swapaxes(1, 2)
            for at in range(count):
                through = (weighted[:, at, :, None].conj() * inverse)[:, :, None] * by[:, None, at]
                mixed = 2 * np.tensordot(n[:, None] * levels, through.real, (0, 0))  # k, n, t, m
                fisher[:, 2, :, at, :2] = mixed
                fisher[at, :2, :, :, 2] = mixed.transpose(2, 3, 0, 1)
        return fisher

    def reach(self) -> Array:
        """A half-width or a bin in centre, a factor e in width, and a radian of delay."""
        data, p = self.data, self.parameters
        reach, nearest = p.filled(np.inf), np.searchsorted(data.high[:-1], p.centre)
        reach.centre[:] = np.maximum(p.width, (data.high - data.low)[nearest]) / 2
        reach.log_width[:] = 1
        if self._delays:
            reach.amplitudes[:, 1] = 1 / (2 * np.pi * (np.abs(p.centre) + p.width))[:, None]
        return reach.flat

    def strengths(self) -> Array:
        """Each component's size in σ, were its shape and spectrum known."""
        seen = self._inverse[:, None] @ self.terms
        return np.sqrt(self.data.n @ np.einsum("bknm,bkmn->bk", seen, seen).real)

    def ratios(self) -> Array:
        """The eigenvalues of S⁻¹C in each bin, falling."""
        return whitened_eigen(self.data.measured, self.mean)[0]


def whitened_eigen(matrices: Array, by: Array) -> tuple[Array, Array]:
    """The eigenvalues of B^(−1/2) C B^(−1/2), falling, and B^(1/2) v_k as (..., k, channel)."""
    root = np.linalg.cholesky(by)
    whiten = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whiten @ matrices @ adjoint(whiten))
    return values[..., ::-1].clip(0), (root @ vectors[..., ::-1]).swapaxes(-1, -2)
