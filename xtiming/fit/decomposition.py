"""The result of a decomposition."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtiming._typing import ComplexArray, FigureWidth, FloatArray, PathLike, RangesLike
from xtiming.export.xspec import write_component_files
from xtiming.fit.result import FittedParameters
from xtiming.spectra.blocks import ENOUGH_BLOCKS
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.stats.numerics import inverse_or_zero

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(FittedParameters):
    """The result of ``.xt.decompose``. Components are in order of the peak frequency of their νP.

    Attributes
    ----------
    spectra : xarray.Dataset
        `value` and `error` along channel, component and quantity. The quantities are `rms`, `phase`
        and `time_lag`. Lags are against the reference, at the component's `peak`.

        `error_energy` leaves out the scatter that scales all the channels together, so it suits a
        fit with a free amplitude. `flag` marks an rms below 3σ, whose lag means little. With
        ``incoherent=True``, `rms` is the coherent part, and `incoherent` is the variance that a
        channel does not share with the others.
    parameters : dict
        ``centre_0``, ``width_0``, ``rms_0`` and so on. The rms is that of the reference.
    errors : dict
        Their 1σ errors. A fixed parameter, or a centre that came out as zero, has an error of zero.
    deviance : float
        −2 ln L, minus its value for a model that matches the data exactly.
    expected_deviance : float
        The mean of the deviance if the model is right.
    null_probability : float
        The p-value of the fit. It tests the deviance, and also whether the lags or the rms spectra
        change smoothly with frequency in a way that the model lacks. It is NaN if the fit did not
        converge.
    error_formula : {"Fisher", "sandwich"}
        Whether the errors come from the curvature of the likelihood, or from the scatter of blocks.
    troubles : tuple of str
        The reasons why the fit cannot be quoted. It is empty for a sound fit.

    Examples
    --------
    >>> def qpo(frequency):
    ...     return xt.simulate.lorentzian(frequency, 0.2, 2)
    >>> source = xt.simulate.Source([1, 3, 10], 500, qpo)
    >>> curves = xt.simulate.lightcurves(source, exposure=512, dt=1 / 64, seed=0)
    >>> result = xt.cross_matrix(curves, segment=16).xt.decompose(1)
    >>> round(result.parameters["centre_0"], 1)
    2.0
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
    #: Further sentences of the verdict.
    _remarks: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """Whether the model fits, and how far its errors can be trusted, in words."""
        sentences = self._trouble_lines()
        ratio = self.deviance / self.expected_deviance
        comparison = f"the deviance is {ratio:.3f} times its expected value"
        if self._fits_poorly:
            sentences.append(
                "The model is only a description of the data: its null probability is "
                f"{self.null_probability:.1g}, and {comparison}. More components, incoherent=True "
                "or other lags= may fit better. No model fits a source that is not stationary and "
                "Gaussian."
            )
            if self.error_formula == "sandwich":
                sentences.append(
                    "The errors come from the scatter of blocks. They do not allow for a wrong "
                    "model."
                )
            else:
                sentences.append(
                    f"The errors may be too small. To measure them, use a matrix with "
                    f"{ENOUGH_BLOCKS} blocks or more."
                )
        elif not self.troubles:
            sentences.append(f"The model fits: {comparison}.")
        return " ".join([*sentences, *self._remarks])

    def __repr__(self) -> str:
        sizes = self.spectra.sizes
        summary = (
            f"{sizes['component']} Lorentzians in {sizes['channel']} channels, null probability "
            f"{self.null_probability:.2g} (errors: {self.error_formula})"
        )
        return "\n".join([self.verdict, summary, *self._parameter_lines()])

    def to_table(self) -> Table:
        """Return the `parameters` and their `errors` as an astropy Table.

        Examples
        --------
        >>> def qpo(frequency):
        ...     return xt.simulate.lorentzian(frequency, 0.2, 2)
        >>> source = xt.simulate.Source([1, 3, 10], 500, qpo)
        >>> curves = xt.simulate.lightcurves(source, exposure=512, dt=1 / 64, seed=0)
        >>> result = xt.cross_matrix(curves, segment=16).xt.decompose(1)
        >>> result.to_table()["name"].tolist()
        ['centre_0', 'width_0', 'rms_0']
        """
        return self._parameter_table()

    def figure(
        self, *, bands: RangesLike | None = None, note: str = "", width: FigureWidth = "page"
    ) -> Figure:
        """Draw the fit, and each component's rms and lag against energy, as a Matplotlib figure.

        Parameters
        ----------
        bands : two (low, high) pairs, optional
            The two bands whose νP, cross-spectrum and coherence are drawn. By default, each has
            half of the counts.
        note, width
            As for ``.xt.figure``.

        Examples
        --------
        >>> def qpo(frequency):
        ...     return xt.simulate.lorentzian(frequency, 0.2, 2)
        >>> source = xt.simulate.Source([1, 3, 10], 500, qpo)
        >>> curves = xt.simulate.lightcurves(source, exposure=512, dt=1 / 64, seed=0)
        >>> result = xt.cross_matrix(curves, segment=16).xt.decompose(1)
        >>> result.figure(bands=[(1, 3), (3, 10)]).savefig("components.pdf")
        """
        from xtiming.viz.figures.decomposition import decomposition_figure

        goodness = "The model is only a description" if self._fits_poorly else "The model fits"
        notes = [note, self._trouble_heading() or goodness]
        return decomposition_figure(
            self._matrices, self.spectra, bands=bands, notes=notes, width=width
        )

    def to_xspec(
        self, folder: PathLike, component: int, *, prefix: str = "xt", overwrite: bool = False
    ) -> list[Path]:
        """Write one component's fractional rms and phase lag, for the XSPEC model vKompth.

        The errors are `error_energy`, and the QPO's frequency is the component's `peak`. `folder`,
        `prefix`, `overwrite` and the result are as for ``.xt.to_xspec``.

        References
        ----------
        Bellavita C. et al., 2022, MNRAS, 515, 2099.

        Examples
        --------
        >>> def qpo(frequency):
        ...     return xt.simulate.lorentzian(frequency, 0.2, 2)
        >>> source = xt.simulate.Source([1, 3, 10], 500, qpo)
        >>> curves = xt.simulate.lightcurves(source, exposure=512, dt=1 / 64, seed=0)
        >>> result = xt.cross_matrix(curves, segment=16).xt.decompose(1)
        >>> result.to_xspec("qpo", component=0)[-1].name
        'xt.xcm'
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
