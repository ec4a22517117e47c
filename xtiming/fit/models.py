"""Astropy models of power spectra. This file is loaded only when it is needed."""

from astropy.modeling import Fittable1DModel, Parameter

from xtiming._typing import FloatArray
from xtiming.fit.shapes import bending_power_law, lorentzian, lorentzian_mean


class _PowerSpectrum(Fittable1DModel):
    # Without these, astropy would read the type annotations of `evaluate` as units.
    input_units = None
    return_units = None


class Lorentzian(_PowerSpectrum):
    """A Lorentzian power spectrum, as an astropy model.

    P(f) ∝ 1 / ((f − centre)² + (width / 2)²), and its integral over positive frequencies is rms².
    Fits integrate it exactly over each frequency bin, so it may be narrower than a bin.

    Parameters
    ----------
    centre : float
        In Hz. For a zero-centred Lorentzian, give ``centre=0, fixed={"centre": True}``.
    width : float
        The full width at half maximum (FWHM), in Hz. The quality factor Q is centre / width. Note
        that `xtiming.simulate.lorentzian` takes half of this width.
    rms : float
        In the normalisation of the spectra, which is fractional by default.

    Examples
    --------
    >>> noise = xt.Lorentzian(centre=0, width=1, rms=0.2, fixed={"centre": True})
    >>> qpo = xt.Lorentzian(centre=2, width=0.25, rms=0.1)
    >>> (noise + qpo).param_names
    ('centre_0', 'width_0', 'rms_0', 'centre_1', 'width_1', 'rms_1')
    """

    centre = Parameter(default=0.0)
    width = Parameter(default=1.0, min=0.0)
    rms = Parameter(default=0.1, min=0.0)

    @staticmethod
    def evaluate(
        frequency: FloatArray, centre: FloatArray, width: FloatArray, rms: FloatArray
    ) -> FloatArray:
        """Return the power at these frequencies, for these parameters.

        Examples
        --------
        >>> print(f"{xt.Lorentzian.evaluate(0, centre=0, width=2, rms=1):.4f}")  # 2 / π
        0.6366
        """
        return rms**2 * lorentzian(frequency, centre, width)

    def mean_between(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return the mean power in bins with these edges.

        Examples
        --------
        Half of the variance lies within the half width:

        >>> print(xt.Lorentzian(centre=0, width=2, rms=1).mean_between(0, 1))
        0.5
        """
        return self.rms.value**2 * lorentzian_mean(low, high, self.centre.value, self.width.value)


class BendingPowerLaw(_PowerSpectrum):
    """A power law that steepens smoothly, as an astropy model.

    With x = f / bend, P(f) = 2 × amplitude / (x^index_low + x^index_high).

    Parameters
    ----------
    amplitude : float
        The power at the bend.
    bend : float
        The frequency of the bend, in Hz.
    index_low : float
        Far below the bend, P ∝ f^−index_low.
    index_high : float
        Far above the bend, P ∝ f^−index_high.

    Examples
    --------
    >>> model = xt.BendingPowerLaw(amplitude=5, bend=1e-3, index_low=1, index_high=2.5)
    >>> print(model(1e-3))
    5.0
    """

    amplitude = Parameter(default=1.0, min=0.0)
    bend = Parameter(default=1.0, min=0.0)
    index_low = Parameter(default=1.0)
    index_high = Parameter(default=2.0)

    @staticmethod
    def evaluate(
        frequency: FloatArray,
        amplitude: FloatArray,
        bend: FloatArray,
        index_low: FloatArray,
        index_high: FloatArray,
    ) -> FloatArray:
        """Return the power at these frequencies, for these parameters.

        Examples
        --------
        >>> power = xt.BendingPowerLaw.evaluate(2, amplitude=3, bend=1, index_low=1, index_high=2)
        >>> print(f"{power:.3f}")
        1.000
        """
        return amplitude * bending_power_law(frequency, bend, index_low, index_high)
