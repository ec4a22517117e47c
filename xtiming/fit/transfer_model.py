"""The forward model of a transfer function: from the user's function to h in each frequency bin.

Let a be the complex amplitude with which each channel follows one driving signal, and w the weights
of the reference. The reference follows the driver with the amplitude w·a, so the cross-spectrum is

    G = h P_r,sub,   with h = a / (w·a).

That sets both the dilution of the lags and their zero. A factor that all channels share cancels.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xtiming._typing import ComplexArray, FloatArray
from xtiming.fit.frequency_response import FrequencyResponse, frequency_response
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.fourier.metadata import Metadata
from xtiming.io.response import Response
from xtiming.noise.models import has_levels_per_range
from xtiming.spectra.estimate import bin_pooled_moments
from xtiming.spectra.full_matrix import WhitenedMatrix
from xtiming.spectra.prepare import PreparedData
from xtiming.stats.moments import Moments

#: P_r,sub of the source, as a function of frequency.
SourcePower: TypeAlias = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False, kw_only=True)
class TransferModel:
    """A user's function of energy and frequency, for the channels and bins of some `data`."""

    function: Callable[..., Any]
    #: The names of the free parameters, and the values of any that are held.
    names: list[str]
    fixed: Mapping[str, float]
    data: WhitenedMatrix
    response: Response | None
    frequency_response: FrequencyResponse

    @cached_property
    def _energy(self) -> FloatArray:
        """The energies at which the function is called, as a column."""
        if self.response is not None:
            return self.response.photon_bins.centre[:, None]
        return self.data.prepared.pairing.bands.centre[self.data.is_used, None]

    @cached_property
    def _to_channels(self) -> FloatArray:
        """A matrix, or without a response a column, that takes the function to the amplitudes a."""
        if self.response is not None:
            return self.data.whitening @ self.response.matrix.T * self.response.photon_bins.width
        return (self.data.whitening @ self.data.prepared.channel_rate)[:, None]

    @cached_property
    def _reference_weights(self) -> FloatArray:
        return self.data.reference_weights

    def amplitudes(self, parameters: FloatArray) -> ComplexArray:
        """Return a, as (channel, interval of the frequency response)."""
        frequency = self.frequency_response.frequency[None]
        by_name = dict(zip(self.names, parameters.tolist(), strict=True))
        values = self.function(self._energy, frequency, **by_name | dict(self.fixed))
        shape = (len(self._energy), frequency.size)
        if np.shape(values) != shape:
            try:
                values = np.broadcast_to(values, shape)
            except ValueError:
                raise ValueError(
                    f"The model gets energy and frequency with the shapes {self._energy.shape} and "
                    f"{frequency.shape}, so it must return the shape {shape}; it returned "
                    f"{np.shape(values)}."
                ) from None
        if self.response is None:
            return np.asarray(self._to_channels * values)
        # As real numbers, because a real matrix times a complex one is slow.
        pairs = np.ascontiguousarray(values, complex).view(float)
        return (self._to_channels @ pairs).view(complex)

    def h_of_source(self, parameters: FloatArray) -> ComplexArray:
        """Return h, as (interval of the frequency response, channel)."""
        return self.relative_to_reference(self.amplitudes(parameters))

    def relative_to_reference(self, a: ComplexArray) -> ComplexArray:
        """Return the `h_of_source` that belongs to these amplitudes."""
        return (a * (1 / (self._reference_weights @ a))).T

    def h(self, parameters: FloatArray) -> ComplexArray:
        """Return h as the data would show it, as (bin, channel)."""
        return self._mix(self.h_of_source(parameters))

    def _mix(self, values: ComplexArray) -> ComplexArray:
        mixed = self.frequency_response.apply(values.real).astype(complex)
        mixed.imag = self.frequency_response.apply(values.imag, is_imaginary=True)
        return mixed

    def spread_of_h(self, parameters: FloatArray) -> ComplexArray:
        """Return ⟨h hᴴ⟩ − ⟨h⟩⟨h⟩ᴴ over the frequencies that reach each bin."""
        of_source = self.h_of_source(parameters)
        mean = self._mix(of_source)
        # The matrix is Hermitian, so only its upper triangle is computed.
        rows, columns = np.triu_indices(mean.shape[1])
        products = self._mix(of_source[:, rows] * of_source[:, columns].conj())
        upper = products - mean[:, rows] * mean[:, columns].conj()
        spread = np.empty((*mean.shape, mean.shape[1]), complex)
        spread[:, columns, rows] = upper.conj()
        spread[:, rows, columns] = upper
        return spread

    def summed_h(self, weights: FloatArray) -> Callable[[FloatArray], ComplexArray]:
        """Return a quick function of the parameters for ``weights @ h``."""
        response = self.frequency_response
        if response.positive is None:
            return lambda parameters: weights @ self.h_of_source(parameters)
        for_real, for_imag = [weights @ each for each in response.weights_of_parts]

        def summed(parameters: FloatArray) -> ComplexArray:
            h = self.h_of_source(parameters)
            return np.asarray(for_real @ h.real + 1j * (for_imag @ h.imag))

        return summed

    def with_frequency_response(
        self, power: SourcePower, *, intrinsic: bool, leakage: bool
    ) -> "TransferModel":
        """Return this model with these effects, in which each frequency counts by its power."""
        metadata = self.data.prepared.summary.metadata
        bins = self.data.sub_bins.bins
        response = frequency_response(
            bins, metadata, intrinsic=intrinsic, leakage=leakage, n_pieces=np.ones(len(bins))
        )
        return replace(self, frequency_response=response.weighted_by(power(response.frequency)))


class Octaves(NamedTuple):
    """Ranges of about an octave that cover the whole matrix, and their moments."""

    ranges: FrequencyRanges
    moments: Moments


def measure_octaves(prepared: PreparedData) -> Octaves:
    """Measure the reference's power at all frequencies, whichever ranges are fitted."""
    grid = prepared.summary.grid
    wanted = np.geomspace(grid.first[0], grid.stop[-1], 2 + int(np.log2(grid.stop[-1])))
    edges = np.unique(grid.edges[np.searchsorted(grid.edges, wanted.round())])
    octaves = FrequencyRanges.from_edges(edges, grid.segment)
    # Noise levels for the user's ranges say nothing about other frequencies.
    if has_levels_per_range(prepared.settings.noise):
        prepared = replace(prepared, instruments=[replace(prepared.instruments[0], model="auto")])
    return Octaves(octaves, bin_pooled_moments(prepared, octaves).sub_bins.range_moments)


def estimate_source_power(
    in_octaves: Octaves, metadata: Metadata, *, intrinsic: bool, leakage: bool
) -> SourcePower:
    """Return a smooth P_r,sub(f) of the source, from that in each octave of the data.

    It is flat below the lowest frequency, and falls as 1 / f² above the highest.
    """
    octaves, moments = in_octaves
    error = moments.reference_power / np.sqrt(moments.n)
    measured = np.maximum(moments.reference_excess, error / 2)
    log_frequency = np.log(octaves.frequency)
    log_power = np.log(measured)

    def power(frequency: FloatArray) -> FloatArray:
        inside = np.exp(np.interp(np.log(frequency), log_frequency, log_power))
        return inside * np.minimum(octaves.frequency[-1] / frequency, 1) ** 2

    # Adjust it until the data would show what they do.
    response = frequency_response(
        octaves,
        metadata,
        intrinsic=intrinsic,
        leakage=leakage,
        n_pieces=6 * octaves.n_octaves,
    )
    for _ in range(3):
        log_power += np.log(measured / response.apply(power(response.frequency)))
    return power
