"""The forward model: what the data would show if a model were true.

In energy, a model is taken at the centre of each band, or averaged over it, or folded through a
response. In frequency, it is averaged over each range in the same way as the data were, and it goes
through the `FrequencyResponse` of the time bins and of any detrending.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, FloatArray
from xtiming.data.bands import ENERGY, Bands
from xtiming.fit.frequency_response import (
    ALIASES,
    FrequencyResponse,
    alias_weights,
    frequency_response,
)
from xtiming.fit.user_model import ModelTerm
from xtiming.fourier.frequency_bins import FrequencyRanges, SubBins
from xtiming.fourier.metadata import Metadata
from xtiming.io.response import Response
from xtiming.spectra.dataset import read_ranges
from xtiming.spectra.select import Selection
from xtiming.stats.quantities import AMPLITUDES, COHERENCES, IMAGINARY_PARTS, LAGS

#: Takes frequencies, and returns the model of one quantity along its last axis.
_OfFrequency: TypeAlias = Callable[[FloatArray], FloatArray]

#: These are linear in the source's spectrum, so a model of them says what lies at the aliases.
LINEAR_QUANTITIES = ("real", "imag", "power")

# Three-point Gauss–Legendre quadrature, on the interval from 0 to 1.
_GAUSS_NODES = 0.5 + np.array([-1, 0, 1]) * np.sqrt(0.15)
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18

#: Against energy, each frequency costs a call of the model, so there are fewer of them.
_PIECES_PER_OCTAVE = {"frequency": 512, "energy": 8}
#: The power inside a range is taken to be no steeper than this.
_MAX_SLOPE = 8
#: Bands count as unequal if the widest is this many times wider than the narrowest.
_UNEQUAL_WIDTH_RATIO = 1.05


@dataclass(frozen=True, eq=False, kw_only=True)
class ForwardModel:
    """Takes the terms of a model to the points of a selection."""

    selection: Selection
    response: Response | None = None
    per_kev: bool = False
    #: Whether the model describes the source, before the time bins.
    intrinsic: bool = False
    #: For a model that cannot be evaluated between or beyond the frequencies of the data.
    at_data_only: bool = False

    def apply(self, term: ModelTerm, curve: int) -> FloatArray:
        """Return what one curve would show of a term, as (quantity, point)."""
        if self.selection.axis == "energy":
            return self._against_energy(term, curve)
        return self._against_frequency(term, curve)

    def _against_frequency(self, term: ModelTerm, curve: int) -> FloatArray:
        average = self._averages[0]
        energy = float(self.selection.curve_bins.centre[curve])
        evaluate = _evaluated_once(lambda frequency: term.evaluate(frequency, energy))
        rows = []
        for index, quantity in enumerate(term.quantities):

            def model(frequency: FloatArray, index: int = index) -> FloatArray:
                return evaluate(frequency)[index]

            if quantity in (*LINEAR_QUANTITIES, "modulus"):
                rows.append(average.of_spectrum(model, quantity, term.mean_between))
            elif quantity in LAGS and not self.at_data_only:
                rows.append(average.of_lag(model, quantity, self._lag_units(quantity, curve)))
            else:
                rows.append(model(average.frequency) * average.damping(quantity))
        return np.array(rows)

    def _against_energy(self, term: ModelTerm, curve: int) -> FloatArray:
        average = self._averages[curve]

        def in_bands(frequency: float) -> FloatArray:
            return self._in_bands(lambda energy: term.evaluate(energy, frequency))

        if self.at_data_only or not term.takes_other_axis:
            return in_bands(float(average.frequency[0]))

        evaluate = _evaluated_once(
            lambda frequencies: np.stack([in_bands(f) for f in frequencies.tolist()], axis=-1)
        )
        # An imaginary part does not show how the model's power changes with frequency.
        amplitudes = [
            index
            for index, name in enumerate(term.quantities)
            if name in (*AMPLITUDES, "power") and name not in IMAGINARY_PARTS
        ]
        weights: FloatArray | float = 1.0
        if amplitudes:
            size = np.abs(evaluate(average.pieces.bins.frequency)[amplitudes[0]]).sum(axis=0)
            weights = average.weights_for_measured_power(size)

        rows = []
        for index, quantity in enumerate(term.quantities):

            def model(frequency: FloatArray, index: int = index) -> FloatArray:
                return evaluate(frequency)[index]

            if quantity in LAGS:
                rows.append(average.of_lag(model, quantity, self._lag_units(quantity, curve)))
            elif quantity in COHERENCES:
                rows.append(model(average.frequency))
            elif quantity in LINEAR_QUANTITIES and not average.is_plain_mean:
                rows.append(average.of_spectrum(model, quantity))
            else:
                mean = average.over_pieces(model(average.pieces.bins.frequency) * weights)
                rows.append(mean * average.damping(quantity))
        return np.array(rows)[..., 0]

    def _in_bands(self, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
        if self.response is not None:
            bins = self.response.photon_bins
            return (mean_in_bands(bins, function) * bins.width) @ self.response.matrix
        if self.per_kev:
            return mean_in_bands(self.selection.point_bins, function)
        return function(self.selection.point_bins.centre)

    def _lag_units(self, quantity: str, curve: int) -> FloatArray:
        """Return what the user has multiplied a curve's lags by, as (..., range)."""
        factor = self._edit_factors[quantity][curve]
        return factor[:, None] if self.selection.axis == "energy" else factor

    @cached_property
    def _edit_factors(self) -> dict[str, FloatArray]:
        return {name: self.selection.edit_factor(name) for name in self.selection.quantities}

    @cached_property
    def _averages(self) -> list["_RangeAverage"]:
        """One for each curve against energy, or a single one for all the ranges."""
        selection = self.selection
        spectra = selection.spectra
        ranges = read_ranges(spectra)
        weighted_frequency = spectra.get("weighted_frequency", spectra["frequency"]).values
        lag_frequency = selection.estimate.frequency
        metadata = selection.metadata
        if self.at_data_only:
            metadata = replace(metadata, detrend="none")
        indices = np.arange(len(ranges))
        return [
            _RangeAverage(
                ranges=ranges[chosen],
                weighted_frequency=weighted_frequency[chosen],
                lag_frequency=lag_frequency[chosen],
                metadata=metadata,
                intrinsic=self.intrinsic,
                pieces_per_octave=_PIECES_PER_OCTAVE[selection.axis],
            )
            for chosen in (indices[:, None] if selection.axis == "energy" else [indices])
        ]


def mean_in_bands(bands: Bands, function: Callable[[FloatArray], Array]) -> Array:
    """Average a function of energy over each band, along its last axis."""
    nodes = bands.low[:, None] + bands.width[:, None] * _GAUSS_NODES
    values = function(nodes.ravel())
    return values.reshape(*values.shape[:-1], *nodes.shape) @ _GAUSS_WEIGHTS


def _evaluated_once(function: _OfFrequency) -> _OfFrequency:
    """Several quantities need a model at the same frequencies, and one call gives them all."""
    results: dict[bytes, FloatArray] = {}

    def evaluate(frequency: FloatArray) -> FloatArray:
        key = frequency.tobytes()
        if key not in results:
            results[key] = function(frequency)
        return results[key]

    return evaluate


@dataclass(frozen=True, eq=False, kw_only=True)
class _RangeAverage:
    """Averages a model over frequency ranges. Results have the ranges along their last axis."""

    ranges: FrequencyRanges
    #: The mean frequency of the measured power in each range.
    weighted_frequency: FloatArray
    #: The frequency by which each phase was converted to a time lag.
    lag_frequency: FloatArray
    metadata: Metadata
    intrinsic: bool
    pieces_per_octave: int

    @cached_property
    def frequency(self) -> FloatArray:
        return self.ranges.frequency

    @cached_property
    def _n_pieces(self) -> FloatArray:
        return self.pieces_per_octave * self.ranges.n_octaves

    @cached_property
    def pieces(self) -> SubBins:
        return self.ranges.cut(self._n_pieces)

    def over_pieces(self, values: Array) -> Array:
        """Average values of the pieces over the harmonics of each range."""
        weighted = values * self.pieces.bins.weights
        return np.add.reduceat(weighted, self.pieces.first, axis=-1) / self.ranges.weights

    # Powers and cross-spectra

    @cached_property
    def _sampled_response(self) -> FrequencyResponse:
        return frequency_response(
            self.ranges, self.metadata, intrinsic=self.intrinsic, n_pieces=self._n_pieces
        )

    @cached_property
    def _integrated_response(self) -> FrequencyResponse:
        return frequency_response(self.ranges, self.metadata, intrinsic=self.intrinsic)

    @property
    def is_plain_mean(self) -> bool:
        return self._sampled_response.negative is None

    def of_spectrum(
        self,
        model: _OfFrequency,
        quantity: str,
        mean_between: Callable[[FloatArray, FloatArray], FloatArray] | None = None,
    ) -> FloatArray:
        """Return what the ranges show of a quantity per Hz. `mean_between` is its exact mean."""
        if mean_between is None:
            response = self._sampled_response
            values = model(response.frequency)
        else:
            response = self._integrated_response
            values = mean_between(response.low, response.high)
        return response.apply(values.T, is_imaginary=quantity == "imag").T

    # Quantities that do not say how the power changes with frequency

    def weights_for_measured_power(self, size: FloatArray) -> FloatArray:
        """Return a factor f^α on each piece, with which `size` has the measured mean frequency.

        The mean of `size` over each range stays the same. If it has the shape of the measured power
        already, the factor is 1.
        """
        size = np.maximum(size, 1e-100)
        frequency = self.pieces.bins.frequency
        x = frequency / self.pieces.repeat(self.weighted_frequency)
        log_x = np.log(x)
        alpha = np.zeros(len(self.ranges))
        for _ in range(6):  # Newton's method, for ln ⟨x⟩ = 0
            weights = size * x ** self.pieces.repeat(alpha)
            total, of_x, of_log, of_both = self.over_pieces(
                weights * np.array([np.ones_like(x), x, log_x, x * log_x])
            )
            derivative = np.maximum(of_both / of_x - of_log / total, 1e-6)
            alpha = (alpha - np.log(of_x / total) / derivative).clip(-_MAX_SLOPE, _MAX_SLOPE)
        factor = x ** self.pieces.repeat(alpha)
        return factor * self.pieces.repeat(self.over_pieces(size) / self.over_pieces(size * factor))

    @cached_property
    def _power_of_pieces(self) -> FloatArray:
        """The measured power in each piece over that of its range, taken as a power law."""
        return self.weights_for_measured_power(np.ones(len(self.pieces.bins)))

    def of_lag(self, model: _OfFrequency, quantity: str, units: FloatArray) -> FloatArray:
        """Return the lag of the mean cross-spectrum. Each frequency counts by its power."""
        frequency = self.pieces.bins.frequency
        range_to_radians = 1 / units
        to_radians = self.pieces.repeat(range_to_radians.T).T
        if quantity == "time_lag":
            range_to_radians = range_to_radians * 2 * np.pi * self.lag_frequency
            to_radians = to_radians * 2 * np.pi * frequency
        phase = model(frequency) * to_radians

        # Phases are measured from that of the middle piece, so that whole turns are kept.
        last = np.append(self.pieces.first[1:], len(frequency)) - 1
        middle = phase[..., (self.pieces.first + last) // 2]
        turned = np.exp(1j * (phase - self.pieces.repeat(middle.T).T))
        mean = middle + np.angle(self.over_pieces(self._power_of_pieces * turned))
        return mean / range_to_radians * self.damping(quantity)

    def damping(self, quantity: str) -> FloatArray:
        """Estimate the factor that time bins put on a quantity, if the power falls as 1 / f²."""
        if not self.intrinsic or quantity in COHERENCES:
            return np.ones(len(self.ranges))
        dt = self.metadata.dt
        frequency = self.weighted_frequency
        aliases = frequency + ALIASES[:, None] / dt
        shown = alias_weights(frequency, dt) * (frequency / aliases) ** 2
        power = shown.sum(axis=0)
        factor = np.ones(len(self.ranges))
        if quantity in (*LAGS, *IMAGINARY_PARTS):
            factor = np.sign(aliases[:, 0]) @ shown / power
        if quantity in LAGS:
            return factor
        return factor * (power if quantity in (*LINEAR_QUANTITIES, "modulus") else np.sqrt(power))


def warn_if_bands_unequal(selection: Selection) -> None:
    """Warn that absolute amplitudes in unequal bands do not have the shape of a spectrum."""
    bands = selection.point_bins
    if selection.metadata.norm != "abs" or bands.label != ENERGY:
        return
    has_amplitudes = any(name in (*AMPLITUDES, "power") for name in selection.quantities)
    if has_amplitudes and bands.width.max() > _UNEQUAL_WIDTH_RATIO * bands.width.min():
        warn(
            "These absolute amplitudes are count rates in bands of unequal width, and the model is "
            "compared directly with those rates. In logarithmic bands, a power-law index of 2 then "
            "comes out as 1. Pass response=, or per_kev=True for a model per keV. To keep this fit "
            "without a warning, pass per_kev=False."
        )
