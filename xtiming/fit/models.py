"""Astropy models of power spectra. `import xtiming` does not load this module."""

from astropy.modeling import Fittable1DModel, Parameter

from xtiming._typing import Array
from xtiming.stats.shapes import bending_power_law, lorentzian, lorentzian_mean


class _PowerSpectrum(Fittable1DModel):
    # Astropy would otherwise take the type annotations of `evaluate` for units.
    input_units = return_units = None


class Lorentzian(_PowerSpectrum):
    """A Lorentzian power spectrum, as an astropy model.

    P(f) ∝ 1 / ((f − centre)² + (width / 2)²), with ∫ P df = rms² over positive frequencies. Fits
    integrate it exactly over each bin, however narrow it is.

    Parameters
    ----------
    centre : float
        In Hz. For a zero-centred Lorentzian, give ``centre=0, fixed={"centre": True}``.
    width : float
        The full width at half maximum, in Hz. The quality factor is centre / width.
    rms : float
        In the normalisation of the spectra, which is fractional by default.
    """

    centre = Parameter(default=0.0)
    width = Parameter(default=1.0, min=0.0)
    rms = Parameter(default=0.1, min=0.0)

    @staticmethod
    def evaluate(frequency: Array, centre: Array, width: Array, rms: Array) -> Array:
        """The power at these frequencies."""
        return rms**2 * lorentzian(frequency, centre, width)

    def mean_between(self, low: Array, high: Array) -> Array:
        """The mean power of bins with these edges."""
        return self.rms.value**2 * lorentzian_mean(low, high, self.centre.value, self.width.value)


class BendingPowerLaw(_PowerSpectrum):
    """A power law that steepens smoothly, as an astropy model.

    With x = f / bend, P(f) = 2 × amplitude / (x^index_low + x^index_high).

    Parameters
    ----------
    amplitude : float
        The power at the bend.
    bend : float
        In Hz.
    index_low, index_high : float
        Far below and far above the bend, P ∝ f^−index.
    """

    amplitude = Parameter(default=1.0, min=0.0)
    bend = Parameter(default=1.0, min=0.0)
    index_low = Parameter(default=1.0)
    index_high = Parameter(default=2.0)

    @staticmethod
    def evaluate(
        frequency: Array, amplitude: Array, bend: Array, index_low: Array, index_high: Array
    ) -> Array:
        """The power at these frequencies."""
        return amplitude * bending_power_law(frequency, bend, index_low, index_high)
