"""The reference band: the forms that it can take, and how it is paired with the subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, Self, TypeAlias

import numpy as np
import xarray as xr

from xtiming._typing import FloatArray, NumberLike, NumbersLike, RangeLike, RangesLike
from xtiming.data.bands import Bands, numbered_bands
from xtiming.data.channel_axis import SINGLE_BAND_AXIS
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.data.units import as_array, as_range, as_ranges
from xtiming.fourier.metadata import join_distinct
from xtiming.io.foreign import is_foreign
from xtiming.noise.matrix import as_background_rates
from xtiming.noise.models import DeadTime, NoiseLike, check_noise, is_given_as_levels
from xtiming.stats.channel_maps import ChannelMap

#: (low, high), a list of those, one weight per channel, or the result of ``.xt.optimal_reference``.
ReferenceLike: TypeAlias = RangesLike | NumbersLike | xr.Dataset


# A reference that is made of the data's own channels


def reference_weights(reference: ReferenceLike | None, bands: Bands) -> FloatArray:
    """Convert a user's `reference` to one weight per channel. None is the sum of all channels."""
    if reference is None:
        return np.ones(len(bands))
    if isinstance(reference, xr.Dataset) and "weight" in reference:
        reference = reference["weight"]
    _require_numbers(reference)

    if not _is_weights(reference, len(bands)):
        is_inside = bands.centres_in(as_ranges(reference, bands.label.unit, "reference"))
        if not is_inside.any():
            raise ValueError(
                f"reference={reference!r} is empty: it holds the centre of no channel. The "
                f"channels cover {bands.describe()}; choose a wider range inside that."
            )
        return is_inside.astype(float)

    weights = as_array(reference, "", "reference")
    if weights.shape != (len(bands),) or not np.isfinite(weights).all():
        raise ValueError(
            f"reference must be (low, high), a list of such ranges, or {len(bands)} finite "
            f"weights, one per channel; got {weights.size} numbers."
        )
    if not weights.any():
        raise ValueError("reference is empty: every weight is zero. Give some channel a weight.")
    return weights


def _require_numbers(reference: object) -> None:
    """Refuse events, light curves and tables, which only `cross_spectra` takes as a reference."""
    first = reference[0] if isinstance(reference, list | tuple) and reference else reference
    may_be_numbers = isinstance(first, Number | Sequence | None) or hasattr(first, "__array__")
    if is_foreign(first) or not may_be_numbers:
        raise TypeError(
            f"reference must be energies or weights here; got {type(first).__name__}. A matrix "
            "holds its own channels only. For a reference from another instrument, call "
            "xt.cross_spectra(data, ..., reference=other)."
        )


def _is_weights(reference: Any, n_channels: int) -> bool:
    """Tell weights from ranges of energy."""
    if isinstance(reference, xr.DataArray):
        return True
    items = reference if isinstance(reference, list | tuple) else [reference]
    has_unit = any(getattr(item, "unit", None) not in (None, "") for item in items)
    if has_unit or any(isinstance(item, list | tuple) for item in items):
        return False

    shape = as_array(reference, "", "reference").shape
    if shape != (2,):
        return len(shape) == 1
    if n_channels == 2 and isinstance(reference, list):
        raise ValueError(
            f"reference={reference} could be a range or the weights of the two channels. Write "
            f"{tuple(reference)} for a range, or np.array({reference}) for weights."
        )
    return n_channels == 2 and not isinstance(reference, tuple)


def describe_reference(weights: FloatArray, bands: Bands) -> str:
    """Write a reference in words, as in "0.5–2 keV + 7–10 keV"."""
    chosen = np.flatnonzero(weights)
    if np.any(weights[chosen] != 1):
        return "weighted sum of channels"
    spans = bands.join_adjacent(chosen)
    return " + ".join(spans.describe(index) for index in range(len(spans)))


# A reference from another instrument


@dataclass(frozen=True, eq=False, kw_only=True)
class OtherInstrument:
    """The channels that a reference from another instrument adds to a pass.

    One channel is the reference band. With dead time, the instrument's other energies are
    channels too, since their events cause dead time as well.
    """

    #: For each observation of the subject: the other instrument's data, and its channels.
    data: list[tuple[Observation, Bands]]
    #: 1 for the channel that is the reference band, and 0 for any others.
    weights: FloatArray
    noise: NoiseLike
    background: FloatArray
    description: str

    @classmethod
    def for_subjects(
        cls,
        subjects: list[Observation],
        others: list[Observation],
        *,
        band: RangeLike | None,
        noise: NoiseLike | None,
        subject_noise: NoiseLike,
        background: NumberLike,
    ) -> Self:
        """Check the fields of a user's `Reference`, whose data are `others`."""
        background_rate = as_background_rates(background, 1)
        if noise is None:
            noise = _noise_like_subject(subject_noise)
        check_noise(noise)
        if len(others) != len(subjects):
            raise ValueError(
                f"data holds {len(subjects)} observations and reference {len(others)}. Give one "
                "reference per observation, in the same order. Read simultaneous detectors "
                "together."
            )

        data = []
        all_weights = []
        for subject, other in zip(subjects, others, strict=True):
            in_band, _, _ = _split_at_band(other, band, keep_other_energies=False)
            if subject.shares_photons(in_band):
                raise ValueError(
                    f"The reference, {other.info.name}, shares photons, and so noise, with "
                    f"{subject.info.name}. For a reference from the same detector, read disjoint "
                    "bands together and give its range: reference=(low, high)."
                )
            has_dead_time = isinstance(noise, DeadTime)
            split, bands, weights = _split_at_band(other, band, keep_other_energies=has_dead_time)
            data.append((split, bands))
            all_weights.append(weights)

        bands = data[0][1]
        weights = all_weights[0]
        description = join_distinct(other.info.instrument_name for other in others)
        description = description or "another instrument"
        if bands.label.unit:
            description += f", {bands.describe(int(weights.argmax()))}"
        return cls(
            data=data,
            weights=weights,
            noise=noise,
            background=weights * background_rate,
            description=description,
        )


def _noise_like_subject(noise: NoiseLike) -> NoiseLike:
    """Return the subject's noise model for use with the reference, unless it cannot apply."""
    if is_given_as_levels(noise) or (isinstance(noise, DeadTime) and noise.total_rate is not None):
        raise ValueError(
            "noise gives the levels or rate of the subject only. Give the reference its own: "
            "reference=xt.Reference(other, noise=...)."
        )
    return noise


def _split_at_band(
    data: Observation, band: RangeLike | None, *, keep_other_energies: bool
) -> tuple[Observation, Bands, FloatArray]:
    """Return the data, their channels, and the weights that pick out the reference `band`."""
    if isinstance(data, EventList):
        if band is None:
            return data.with_band_axis(SINGLE_BAND_AXIS), numbered_bands(1), np.ones(1)
        axis = data.band_axis
        reference_band = data.choose_bands(as_range(band, axis.label.unit, "Reference band"))
        bands = axis.with_outer_bands(reference_band) if keep_other_energies else reference_band
        return data, bands, bands.centres_in(reference_band.pairs).astype(float)

    assert isinstance(data, CurveSet)
    energies = None if band is None else as_range(band, data.bands.label.unit, "Reference band")
    is_inside = reference_weights(energies, data.bands)
    membership = [is_inside]
    if keep_other_energies and not is_inside.all():
        membership.append(1 - is_inside)
    summed = data.sum_bands(np.array(membership))
    return summed, summed.bands, np.eye(len(membership))[0]


# Subjects and their references


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairing:
    """The subjects and their references, as maps of the channels.

    The channels are those of the data, followed by those of another instrument if there is one.
    """

    subjects: ChannelMap
    references: ChannelMap
    #: The band of each subject.
    bands: Bands
    #: The reference, in words.
    description: str

    @property
    def sums(self) -> FloatArray:
        """The sums of channels that the maps use, as (sum, channel)."""
        return self.subjects.sums

    @property
    def channel_weights(self) -> FloatArray:
        """The weight of each channel in the reference, before any subject is removed from it."""
        return self.sums[0]

    @property
    def subject_weights(self) -> FloatArray:
        """The mean of `channel_weights` over the channels of each subject."""
        n_channels = self.subjects.apply(np.ones_like(self.channel_weights))
        return self.subjects.apply(self.channel_weights) / n_channels


def pair_with_reference(
    bands: Bands,
    weights: FloatArray,
    *,
    description: str,
    other_sums: Sequence[FloatArray],
    subject: RangeLike | None = None,
    remove_subject: bool = False,
) -> Pairing:
    """Pair each of the `bands`, or one `subject` made of them, with the reference of `weights`.

    `other_sums` are further sums of channels, which a noise model will need.
    """
    sums = np.vstack([weights, *[other for other in other_sums if np.any(other != weights)]])
    if subject is None:
        subjects = ChannelMap.identity(sums, len(bands))
    elif remove_subject:
        raise ValueError("Give subject or remove_subject, not both.")
    else:
        subject_band = bands.group(as_range(subject, bands.label.unit, "subject"), "subject")
        sums = np.vstack([sums, subject_band.membership(bands)])
        subjects = ChannelMap.single_sum(sums, -1)
        bands = subject_band

    references = ChannelMap.single_sum(sums, 0)
    if remove_subject:
        subject_weights = weights[: len(bands)]
        if np.count_nonzero(subject_weights) < 2:
            raise ValueError(
                "remove_subject needs a reference of two or more of the data's own channels. "
                "Widen the reference, or leave remove_subject out."
            )
        references = references.without_each_channel(subject_weights)
        description += ", without the subject"
    return Pairing(subjects=subjects, references=references, bands=bands, description=description)
