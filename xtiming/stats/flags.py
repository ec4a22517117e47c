"""Flags for points whose value or error needs care."""

import enum

import numpy as np

from xtiming._typing import Array
from xtiming.stats.detection import correlation_detected, reference_detected
from xtiming.stats.quantities import Estimate

GAUSSIAN_FROM = 40  # realisations (Ingram 2019, section 2.1)


class Flag(enum.IntFlag):
    FEW_AVERAGES = 1
    EMPTY_CHANNEL = 2
    NO_EXCESS_POWER = 4
    WEAK_SIGNAL = 8
    NOISY_REFERENCE = 16
    BIAS_DROPPED = 32


_WORDS = {
    Flag.FEW_AVERAGES: f"N is under {GAUSSIAN_FROM}, or effectively so: errors are not Gaussian",
    Flag.EMPTY_CHANNEL: "empty channel",
    Flag.NO_EXCESS_POWER: "no power above the noise",
    Flag.WEAK_SIGNAL: "correlated signal under 3σ",
    Flag.NOISY_REFERENCE: "noisy reference",
    Flag.BIAS_DROPPED: "bias term dropped, as it exceeds |G|²",
}


def flag_words(flag: int) -> str:
    """The reasons behind a flag; empty for none."""
    return "; ".join(words for bit, words in _WORDS.items() if flag & bit)


def invalidating(quantity: str) -> int:
    """The flags under which the error of a quantity does not describe its scatter.

    Quantities linear in the data stay Gaussian however weak the signal, and leaving out their
    weak points would bias a fit.
    """
    if quantity in ("real", "imag", "power", "covariance_real", "covariance_imag"):
        return int(Flag.EMPTY_CHANNEL)
    if quantity == "rms":
        return int(Flag.EMPTY_CHANNEL | Flag.NO_EXCESS_POWER)
    return int(Flag.EMPTY_CHANNEL | Flag.WEAK_SIGNAL | Flag.BIAS_DROPPED)


def flags_of(e: Estimate, bias_dropped: Array) -> Array:
    """The flags of each point. An empty channel is one whose power is NaN."""
    m = e.moments
    conditions = {
        Flag.FEW_AVERAGES: (m.n < GAUSSIAN_FROM) | (e.n_effective < GAUSSIAN_FROM / 2),
        Flag.NO_EXCESS_POWER: m.excess <= 0,
        Flag.WEAK_SIGNAL: ~correlation_detected(m, e.n_effective),
        Flag.NOISY_REFERENCE: ~reference_detected(m, e.reference_n_effective)
        | e.variances.replaced,
        Flag.BIAS_DROPPED: bias_dropped,
    }
    flags = sum(int(bit) * met for bit, met in conditions.items())
    return np.where(np.isnan(m.power), int(Flag.EMPTY_CHANNEL), flags).astype(np.int16)
