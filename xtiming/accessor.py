"""The `.xt` accessor of matrices and spectra. Each method hands its work to a function."""

from typing import Any

import xarray as xr

from xtiming._typing import Physical
from xtiming.spectra.assemble import Settings
from xtiming.spectra.matrix import matrix_spectra, regrouped
from xtiming.spectra.result import iteration_history, with_errors
from xtiming.stats.bias import Bias


@xr.register_dataset_accessor("xt")
class Accessor:
    """Methods of the Datasets that `xtiming.cross_matrix` and `xtiming.cross_spectra` return."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def spectra(
        self,
        reference: Any = None,
        rebin: float | None = None,
        frequencies: Physical = None,
        norm: str = "frac",
        errors: str = "energy",
        bias: str | Bias = "iterate",
        noise: Any = "auto",
        *,
        background: Physical = None,
        remove_subject: bool = False,
    ) -> xr.Dataset:
        """Cross-spectra, lags, coherence, rms and covariance of a matrix, for one reference.

        Parameters
        ----------
        reference : (low, high), list of those, or one weight a channel
            A range, in keV, takes the channels whose centres it holds. The default is all.
            The noise that a channel shares with the reference is subtracted.
        rebin : float
            Bin k holds ``floor(rebin**k)`` Fourier frequencies. The default is 1.3.
        frequencies : list of (low, high)
            Ranges in Hz, ``low <= f < high``, in place of `rebin`.
        norm : {"frac", "abs", "leahy"}
            Fractional rms, absolute rms or Leahy normalisation.
        errors : {"energy", "frequency", "uttley2014", "vaughan2003"}
            The axis along which you will compare points, or an older formula; see `errors`.
        bias : {"iterate", "unity", "none"} or Bias
            How the bias of |G|² is found.
        noise : {"auto", "poisson", "errors", "none"}, DeadTime, FittedNoise, or levels
            "auto" uses a light curve's errors if it has any, and otherwise Poisson noise. Levels
            are in the units of `norm`: one, one a channel, or (channel, frequency).
        background : array, optional
            Count/s in each channel, taken off the rates that the normalisation divides by.
        remove_subject : bool
            Take each channel out of its own reference, as much of the literature does.

        Returns
        -------
        xarray.Dataset
            `value` and `error` along channel, frequency and quantity, with `flag` and the
            moments behind them. A subject that arrives late has a positive lag.
        """
        settings = Settings(norm, errors, bias, noise, background, remove_subject)
        return matrix_spectra(self._dataset, reference, rebin, frequencies, settings)

    def regroup(self, bands: Physical) -> xr.Dataset:
        """The matrix of wider bands.

        Parameters
        ----------
        bands : array or int
            Edges or (low, high) pairs in keV, which move to the matrix's own edges; or the number
            of channels to join at a time.
        """
        return regrouped(self._dataset, bands)

    def errors(self, kind: str) -> xr.Dataset:
        """The same spectra with another kind of error.

        Parameters
        ----------
        kind : str
            ``"energy"`` for comparing channels in one frequency range (Ingram 2019, eq. 18–20).
            ``"frequency"`` for comparing frequencies in one channel (eq. 12–15).
            ``"empirical"`` if `cross_spectra` measured it. ``"uttley2014"`` and ``"vaughan2003"``
            give the older rms and covariance errors of section 6.3.
        """
        return with_errors(self._dataset, kind)

    def iteration(self) -> xr.Dataset:
        """The `coherence` and `bias` of these spectra after each `step` of their iteration."""
        return iteration_history(self._dataset)
