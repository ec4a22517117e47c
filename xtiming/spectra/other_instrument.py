"""The channels that a reference from another instrument adds to a pass."""

from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands, numbered_bands
from xtiming.data.channel_axis import SINGLE_BAND_AXIS
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.data.units import as_range
from xtiming.fourier.summary import joined
from xtiming.spectra.noise import check_noise
from xtiming.spectra.reference import reference_weights
from xtiming.spectra.sides import NoiseLike, background_rates
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.noise import FittedNoise


@dataclass(frozen=True, eq=False)
class OtherInstrument:
    """Its data and bands for each observation, and the `weights` that pick the reference band.

    Its other energies are channels too if they cause dead time.
    """

    partners: list[tuple[Observation, Bands]]
    weights: Array
    noise: NoiseLike
    background: Array
    description: str

    @classmethod
    def for_subjects(
        cls,
        subjects: list[Observation],
        others: list[Observation],
        *,
        band: Physical,
        noise: NoiseLike | None,
        subject_noise: NoiseLike,
        background: Physical,
    ) -> "OtherInstrument":
        """From the fields of a `Reference`, and the subject's noise model."""
        background, noise = background_rates(background, 1), _own_noise(noise, subject_noise)
        _require_simultaneous(others, band, subjects)
        each = [_channels(other, band, isinstance(noise, DeadTime)) for other in others]
        _, bands, weights = each[0]
        names = joined(f"{o.info.mission} {o.info.instrument}".strip() for o in others)
        band = f", {bands.describe(int(weights.argmax()))}" if bands.label.unit else ""
        partners = [(other, own) for other, own, _ in each]
        return cls(
            partners, weights, noise, weights * background, (names or "another instrument") + band
        )


def _own_noise(own: NoiseLike | None, noise: NoiseLike) -> NoiseLike:
    if own is not None:
        check_noise(own)
        return own
    specific = isinstance(noise, DeadTime) and noise.total_rate is not None
    if specific or not isinstance(noise, str | DeadTime | FittedNoise):
        raise ValueError(
            "noise gives the levels or rate of the subject only. Give the reference its own: "
            "reference=xt.Reference(other, noise=...)."
        )
    return noise


def _require_simultaneous(
    others: list[Observation], band: Physical, subjects: list[Observation]
) -> None:
    if len(others) != len(subjects):
        raise ValueError(
            f"data holds {len(subjects)} observations and reference {len(others)}. Give one "
            "reference an observation, in the same order; read simultaneous detectors together."
        )
    for subject, other in zip(subjects, others, strict=True):
        if subject.shares_photons(_channels(other, band, rest=False)[0]):
            raise ValueError(
                f"The reference, {other.info.name}, shares photons, and so noise, with "
                f"{subject.info.name}. For a reference from the same detector, read disjoint bands "
                "together and give its range: reference=(low, high)."
            )


def _channels(other: Observation, band: Physical, rest: bool) -> tuple[Observation, Bands, Array]:
    """The data in the reference's band and, if asked, in the `rest`; and the band's weights."""
    if isinstance(other, EventList):
        if band is None:
            return other.with_band_axis(SINGLE_BAND_AXIS), numbered_bands(1), np.ones(1)
        own = other.choose_bands(as_range(band, other.band_axis.label.unit, "Reference band"))
        bands = other.band_axis.with_outer_bands(own) if rest else own
        return other, bands, 1.0 * bands.centres_in(own.pairs)
    assert isinstance(other, CurveSet)
    inside, _ = reference_weights(None if band is None else tuple(band), other.bands)
    members = np.array([inside, 1 - inside] if rest and not inside.all() else [inside])
    summed = other.sum_bands(members)
    return summed, summed.bands, np.eye(len(members))[0]
