"""The mean of several matrices, as they are or scaled to common rates."""

from dataclasses import replace
from typing import Any

import numpy as np

from xtiming._typing import Array
from xtiming.fourier.summary import PassSummary, joined
from xtiming.spectra.matrix import Matrix, mapped
from xtiming.stats.pooling import fractional_variance

_ADDED = ("n_segments", "exposure", "exposure_lost", "filled_bins")


class Pool:
    """Takes matrices of the same bands and grid one at a time, and keeps only their sum.

    With `rescale`, each goes through a = μ_pooled / μ_own in every channel: C → a C a, Z → a Z a.
    """

    def __init__(self, rescale: bool) -> None:
        self._rescale, self._errors = rescale, False
        self._sums: list[Any] = [0.0] * 4
        self._rates: list[Array] = []
        self._noises: list[Array] = []
        self._facts: list[dict[str, Any]] = []

    @property
    def rates(self) -> Array:
        """The parts' own rates, as (part, channel)."""
        return np.array(self._rates)

    @property
    def segments(self) -> Array:
        return self._each("n_segments")

    def _each(self, fact: str) -> Array:
        return np.array([facts[fact] for facts in self._facts])

    def add(self, matrix: Matrix, name: str) -> None:
        """Add a part; `name` is for messages."""
        rate = matrix.summary.rate
        if self._rescale:
            if np.any(rate <= 0):
                at = int(np.argmin(rate))
                raise ValueError(
                    f"rescale divides by mean rates, and that of {matrix.bands.text(at)} in {name} "
                    f"is {rate[at]:.4g} count/s. Use wider bands, or leave rescale out."
                )
            matrix = mapped(matrix, np.diag(1 / rate), matrix.bands)
        summary, self._last = matrix.summary, matrix
        arrays = matrix.real, matrix.imag, summary.counting_noise, summary.plain_noise
        for at, array in enumerate(arrays):
            self._sums[at] += summary.facts["n_segments"] * array
        self._errors |= summary.error_noise is not None
        self._rates.append(rate)
        self._noises.append(np.median(summary.plain_noise, axis=0))
        self._facts.append(summary.facts)

    def mean(self) -> Matrix:
        """The pooled matrix."""
        shares = self.segments / self.segments.sum()
        real, imag, counting, errors = (total / self.segments.sum() for total in self._sums)
        rate, facts, bands = shares @ self.rates, self._pooled_facts(shares), self._last.bands
        errors = errors if self._errors else None
        summary = PassSummary(self._last.summary.grid, rate, counting, errors, facts)
        if not self._rescale:
            return Matrix(real, imag, bands, summary)
        levels = np.array(self._noises) @ rate**2
        facts["noise_spread"] = fractional_variance(levels, shares, self._each("noise_spread"))
        return mapped(
            Matrix(real, imag, bands, replace(summary, rate=rate**0)), np.diag(rate), bands
        )

    def _pooled_facts(self, shares: Array) -> dict[str, Any]:
        facts, each = dict(self._facts[0]), self._each
        for key, value in facts.items():
            if isinstance(value, str):
                separator = "\n" if key == "inputs" else ", "
                facts[key] = joined(separator.join(each(key)).split(separator), separator)
        totals, detectors = each("total_rate"), each("detectors")
        spread = fractional_variance(totals, shares, each("segment_rate_rms") ** 2)
        return facts | {
            **{key: each(key).sum().item() for key in _ADDED},
            "total_rate": float(shares @ totals),
            "segment_rate_rms": float(np.sqrt(spread)),
            "noise_spread": float(shares @ each("noise_spread")),
            "detectors": int(detectors[0]) if np.all(detectors == detectors[0]) else 0,
            "dead_fraction": float(each("dead_fraction").max()),
            "raw_counts": int(each("raw_counts").all()),
        }
