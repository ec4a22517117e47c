"""The mean of several matrices, as they are or scaled to common rates."""

from dataclasses import replace
from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fourier.summary import PassSummary, joined
from xtiming.spectra.arrays import Matrix, each_fact, mapped, mean_of, pooled_summary, shares_of
from xtiming.stats.pooling import fractional_variance

_LEAST_COUNTS = 50  # the power is low by the inverse of the counts that it is scaled with


def at_rates(matrix: Matrix, rates: Array | float) -> Matrix:
    """C → a C a and Z → a Z a, where a takes each channel from its own rate to these."""
    return mapped(matrix, np.diag(rates / matrix.summary.rate))


class Pool:
    """Takes matrices of the same bands and grid one at a time, and keeps only their sum.

    With `rescale`, each is taken to the pooled rates first.
    """

    def __init__(self, rescale: bool) -> None:
        self._rescale = rescale
        self._sums: list[Any] = [0.0, 0.0]
        self._summaries: list[PassSummary] = []
        self._rates: list[Array] = []

    @property
    def rates(self) -> Array:
        """The parts' own rates, as (part, channel)."""
        return np.array(self._rates)

    @property
    def segments(self) -> Array:
        return each_fact(self._summaries, "n_segments")

    def add(self, matrix: Matrix, name: str) -> None:
        """Add a part; `name` is for messages."""
        rate, self._bands = matrix.summary.rate, matrix.bands
        if self._rescale:
            if np.any(rate <= 0):
                at = int(np.argmin(rate))
                raise ValueError(
                    f"rescale divides by mean rates, and that of {matrix.bands.describe(at)} in {name} "
                    f"is {rate[at]:.4g} count/s. Use wider bands, or leave rescale out."
                )
            matrix = at_rates(matrix, 1.0)
        for at, part in enumerate((matrix.real, matrix.imag)):
            self._sums[at] += matrix.summary.facts["n_segments"] * part
        self._summaries.append(matrix.summary)
        self._rates.append(rate)

    def mean(self) -> Matrix:
        """The pooled matrix."""
        parts, shares = self._summaries, shares_of(self._summaries)
        real, imag = (total / self.segments.sum() for total in self._sums)
        summary, spreads = pooled_summary(parts), each_fact(parts, "noise_spread")
        facts = summary.facts | {
            "exposure_lost": float(each_fact(parts, "exposure_lost").sum()),
            "noise_spread": float(shares @ spreads),
            "raw_counts": int(each_fact(parts, "raw_counts").all()),
        }
        for key in [key for key, value in facts.items() if isinstance(value, str)]:
            separator = "\n" if key == "inputs" else ", "
            texts = separator.join(dict.fromkeys(part.facts[key] for part in parts))
            facts[key] = joined(texts.split(separator), separator)
        matrix = Matrix(real, imag, self._bands, replace(summary, facts=facts))
        if not self._rescale:
            return matrix
        rate = mean_of(shares, self._rates)
        noises = np.array([np.median(part.plain_noise, axis=0) for part in parts])
        facts["noise_spread"] = fractional_variance(noises @ rate**2, shares, spreads)
        self._warn_of_few_counts(shares @ (noises / (2 * each_fact(parts, "exposure")[:, None])))
        return at_rates(matrix, rate)

    def _warn_of_few_counts(self, variances: Array) -> None:
        if variances.max() > 1 / _LEAST_COUNTS:
            warn(
                f"rescale divides by mean rates, and those of "
                f"{self._bands.describe(int(variances.argmax()))} are known only to "
                f"{np.sqrt(variances.max()):.0%}, which lowers its power by about "
                f"{variances.max():.0%}. Use wider bands or longer blocks."
            )
