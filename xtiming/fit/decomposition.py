"""The result of a decomposition."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtiming._typing import ComplexArray, FloatArray, PathLike, Physical
from xtiming.export.xspec import write_component_files
from xtiming.fit.band_pair import band_pair
from xtiming.fit.result import FittedParameters
from xtiming.fit.wishart import POOR_FIT_P
from xtiming.spectra.blocks import ENOUGH_BLOCKS
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.stats.numerics import inverse_or_zero

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_DAMPED = 0.95  # of the rms


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(FittedParameters):
    """The result of ``.xt.decompose``. Components are numbered by the rising peak of their νP.

    Attributes
    ----------
    spectra : xarray.Dataset
        `value` and `error` along channel, component and quantity: `rms`, `phase` and `time_lag`.
        Lags are against the reference, at the component's `peak`. `error_energy` leaves out the
        scatter that scales all the channels together, so it suits a fit with a free amplitude.
        `flag` marks an rms under 3σ, whose lag means little. With the incoherent term, `rms` is
        the coherent part, and `incoherent` the variance that is each channel's own.
    parameters, errors : dict
        ``centre_0``, ``width_0``, ``rms_0`` and so on; the rms is the reference's. A shape that
        was held, or a centre that came out at zero, has an error of zero.
    deviance, expected_deviance, null_probability : float
    error_formula : str
        "Fisher", from the likelihood's curvature, or "sandwich", from the scatter of blocks.
    troubles : tuple of str
        Why the fit cannot be quoted as it is; empty for a sound one.
    """

    spectra: xr.Dataset
    parameters: Mapping[str, float]
    errors: Mapping[str, float]
    deviance: float
    expected_deviance: float
    null_probability: float
    error_formula: str
    troubles: tuple[str, ...]
    #: What `figure` draws; see `store_matrices`.
    _matrices: xr.Dataset

    @property
    def verdict(self) -> str:
        """Whether the model fits, and what its errors are worth."""
        sentences = [f"NOT A SOUND FIT. {trouble}" for trouble in self.troubles]
        ratio = (
            f"the deviance is {self.deviance / self.expected_deviance:.3f} times its expectation"
        )
        if self.null_probability < POOR_FIT_P:
            sentences.append(
                f"The model is only a description of the data: {ratio}. More components, "
                "incoherent=True or other lags may fit better; a source that is not stationary "
                "and Gaussian fits none."
            )
            sentences.append(
                "The errors come from the scatter of blocks, and leave out that of the model."
                if self.error_formula == "sandwich"
                else f"The errors may be too small: a matrix of {ENOUGH_BLOCKS} blocks or more "
                "gives measured ones."
            )
        elif not self.troubles:
            sentences.append(f"The model fits: {ratio}.")
        damping = np.sinc(self.spectra["peak"].values * self.spectra.attrs["dt"])
        if np.any(low := damping < _DAMPED):
            sentences.append(
                f"Time bins lower the rms of component {np.argmax(low)} and above, which lie near "
                "the Nyquist frequency; a shorter dt mends that."
            )
        return " ".join(sentences)

    def __repr__(self) -> str:
        sizes = self.spectra.sizes
        head = (
            f"{sizes['component']} Lorentzians in {sizes['channel']} channels, null probability "
            f"{self.null_probability:.2g} (errors: {self.error_formula})"
        )
        return "\n".join([self.verdict, head, *self._parameter_lines()])

    def to_table(self) -> Table:
        """The `parameters` as an astropy Table."""
        return self._parameter_table()

    def figure(
        self, *, bands: Physical = None, note: str = "", width: str | float = "page"
    ) -> Figure:
        """A Matplotlib figure of the fit, and of each component's rms and lag against energy.

        Parameters
        ----------
        bands : two (low, high) pairs, optional
            The bands whose νP, cross-spectrum and coherence are drawn. By default they split the
            counts in half.
        note, width
            As for ``.xt.figure``.
        """
        from xtiming.viz.print.decomposition import decomposition_figure

        state = "is only a description" if self.null_probability < POOR_FIT_P else "fits"
        state = "is NOT A SOUND FIT" if self.troubles else state
        pair = band_pair(self._matrices, self.spectra, bands)
        return decomposition_figure(pair, self.spectra, [note, f"The model {state}"], width)

    def to_xspec(
        self, folder: PathLike, component: int, *, prefix: str = "xt", overwrite: bool = False
    ) -> list[Path]:
        """Write one component's fractional rms and phase lag as vKompth reads them.

        The errors are `error_energy`, and the QPO's frequency is the component's `peak`. `folder`,
        `prefix`, `overwrite` and the result are as for ``.xt.to_xspec``.
        """
        if np.isnan(self.null_probability):
            raise ValueError(f"to_xspec needs a fit with errors. {self.troubles[0]}")
        return write_component_files(
            self.spectra, component, folder, prefix=prefix, overwrite=overwrite
        )


def store_matrices(
    data: BinnedPower, terms: ComplexArray, *, whitening: FloatArray, rate: FloatArray
) -> xr.Dataset:
    """Store whitened data and components as a Dataset, in `abs` and on the original channels.

    A result holds this Dataset and no private object, so that its pickles load in later releases.
    """
    unwhitening = inverse_or_zero(whitening).T
    original = data.sum_channels(unwhitening)
    matrix_dims = ("channel", "partner")
    return xr.Dataset(
        {
            "measured": (("frequency", *matrix_dims), original.measured),
            "noise": (("frequency", *matrix_dims), original.noise),
            "terms": (
                ("frequency", "component", *matrix_dims),
                unwhitening @ terms @ unwhitening.T,
            ),
            "n": ("frequency", data.n),
            "low": ("frequency", data.low),
            "high": ("frequency", data.high),
            "rate": ("channel", rate),
            "noise_level": ("channel", unwhitening.sum(axis=1) ** 2),
        }
    )
