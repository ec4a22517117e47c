"""Find the Lorentzians of a matrix: starting values from a few bands, and then every channel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.fit.lorentzian_matrix import (
    Components,
    MatrixModel,
    diagonal,
    whitened_eigen,
)
from xtiming.fit.scoring import Best, maximise
from xtiming.fit.shapes import lorentzian_mean, peak_frequency, trial_lorentzians
from xtiming.spectra.full_matrix import BinnedPower

_BANDS, _TRIES = 4, 4
_ROUGH = 40, 0.05  # steps, and tolerance in ln L
_TOLERANCE = 2e-3
_QUALITIES = (0, 1, 4, 12)
_NARROWEST, _WIDEST = 0.02, 20  # of the narrowest bin; of the highest frequency


class Found(NamedTuple):
    """The best parameters, the search's end, and the bounds that it kept to."""

    parameters: Components
    best: Best
    bounds: Array


@dataclass(frozen=True, eq=False)
class Search:
    """`data` are in units of each channel's noise.

    `limits` are (centre or width, component, low or high), and NaN where the usual ones hold.
    """

    data: BinnedPower
    incoherent: bool
    limits: Array | None = None

    def _bounds(self, p: Components) -> Array:
        """Each component has a meaningless phase, which is held in its best channel."""
        data, low, high = self.data, p.filled(-np.inf), p.filled(np.inf)
        widths = _NARROWEST * np.min(data.high - data.low), _WIDEST * data.high.max()
        usual = np.array([[0, 2 * data.high.max()], widths])[:, None]
        limits = (
            usual if self.limits is None else np.where(np.isnan(self.limits), usual, self.limits)
        )
        for side, (centre, width) in zip((low, high), np.moveaxis(limits, 2, 0), strict=True):
            side.centre[:], side.log_width[:] = centre, np.log(width)
            side.amplitudes[
                np.arange(len(p.centre)), 1, np.abs(p.amplitudes[:, 0]).argmax(axis=1)
            ] = 0
        low.amplitudes[:, 2:] = 0
        return np.column_stack([low.flat, high.flat])

    def refined(
        self,
        start: Components,
        steps: int,
        tolerance: float,
        delays: bool = False,
        advance: Callable[[int], None] = lambda steps: None,
    ) -> Found:
        """The nearest maximum of the likelihood. `start` has complex amplitudes in any case."""
        amplitudes, a = (
            start.amplitudes.copy(),
            start.amplitudes[:, 0] + 1j * start.amplitudes[:, 1],
        )
        a = a * np.exp(-1j * np.angle(np.take_along_axis(a, np.abs(a).argmax(axis=1)[:, None], 1)))
        amplitudes[:, 0], amplitudes[:, 1] = a.real, a.imag
        if delays:
            peak = peak_frequency(start.centre, start.width)[:, None]
            amplitudes[:, 0], amplitudes[:, 1] = np.abs(a), np.angle(a) / (2 * np.pi * peak)
        start = start._replace(amplitudes=amplitudes)
        bounds = self._bounds(start)

        def surface(vector: Array) -> MatrixModel:
            return MatrixModel(self.data, start.holding(vector), delays)

        best = maximise(surface, start.flat, bounds, steps, tolerance, advance)
        return Found(start.holding(best.parameters), best, bounds)

    def _packed(self, centre: Array, width: Array, a: Array) -> Components:
        kinds = [a.real, a.imag, 0.01 * np.abs(a) ** 2][: 2 + self.incoherent]
        return Components(centre, np.log(width), np.stack(kinds, axis=1))

    def _with_shapes(self, centre: Array, width: Array) -> Components:
        """A matrix for each component by linear least squares, and its leading eigenvector."""
        data = self.data
        shapes = lorentzian_mean(data.low[:, None], data.high[:, None], centre, width)
        errors = diagonal(data.measured).mean(axis=1) / np.sqrt(data.n)
        excess = (data.measured - data.noise).reshape(len(errors), -1)
        each = np.linalg.lstsq(shapes / errors[:, None], excess / errors[:, None], rcond=1e-3)[0]
        values, vectors = np.linalg.eigh(each.reshape(-1, *data.measured.shape[1:]))
        least = np.linalg.norm(shapes / errors[:, None], axis=0) ** -1.0
        return self._packed(
            centre, width, vectors[..., -1] * np.sqrt(np.fmax(values[:, -1], least))[:, None]
        )

    def _with_another(self, p: Components, quality: float) -> Components:
        """Those components, and the new one of that quality that the residuals most want."""
        data, mean = self.data, MatrixModel(self.data, p, False).mean
        centre, width = trial_lorentzians(data.low, data.high, quality=quality, spacing=1.0)
        shapes = lorentzian_mean(data.low, data.high, centre[:, None], width[:, None])
        inverse = np.linalg.inv(mean)
        # To first order, amplitudes a gain (aᴴ G a)² / 2 Σ N L² (aᴴ W a)² in ln L.
        pull = np.tensordot(shapes * data.n, inverse @ data.measured @ inverse, 1)
        values, vectors = whitened_eigen(pull, metric := np.tensordot(shapes * data.n, inverse, 1))
        a = np.linalg.solve(metric, vectors[:, 0, :, None])[..., 0]
        seen = np.einsum("tn,bnm,tm->tb", a.conj(), inverse, a).real * shapes
        information, excess = seen**2 @ data.n, (values[:, 0] - 1).clip(1e-6)
        at = [int(np.argmax(excess**2 / information))]
        size = np.sqrt(np.maximum(excess / information, information**-0.5))[at]
        new = self._packed(centre[at], width[at], a[at] * size[:, None])
        return Components(*(np.concatenate(pair) for pair in zip(p, new, strict=True)))

    def _best_of(self, starts: list[Components]) -> Components:
        each = (self.refined(start, *_ROUGH) for start in starts)
        return min(each, key=lambda found: found.best.value).parameters

    def _counted(self, count: int) -> Components:
        """The best of adding components one by one, and of spreading them over the frequencies."""
        data, rng = self.data, np.random.default_rng(0)
        grown = self._packed(np.zeros(0), np.zeros(0), np.zeros((0, data.measured.shape[1])))
        for _ in range(count):
            grown = self._best_of([self._with_another(grown, quality) for quality in _QUALITIES])
        starts = [grown]
        for _ in range(_TRIES if count > 1 else 0):
            places = (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count
            peak = data.frequency[0] * (data.high.max() / data.frequency[0]) ** (
                0.1 + 0.85 * places
            )
            starts.append(self._with_shapes(0.6 * peak, 1.6 * peak))
        return self._best_of(starts)

    def rough(self, shapes: int | tuple[Array, Array]) -> Components:
        """A quick fit of these data, from a count or from centres and widths."""
        if isinstance(shapes, int):
            return self._counted(shapes)
        return self._best_of([self._with_shapes(*shapes)])

    def start(self, shapes: int | tuple[Array, Array], shares: Array) -> Components:
        """`rough` in a few bands. `shares` are the channels' parts of the counts."""
        groups = np.minimum((np.cumsum(shares) - shares / 2) * _BANDS, _BANDS - 1).astype(int)
        groups = np.arange(len(shares)) if len(shares) <= _BANDS else groups
        merging = np.sqrt(shares) * (np.unique(groups)[:, None] == groups)
        merging /= np.linalg.norm(merging, axis=1, keepdims=True)
        found = replace(self, data=self.data.sum_channels(merging)).rough(shapes)
        # Channels start with the fractional rms of their band.
        kinds = np.array([merging, merging, merging > 0])[: 2 + self.incoherent]
        return found._replace(amplitudes=np.einsum("ksb,sbn->ksn", found.amplitudes, kinds))

    def finished(
        self, start: Components, delays: bool, steps: int, advance: Callable[[int], None]
    ) -> Found:
        """The fit of all the channels. Time lags start from the best phases."""
        if delays:
            start = self.refined(start, *_ROUGH).parameters
        return self.refined(start, steps, _TOLERANCE, delays, advance)
