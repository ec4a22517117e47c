"""Warn when pooled observations differ enough to matter."""

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fourier.accumulate import RunningSums
from xtiming.fourier.segments import PassPlan
from xtiming.fourier.summary import PassSummary
from xtiming.stats.pooling import pooling_effects

_MOST_RMS, _LEAST_COHERENCE = 1.03, 0.95  # at the first, errors can be 10% too small


def warn_if_unequal(rates: Array, segments: Array, pooled: PassSummary, way_out: str) -> None:
    """`rates` are (observation, channel), and `segments` the number in each observation."""
    variances = np.median(pooled.plain_noise, axis=0).clip(0) / (2 * pooled.facts["exposure"])
    rms, coherence = pooling_effects(rates, variances, segments / segments.sum())
    if rms > _MOST_RMS or coherence < _LEAST_COHERENCE:
        totals = rates.sum(axis=1)
        effects = [f"raises the fractional rms by up to {rms - 1:.0%}"]
        effects += [f"lowers the coherence by up to {1 - coherence:.0%}"] * (coherence < 0.99)
        warn(
            f"The observations differ in their rates ({totals.min():.4g} to {totals.max():.4g} "
            f"count/s) or spectra. Pooling them {', '.join(effects)} and makes the errors too "
            f"small. Analyse them separately, or scale them to common rates with {way_out}."
        )


def warn_of_unequal_pass(plan: PassPlan, running: RunningSums, summary: PassSummary) -> None:
    """The same for the observations of one pass."""
    segments = np.array([len(piece) for piece in plan.batches])
    if np.count_nonzero(segments) > 1:
        counts, segments = (
            running.observation_counts[segments > 0, : len(plan.bands)],
            segments[segments > 0],
        )
        rates = counts / (segments * plan.segment)[:, None]
        warn_if_unequal(rates, segments, summary, "xt.combine(matrices, rescale=True)")
