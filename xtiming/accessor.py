"""The `.xt` methods of matrices and spectra. Each documents its arguments and passes them on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from xtiming._progress import busy_sign
from xtiming._typing import (
    Axis,
    BandsLike,
    BiasMode,
    ColoursLike,
    CurveStyle,
    ErrorName,
    ExplorerView,
    FigureWidth,
    LagFrequency,
    LogScale,
    Norm,
    NumberLike,
    NumbersLike,
    PathLike,
    QuantitiesLike,
    QuantityName,
    RangeLike,
    RangesLike,
    TimeUnit,
)
from xtiming.export.tables import spectra_table
from xtiming.export.xspec import write_xspec_files
from xtiming.fit.decompose import ComponentsLike, decompose
from xtiming.fit.decomposition import Decomposition
from xtiming.fit.fit_spectra import StatisticName, fit_spectra
from xtiming.fit.fit_transfer import Scatter, fit_transfer
from xtiming.fit.matrix_model import ConstantLag
from xtiming.fit.pca import principal_components
from xtiming.fit.qpo_search import find_qpos
from xtiming.fit.result import FitResult
from xtiming.fit.user_model import Bounds, ModelLike, wrap_model
from xtiming.fourier.frequency_bins import DEFAULT_REBIN, choose_rebinning
from xtiming.noise.models import NoiseLike
from xtiming.simulate.experiment import EXPERIMENT
from xtiming.spectra.background import BackgroundLike
from xtiming.spectra.correlation import CORRELATION, correlation
from xtiming.spectra.dataset import MATRIX, read_kind, require_kind
from xtiming.spectra.error_bars import change_errors, iteration_history, make_intervals
from xtiming.spectra.error_covariance import error_covariance
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import regroup
from xtiming.spectra.optimal_reference import optimal_reference
from xtiming.spectra.prepare import Settings, mean_background
from xtiming.spectra.reference import ReferenceLike
from xtiming.spectra.select import select
from xtiming.stats.quantities import Bias

if TYPE_CHECKING:
    from astropy.table import Table
    from holoviews.core import Dimensioned
    from matplotlib.figure import Figure

    from xtiming.viz.dashboards.experiment import ExperimentExplorer
    from xtiming.viz.dashboards.explorer import Explorer
    from xtiming.viz.figures.style import AxesLike
    from xtiming.viz.spectra import Compared

_DEFAULT_RUNS = 1000


@xr.register_dataset_accessor("xt")
class Accessor:
    """Methods of the Datasets that `xtiming.cross_matrix` and `xtiming.cross_spectra` return."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    # Methods of a matrix

    def spectra(
        self,
        reference: ReferenceLike | None = None,
        rebin: float | None = None,
        frequencies: RangesLike | None = None,
        norm: Norm = "frac",
        errors: ErrorName | None = None,
        bias: BiasMode | Bias = "iterate",
        noise: NoiseLike = "auto",
        *,
        background: BackgroundLike | None = None,
        remove_subject: bool = False,
        subject: RangeLike | None = None,
        flat: bool = False,
        lag_frequency: LagFrequency = "mean",
        per_block: bool = False,
        rescale: bool = False,
        bin_width: NumberLike | None = None,
    ) -> xr.Dataset:
        """Compute the cross-spectra, lags, coherence, rms and covariance, for one reference band.

        Parameters
        ----------
        reference : (low, high), list of those, or one weight per channel
            A range in keV takes the channels whose centres are inside it. The default is all the
            channels. The noise that a channel shares with the reference is subtracted.
        rebin : float
            The geometric rebinning constant: bin k holds ``floor(rebin**k)`` Fourier frequencies.
            The default is 1.3.
        frequencies : edges, or list of (low, high)
            Frequency ranges in Hz, in place of `rebin`. Each holds ``low <= f < high``.
        norm : {"frac", "abs", "leahy"}
            The fractional rms, absolute rms or Leahy normalisation.
        errors : {"energy", "frequency", "jackknife", "uttley2014", "vaughan2003"}
            The kind of error; see `errors`. Choose the axis along which you will compare points.
            The default is "energy", or "frequency" if there is only one channel.
        bias : {"iterate", "unity", "none"} or Bias
            How the bias term b² is found.
        noise : {"auto", "poisson", "errors", "none"}, DeadTime, FittedNoise, or levels
            "auto" uses the error bars of a light curve if it has any, and otherwise Poisson noise.
            Levels are in the units of `norm`. Give one, one per channel, or an array of shape
            (channel, frequency).
        background : array or Background, optional
            The background count/s in each channel, or the data of a background region. It is
            subtracted from the rates that the normalisation divides by.
        remove_subject : bool
            Take each channel out of its own reference, as much of the literature does.
        subject : (low, high), optional
            Sum the channels in this range into a single subject band. The reference may overlap it
            partly, which `regroup` does not allow.
        flat : bool
            Assume that the power is flat inside each range, and so give exactly the errors of the
            paper. By default, the errors allow for the shape of the spectrum inside the range.
        lag_frequency : {"mean", "weighted"}
            A time lag is the phase divided by 2πν. "mean" takes ν as the mean frequency of the
            range, as most papers and models do. "weighted" takes its `weighted_frequency`, which
            recovers a constant delay.
        per_block : bool
            Keep the `block` dimension of the matrix, for time-resolved or flux-resolved spectra.
        rescale : bool
            Before the blocks are pooled, scale each channel of each block to its pooled rate. With
            `background`, those are the rates of the source alone.
        bin_width : float, optional
            Use linear frequency bins of this width in Hz, in place of `rebin`.

        Returns
        -------
        xarray.Dataset
            `value` and `error` along channel, frequency and quantity. It also has a `flag` for each
            point, and the moments behind the values. A subject that arrives late has a positive
            lag.

        Notes
        -----
        Ranges move to the nearest edges that the matrix stores, and the attribute
        `frequencies_moved` records that. You get a warning if a range changes by more than a tenth,
        or if the matrix lacks the bins of `rebin`.

        For the errors, each range is cut into sub-bins that are about 3% wide and hold at least 4
        averages. A range inside one bin of ``rebin=1.05`` is not cut. Each product of two averages
        has its bias subtracted.

        A correlated signal counts as detected if (1 − abs(G)² / (P_r P_s))^(N − 1) < 0.0027, which
        is 3σ for any N. The scatter of any noise that the subject shares with the reference is
        allowed for. Where the reference is not detected, `weighted_frequency` is the mean
        frequency.

        You get a warning about leakage if the reference's power falls so steeply from the first
        harmonics that about 6% of it has leaked. You also get one if Poisson noise is used for
        rates that are not whole counts, if whole counts have errors that are not Poisson, or if the
        header shows over 2% dead time. A CCD's frame transfer does not count, because it leaves the
        noise unchanged.

        With ``detrend="ends"``, white noise is multiplied by 2.66, 1.37 and 1.05 at harmonics 1, 2
        and 4. Every noise model gets that shape, apart from a (channel, frequency) array of levels.

        With `remove_subject`, the errors along energy of lags and imaginary parts grow as the lags
        do. Those of the real part and the modulus are too large if there are few bands. "frac" and
        "leahy" are refused if a mean source rate is not positive.

        The jackknife variance is Σ (1 − s_j)(θ_j − θ)², where s_j is block j's fraction of the
        exposure and θ_j is the result without that block. It is found for G, P_s and P_r, and then
        propagated. Along energy, the scale and phase that all channels share are first removed from
        each θ_j. The ratios to the formula are then moved towards their mean over the channels, as
        far as chance explains their differences. Under 16 blocks give a warning, and under 4 are
        refused.

        References
        ----------
        Ingram A., 2019, MNRAS, 489, 3927, eq. 12 to 22.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=[0.5, 2, 5, 10])
        >>> spectra = matrix.xt.spectra(reference=(0.5, 2), frequencies=(0.1, 1))
        >>> lag = spectra.sel(quantity="time_lag").squeeze()
        >>> (1000 * lag.value).round().values  # in ms
        array([ 0., 47., 84.])
        """
        settings = Settings(
            norm=norm,
            errors=errors,
            bias=bias,
            noise=noise,
            background=background,
            remove_subject=remove_subject,
            flat=flat,
            lag_frequency=lag_frequency,
            per_block=per_block,
            rescale=rescale,
        )
        return matrix_spectra(
            self._dataset,
            settings,
            reference=reference,
            subject=subject,
            rebin=choose_rebinning(rebin, bin_width),
            frequencies=frequencies,
        )

    def regroup(self, bands: BandsLike) -> xr.Dataset:
        """Join the channels of a matrix into wider bands, without going through the data again.

        Parameters
        ----------
        bands : array or int
            Edges or (low, high) pairs in keV, which are moved to the nearest edges of the matrix.
            Or the number of channels to join at a time.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=12)
        >>> matrix.xt.regroup(4).sizes["channel"]
        3
        """
        return regroup(self._dataset, bands)

    def correlation(
        self,
        lags: NumbersLike,
        *,
        subject: RangeLike | None = None,
        reference: ReferenceLike | None = None,
        frequencies: RangeLike | None = None,
        noise: NoiseLike = "auto",
        normalise: bool = True,
        norm: Norm = "frac",
        background: BackgroundLike | None = None,
        rescale: bool = False,
    ) -> xr.Dataset:
        """Compute the cross-correlation function of two bands, or the autocorrelation of one.

        The noise is subtracted, so there is no spike at zero lag. The function holds only the
        frequencies of the matrix. Variations slower than a segment are missing, which lowers it by
        4% of its peak if the segment is 50 correlation times, and by 28% if it is 5. At a lag τ it
        is also lower by the fraction τ / segment.

        Neighbouring lags scatter together. For a fit, or for the error of a difference between
        lags, use `covariance` and not `error`.

        Parameters
        ----------
        lags : array
            The lags in seconds. A subject that arrives late peaks at a positive lag.
        subject : (low, high), optional
            The subject band. The default is the reference itself, which gives its autocorrelation.
        frequencies : (low, high), optional
            Use only these frequencies, in Hz. The default is all.
        normalise : bool
            Divide by the rms of both bands in these frequencies, without their noise. Otherwise the
            result is a covariance in the units of `norm`.
        reference, noise, norm, background, rescale
            As for `spectra`.

        Returns
        -------
        xarray.Dataset
            `value` and `error` along `lag`, and their `covariance`. The attributes `frequency_low`
            and `frequency_high` give the frequencies. `figure` and `plot` draw it.

        References
        ----------
        Bendat J. S., Piersol A. G., 2010, Random Data, 4th ed., Wiley, chapter 5.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=[0.5, 2, 5, 10])
        >>> lags = np.linspace(-1, 1, 81)
        >>> function = matrix.xt.correlation(lags, subject=(5, 10), reference=(0.5, 2))
        >>> bool(function.value.sel(lag=0.5) > function.value.sel(lag=-0.5))  # a hard lag
        True
        >>> figure = function.xt.figure()
        """
        settings = Settings(norm=norm, noise=noise, background=background, rescale=rescale)
        return correlation(
            self._dataset,
            lags,
            settings,
            subject=subject,
            reference=reference,
            frequencies=frequencies,
            normalise=normalise,
        )

    def error_covariance(
        self,
        reference: ReferenceLike | None = None,
        rebin: float | None = None,
        frequencies: RangesLike | None = None,
        norm: Norm = "frac",
        *,
        background: BackgroundLike | None = None,
        noise: NoiseLike = "none",
        flat: bool = False,
        rescale: bool = False,
    ) -> xr.Dataset:
        """Compute the covariance of the cross-spectrum between channels, for ``.xt.fit``.

        The errors along energy take the channels as independent. In real sources, neighbouring
        channels often are not. Their complex covariance is K = (P_r C − G_raw G_rawᴴ) / N, summed
        over the sub-bins of a range. The real parts have the covariance Re K / 2, and so have the
        imaginary parts.

        The arguments are those of `spectra`. `noise` changes K only if it is a `DeadTime`.

        Returns
        -------
        xarray.Dataset
            K as `covariance_real` and `covariance_imag`, along frequency, channel and partner.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=8)
        >>> spectra = matrix.xt.spectra(frequencies=(1, 4))
        >>> covariance = matrix.xt.error_covariance(frequencies=(1, 4))
        >>> def model(energy, slope=0.01, offset=0):
        ...     return offset + slope * np.log(energy)
        >>> spectra.xt.fit(model, "time_lag", covariance=covariance).error_formula
        'full covariance'
        """
        settings = Settings(
            norm=norm,
            errors="energy",
            bias="none",
            noise=noise,
            background=background,
            flat=flat,
            rescale=rescale,
        )
        return error_covariance(
            self._dataset, settings, reference=reference, rebin=rebin, frequencies=frequencies
        )

    def optimal_reference(
        self,
        frequencies: RangeLike,
        *,
        within: ReferenceLike | None = None,
        learn_from: RangesLike | None = None,
        noise: NoiseLike = "auto",
        norm: Norm = "frac",
        background: BackgroundLike | None = None,
        rescale: bool = False,
    ) -> xr.Dataset:
        """Find the reference weights that give the smallest errors in one frequency range.

        The best weight of a channel is its coherent amplitude divided by its incoherent power. To
        stop the weights from fitting the noise, they are measured at other frequencies. Differences
        between them that noise can explain are then reduced.

        Parameters
        ----------
        frequencies : (low, high)
            The range in Hz in which the weights will be used.
        within : (low, high) or list of those, optional
            The energies that may be in the reference. The default is all.
        learn_from : list of (low, high), optional
            The ranges in which the weights are measured. The default is a factor of four in
            frequency on each side.
        noise, norm, background, rescale
            As for `spectra`. `norm` only gives the units of noise levels.

        Returns
        -------
        xarray.Dataset
            The `weight` of each channel, and the `gain`: the factor by which the errors are smaller
            than with equal weights. Pass it as ``reference=``.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=8)
        >>> weights = matrix.xt.optimal_reference((4, 16))
        >>> spectra = matrix.xt.spectra(reference=weights, frequencies=(4, 16))
        >>> spectra.attrs["reference"]
        'weighted sum of channels'
        """
        settings = Settings(
            norm=norm, errors="energy", noise=noise, background=background, rescale=rescale
        )
        return optimal_reference(
            self._dataset,
            settings,
            frequencies=frequencies,
            within=within,
            learn_from=learn_from,
        )

    def decompose(
        self,
        components: ComponentsLike,
        *,
        reference: ReferenceLike | None = None,
        noise: NoiseLike = "auto",
        limits: RangeLike | None = None,
        rebin: float = 1.05,
        lags: ConstantLag = "phase",
        incoherent: bool = False,
        norm: Norm = "frac",
        background: BackgroundLike | None = None,
        max_steps: int = 400,
        rescale: bool = False,
        intrinsic: bool | None = None,
    ) -> Decomposition:
        """Fit Lorentzians to all the channels at once, to find the rms and lag spectrum of each.

        Each Lorentzian is coherent between the channels, and independent of the other Lorentzians.
        The likelihood is that of the whole matrix (complex Wishart), so it is valid for any N. If
        the matrix has 16 blocks or more, the errors come from their scatter. These "sandwich"
        errors allow for a source that is not Gaussian.

        Parameters
        ----------
        components : int, or `xtiming.Lorentzian` models in a sum or a list
            The number of Lorentzians to find. Or their starting centres and widths, which may be
            fixed or bounded.
        reference, noise, rebin, norm, background, rescale
            As for `spectra`. The reference only sets the zero of the lags.
        limits : (low, high), optional
            The frequencies to fit, in Hz.
        lags : {"phase", "time"}
            Which lag is constant across a Lorentzian. Fits of time lags have more false minima.
        incoherent : bool
            Also fit, for each Lorentzian and channel, a variance that no other channel shares.
        max_steps : int
            Give up after this many steps of the search.
        intrinsic : bool, optional
            Whether the Lorentzians describe the source before the time bins, as for `fit`.

        Returns
        -------
        Decomposition
            With `spectra`, `parameters`, `errors`, `null_probability`, `verdict`, `figure`,
            `to_table` and `to_xspec`.

        Notes
        -----
        The components are in order of the `peak` of their νP(ν), which is √(centre² + (width /
        2)²). No centre is negative. The lag that is not constant is given at the peak. Without
        blocks, the errors come from the Fisher matrix. They never include the error of a
        `FittedNoise` level. `error_energy` leaves out the scatter that scales all the channels
        together, and ``to_xspec`` writes that error.

        The `verdict` uses the deviance, and tests whether the lags and the rms spectra change with
        frequency in a way that the model lacks. Under a null probability of 0.001, it calls the
        model only a description. It also names any component that the fit does not need.

        References
        ----------
        Méndez M. et al., 2024, MNRAS, 527, 9405, fit the same model to two bands at a time.

        Examples
        --------
        >>> def qpo(frequency):
        ...     return xt.simulate.lorentzian(frequency, 0.2, 2)
        >>> source = xt.simulate.Source([1, 3, 10], 500, qpo, rms=[0.1, 0.2])
        >>> curves = xt.simulate.lightcurves(source, exposure=512, dt=1 / 64, seed=0)
        >>> result = xt.cross_matrix(curves, segment=16).xt.decompose(1)
        >>> result.spectra.value.sel(quantity="rms", component=0).round(1).values
        array([0.1, 0.2])
        """
        settings = Settings(
            norm=norm, bias="none", noise=noise, background=background, rescale=rescale
        )
        return decompose(
            self._dataset,
            components,
            settings,
            reference=reference,
            limits=limits,
            rebin=rebin,
            lags=lags,
            incoherent=incoherent,
            max_steps=max_steps,
            intrinsic=intrinsic,
        )

    def fit_transfer(
        self,
        model: Callable[..., Any],
        *,
        reference: ReferenceLike | None = None,
        frequencies: RangesLike | None = None,
        rebin: float | None = None,
        noise: NoiseLike = "auto",
        background: BackgroundLike | None = None,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        scatter: Scatter = "auto",
        initial: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Bounds | None = None,
        norm: Norm = "frac",
        rescale: bool = False,
        intrinsic: bool | None = None,
        max_steps: int = 400,
    ) -> FitResult:
        """Fit a transfer function, such as an echo, to all the channels and ranges at once.

        The model says how each energy follows one driving signal. xtiming works out how the
        reference follows it, and weights each range by the measured power. So the model needs no
        power spectrum and no normalisation. It must describe the amplitudes as well as the lags.

        Each channel may also vary by itself, by the same fraction at all energies. You get a
        warning if a second component varies in several channels, because that biases the fit.

        Parameters
        ----------
        model : function
            It looks like ``model(energy, frequency, a=1, b=2)``, and returns complex values.
            `energy` is a column and `frequency` is a row. The other arguments are the parameters,
            and their defaults are the starting values. A delay t is exp(+2πi f t).
            `xtiming.transfer` has building blocks. Without a `response`, the values are
            fractional: they are multiplied by the source rate of each band.
        response : path, optional
            Fold the model through this response. Its values are then per cm², s and keV.
        arf : path, optional
            The effective area, if `response` is an RMF without one.
        scatter : {"auto", "channels", "measured", "blocks"}
            Where the errors come from.

            - "channels" takes the channels as independent, apart from the driver. It holds for any
              number of averages.
            - "measured" takes their covariance from the matrix. It needs many averages.
            - "blocks" takes the errors from the scatter of 16 blocks or more. It allows for a
              source that is not Gaussian.
            - "auto" takes "blocks" if the matrix has enough. Otherwise it takes "measured" if every
              range has ten effective averages for each channel, and "channels" if not.
        reference, frequencies, rebin, noise, background, norm, rescale
            As for `spectra`.
        initial, fixed, bounds, max_steps
            As for `fit`. Give bounds to time constants, which may otherwise run away.
        intrinsic : bool, optional
            As for `fit`. The power above the Nyquist frequency is taken to fall as 1 / f².

        Returns
        -------
        FitResult
            Its ``residuals["chi2"]`` holds the χ² of each range.

        References
        ----------
        Ingram A., 2019, MNRAS, 489, 3927.

        Mastroserio G., Ingram A., van der Klis M., 2018, MNRAS, 475, 4027.

        Examples
        --------
        >>> def power(frequency):
        ...     return xt.simulate.lorentzian(frequency, 1)
        >>> source = xt.simulate.Source([1, 2, 4, 8], 500, power, lag=lambda e, f: 0.01 * np.log(e))
        >>> curves = xt.simulate.lightcurves(source, exposure=1024, dt=1 / 64, seed=0)
        >>> def model(energy, frequency, lag=0.02):
        ...     return xt.transfer.hard_lag(energy, frequency, lag, slope=0)
        >>> matrix = xt.cross_matrix(curves, segment=16)
        >>> fit = matrix.xt.fit_transfer(model, frequencies=[0.2, 1, 5])
        >>> round(fit.parameters["lag"], 2)
        0.01
        """
        settings = Settings(
            norm=norm, errors="energy", noise=noise, background=background, rescale=rescale
        )
        return fit_transfer(
            self._dataset,
            model,
            settings,
            reference=reference,
            frequencies=frequencies,
            rebin=rebin,
            response=response,
            arf=arf,
            scatter=scatter,
            initial=initial or {},
            fixed=fixed or {},
            bounds=bounds or {},
            max_steps=max_steps,
            intrinsic=intrinsic,
        )

    def principal_components(
        self,
        *,
        rebin: float | None = None,
        frequencies: RangesLike | None = None,
        noise: NoiseLike = "auto",
        norm: Norm = "frac",
        background: BackgroundLike | None = None,
        false_alarm: float = 0.01,
        rescale: bool = False,
    ) -> xr.Dataset:
        """Count the independent things that vary in each frequency range, and find their spectra.

        The components are the eigenvectors of the matrix, in units of its noise. They are linear
        patterns, and need not be physical sources. One source whose lags change across a wide range
        looks like two.

        Parameters
        ----------
        rebin, frequencies, noise, norm, background, rescale
            As for `spectra`.
        false_alarm : float
            The probability, in each range, of counting one component too many.

        Returns
        -------
        xarray.Dataset
            `count` along frequency. Each component has an `eigenvalue`, a `false_alarm` probability
            and a `power`. That is the power of the sum of the channels, if they all varied in the
            same way. The detected components also have an `rms`, a `phase` and a `spectrum`, which
            is the rms with its sign.

        Notes
        -----
        Each eigenvalue is compared with the mean of itself and the smaller ones, by the Tracy–Widom
        distribution. So a small error in the noise level is not counted. A mean that is
        significantly above 1.1 counts too.

        References
        ----------
        Johnstone I. M., 2001, Annals of Statistics, 29, 295, for the largest eigenvalue of noise.

        Examples
        --------
        >>> source = xt.simulate.Source([1, 2, 4, 8], 500, lambda f: xt.simulate.lorentzian(f, 1))
        >>> curves = xt.simulate.lightcurves(source, exposure=512, dt=1 / 64, seed=0)
        >>> matrix = xt.cross_matrix(curves, segment=16)
        >>> matrix.xt.principal_components(frequencies=(0.1, 2))["count"].item()
        1
        """
        settings = Settings(
            norm=norm, bias="none", noise=noise, background=background, rescale=rescale
        )
        return principal_components(
            self._dataset, settings, rebin=rebin, frequencies=frequencies, false_alarm=false_alarm
        )

    @busy_sign("Opening the explorer…")
    def explore(
        self,
        *,
        reference: ReferenceLike | None = None,
        rebin: float = DEFAULT_REBIN,
        bias: BiasMode | Bias = "iterate",
        frequencies: RangeLike | None = None,
        subject: RangeLike | None = None,
        grouping: int = 1,
        norm: Norm = "frac",
        noise: NoiseLike = "auto",
        background: BackgroundLike | None = None,
        optimal: bool = False,
        quantity: QuantityName | Literal["real, imag"] = "real, imag",
        map_quantity: QuantityName = "phase",
        lag: Literal["time_lag", "phase"] = "time_lag",
        old_errors: bool = False,
        runs: int = _DEFAULT_RUNS,
        seed: int = 0,
        view: ExplorerView = "overview",
        enlarge: str | None = None,
        errors: Literal["jackknife"] | None = None,
        blocks: tuple[int, int] | None = None,
        rescale: bool = False,
        bin_width: NumberLike | None = None,
        times_frequency: bool = True,
        with_noise: bool = False,
        per_kev: bool = False,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        logx: bool | None = None,
        symlog: bool | None = None,
    ) -> Explorer | ExperimentExplorer:
        """Open the dashboard of a matrix, or of `simulate.paper_experiment`, in a notebook.

        Parameters
        ----------
        reference, rebin, bias, norm, noise, background, rescale, bin_width
            As for `spectra`.
        frequencies : (low, high), optional
            The range in Hz that the panels against energy show. The default is the range of a QPO,
            or else of the strongest signal.
        subject : (low, high), optional
            The band in keV that the panels against frequency show. The default is a hard band with
            about a third of the signal.
        grouping : int
            The number of channels to join at a time.
        optimal : bool
            Weight the channels of the reference as `optimal_reference` does.
        quantity : str
            What the last panel of the "frequency" view and the second of the "energy" view show.
        map_quantity : str
            What the map shows.
        lag : {"time_lag", "phase"}
            What the panels of lags show.
        old_errors : bool
            Draw the errors along frequency behind those along energy.
        runs : int
            For the paper's experiment only: the number of data sets that each change simulates.
        seed : int
            For the paper's experiment only: the seed of those data sets.
        view : {"overview", "energy", "frequency", "map", "iteration", "time"}
            The panels to show. "time" needs a matrix with blocks.
        enlarge : str, optional
            One panel to show alone, such as ``"energy lag"``.
        errors : "jackknife", optional
            Use jackknife errors in place of the formulae. The matrix must have blocks.
        blocks : (first, stop), optional
            Use only these blocks.
        times_frequency, with_noise, per_kev, response, arf, logx
            As for `plot`.
        symlog : bool, optional
            Whether lag axes are symmetric-logarithmic. By default only the one against frequency
            is, if its lags span decades.

        Returns
        -------
        Explorer
            Its `spectra`, `selected` and `code` give what is on screen. `update` changes that, and
            `pin` keeps it in grey.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128)
        >>> explorer = matrix.xt.explore(frequencies=(4, 16), view="energy")
        >>> explorer.selected.xt.figure("time_lag").savefig("lag-energy.pdf")
        """
        from xtiming.viz.dashboards.experiment import ExperimentExplorer
        from xtiming.viz.dashboards.explorer import Explorer
        from xtiming.viz.dashboards.explorer_settings import ExplorerSettings

        settings = ExplorerSettings(
            reference=reference,
            rebin=rebin,
            bias=bias,
            frequencies=frequencies,
            subject=subject,
            grouping=grouping,
            norm=norm,
            noise=noise,
            background=mean_background(self._dataset, background, ".xt.explore"),
            optimal=optimal,
            quantity=quantity,
            map_quantity=map_quantity,
            lag=lag,
            old_errors=old_errors,
            view=view,
            enlarge=enlarge,
            errors=errors,
            blocks=blocks,
            rescale=rescale,
            bin_width=bin_width,
            times_frequency=times_frequency,
            with_noise=with_noise,
            per_kev=per_kev,
            response=response,
            arf=arf,
            logx=logx,
            symlog=symlog,
        )
        if read_kind(self._dataset, ".xt.explore") == EXPERIMENT:
            given = settings.names_not_at_default()
            if given:
                raise TypeError(
                    f"{given[0]}= is for a matrix. An experiment takes runs= and seed=."
                )
            return ExperimentExplorer(self._dataset, runs=runs, seed=seed)

        require_kind(self._dataset, MATRIX, ".xt.explore")
        if runs != _DEFAULT_RUNS or seed != 0:
            raise ValueError(
                "runs= and seed= are for xt.simulate.paper_experiment. Leave them out."
            )
        return Explorer(self._dataset, settings)

    # Methods of spectra

    def errors(self, kind: ErrorName, *, along: Axis | None = None) -> xr.Dataset:
        """Return the same spectra with another kind of error.

        Parameters
        ----------
        kind : str
            - "energy" is for comparing the channels of one frequency range (eq. 18 to 20).
            - "frequency" is for comparing the frequencies of one channel (eq. 12 to 15).
            - "jackknife" and "empirical" are measured from the scatter of the data. The spectra
              must have been made with them.
            - "uttley2014" and "vaughan2003" are the older errors of the rms and the covariance.
        along : {"energy", "frequency"}, optional
            The axis of jackknife errors. The default is that of the present errors. Plots, fits and
            exports choose it themselves.

        Notes
        -----
        "vaughan2003" changes the errors of the rms and the power. "uttley2014" gives that review's
        eq. 14, which is larger by √2, and its eq. 15 for the covariance. Both assume a coherence of
        1, take each range as flat, and use eq. 12 to 15 of Ingram (2019) for the other quantities.

        References
        ----------
        Ingram A., 2019, MNRAS, 489, 3927.

        Uttley P., Cackett E. M., Fabian A. C., Kara E., Wilkins D. R., 2014, A&ARv, 22, 72.

        Vaughan S., Edelson R., Warwick R. S., Uttley P., 2003, MNRAS, 345, 1271.

        Examples
        --------
        The errors along frequency include the scatter of the reference, so they are larger:

        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> ratio = spectra.xt.errors("frequency").error / spectra.error
        >>> bool((ratio.sel(quantity="real") > 1).all())
        True
        """
        return change_errors(self._dataset, kind, along=along)

    def intervals(self, level: float = 0.6827) -> xr.Dataset:
        """Compute confidence intervals, which are valid even with very few averages.

        Like the errors along frequency, they include the scatter of the reference. An undetected
        power or rms gets an interval from zero to an upper limit. An unconstrained phase gets a
        whole turn.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.9. The default is 1σ.

        Returns
        -------
        xarray.Dataset
            `lower` and `upper`, with the same shape as `value`.

        Notes
        -----
        - For the power and the rms, N P / P_true follows a gamma distribution. An upper limit
          assumes a flat prior.
        - For lags, the interval holds the angles that Student's t with 2N − 2 degrees of freedom
          allows.
        - The raw coherence follows Goodman's exact distribution, if the subject is outside the
          reference and N is at most 64.
        - The other quantities get the quantiles of the true moments that could have given the
          measured ones. Modulus, covariance and coherence start at 0 unless they are detected, and
          the coherence stops at 1.

        Just above the threshold of detection, the change from an interval to an upper limit costs
        some coverage. A 95% result then holds the truth at least 91% of the time.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=256, dt=1, bands=4, rebin=1.5)
        >>> intervals = spectra.xt.intervals(0.9).sel(quantity="rms")
        >>> bool((intervals.lower >= 0).all())
        True
        """
        return make_intervals(self._dataset, level)

    def iteration(self) -> xr.Dataset:
        """Return the `coherence` and the `bias` after each `step` of their iteration.

        References
        ----------
        Ingram A., 2019, MNRAS, 489, 3927, eq. 17 and 21.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, bands=4)
        >>> spectra.xt.iteration().coherence.dims
        ('step', 'channel', 'frequency')
        """
        return iteration_history(self._dataset)

    def plot(
        self,
        quantity: QuantitiesLike | None = None,
        *,
        frequency: NumbersLike | None = None,
        energy: NumbersLike | None = None,
        errors: ErrorName | None = None,
        logy: LogScale = None,
        logx: bool | None = None,
        times_frequency: bool = False,
        with_noise: bool = False,
        style: CurveStyle = "auto",
        intervals: bool | None = None,
        per_kev: bool = False,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        compare: Compared = None,
        label: str = "",
        time_unit: TimeUnit | Literal["auto"] = "s",
        color: ColoursLike | None = None,
        x: str | None = None,
    ) -> Dimensioned:
        """Make an interactive HoloViews plot of spectra, or of a `correlation` function.

        If you give neither `frequency` nor `energy`, up to six frequency ranges are drawn against
        energy. More make a map of energy and frequency.

        Spectra that were made with ``per_block=True`` give one curve per block, or a map against
        time if there are more than six. If only one frequency range and one channel are left, they
        are drawn against time. If the data fill under 30% of that time, long gaps are drawn
        shorter.

        Parameters
        ----------
        quantity : str or list of str
            Several give a column of panels. The default is the time lag.
        frequency : float or list, optional
            Plot against energy, for the ranges that hold these frequencies.
        energy : float or list, optional
            Plot against frequency, for the channels that hold these energies.
        errors : str, optional
            The kind of error. The default suits the axis of the plot, and the title names it.
        logx : bool, optional
            Whether the x axis is logarithmic. The default suits the data.
        logy : bool or "symlog", optional
            The same for the y axis. Against frequency, time lags that span decades get "symlog" by
            default. Points that are off the axis are drawn as triangles at its edge.
        times_frequency : bool
            Draw νP(ν), and likewise ν times the cross-spectrum.
        with_noise : bool
            Draw the power with its noise included, and the noise level as a dashed line.
        style : {"auto", "points", "steps", "line"}
            "auto" gives steps if there are more than 250 points.
        intervals : bool, optional
            By default, a point with an effective N below 20 gets a bar from `intervals`, and an
            undetected amplitude gets an arrow at its 95% upper limit. True gives intervals for all
            the points, and False gives plain errors.
        per_kev : bool
            Draw amplitudes and power in absolute units, per keV.
        response : path, optional
            Draw amplitudes as E² × photon flux, unfolded with a power law of index 2.
        arf : path, optional
            The effective area, if `response` is an RMF without one.
        compare : dict of spectra by label, list of spectra, or spectra
            Other spectra to draw too, such as those of other observations.
        label : str
            The name of these spectra in the legend.
        time_unit : {"s", "ms", "us", "ks", "auto"}
            The unit of time lags. "auto" chooses one that suits their size.
        color : colour or list of colours, optional
            A Matplotlib colour for all the curves, or one for each.
        x : str, optional
            Draw results per block against "mjd", "rate", "hardness", or any other coordinate along
            `block`. The rate is that of each curve's own band. For the rms–flux relation, make the
            spectra with ``norm="abs"``.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, bands=8)
        >>> plot = spectra.xt.plot("power", energy=[1, 8], times_frequency=True)
        """
        from xtiming.viz.correlation import correlation_panel
        from xtiming.viz.plots import plot_panel, plot_spectra
        from xtiming.viz.spectra import PlotOptions, select_for_plot

        if read_kind(self._dataset, ".xt.plot") == CORRELATION:
            panel = correlation_panel(self._dataset, time_unit=time_unit, label=label, color=color)
            return plot_panel(panel, x_name="lag", y_name="correlation")

        options = PlotOptions(
            logx=logx,
            logy=logy,
            times_frequency=times_frequency,
            with_noise=with_noise,
            style=style,
            intervals=intervals,
            per_kev=per_kev,
            response=response,
            arf=arf,
            time_unit=time_unit,
            color=color,
        )
        selections = select_for_plot(
            self._dataset,
            ".xt.plot",
            label=label,
            compare=compare,
            quantities=quantity,
            frequency=frequency,
            energy=energy,
            errors=errors,
            x=x,
        )
        curves_were_chosen = frequency is not None or energy is not None
        return plot_spectra(selections, options, curves_were_chosen=curves_were_chosen)

    def figure(
        self,
        quantity: QuantitiesLike | None = None,
        *,
        frequency: NumbersLike | None = None,
        energy: NumbersLike | None = None,
        errors: ErrorName | None = None,
        logy: LogScale = None,
        old_errors: bool = False,
        time_unit: TimeUnit | Literal["auto"] = "s",
        annotate: bool = True,
        note: str = "",
        label: str = "",
        width: FigureWidth | None = None,
        ax: AxesLike = None,
        logx: bool | None = None,
        times_frequency: bool = False,
        with_noise: bool = False,
        style: CurveStyle = "auto",
        intervals: bool | None = None,
        per_kev: bool = False,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        compare: Compared = None,
        color: ColoursLike | None = None,
        x: str | None = None,
    ) -> Figure:
        """Make a Matplotlib figure of spectra, a `correlation` or `simulate.paper_experiment`.

        Flagged points are open symbols. Several quantities are stacked, with a shared x axis. It
        chooses between curves and a map as `plot` does. It takes all the arguments of `plot`, and
        these:

        Parameters
        ----------
        old_errors : bool
            Against energy, also draw the errors of a single cross-spectrum, in grey.
        annotate : bool
            Name the reference and the kind of error above the panels.
        note : str
            Text to put above that, such as the name of the source.
        width : {"column", "page"} or float
            One column of a journal (the default), a whole page, or a width in inches.
        ax : Axes or list of Axes, optional
            Draw on these, with one per quantity.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(4, 16))
        >>> figure = spectra.xt.figure(["time_lag", "covariance"], time_unit="ms")
        >>> figure.savefig("lag-energy.pdf")
        """
        if read_kind(self._dataset, ".xt.figure") == EXPERIMENT:
            from xtiming.viz.figures.experiment import experiment_figure

            return experiment_figure(self._dataset, quantity, width=width or "page", ax=ax)

        from xtiming.viz.correlation import correlation_panel
        from xtiming.viz.figures.spectra import one_panel_figure, spectra_figure
        from xtiming.viz.spectra import PlotOptions, select_for_plot

        if read_kind(self._dataset, ".xt.figure") == CORRELATION:
            panel = correlation_panel(self._dataset, time_unit=time_unit, label=label, color=color)
            panel = replace(panel, title="\n".join([note, panel.title if annotate else ""]))
            return one_panel_figure(panel, width=width or "column", ax=ax)

        options = PlotOptions(
            logx=logx,
            logy=logy,
            times_frequency=times_frequency,
            with_noise=with_noise,
            style=style,
            intervals=intervals,
            per_kev=per_kev,
            response=response,
            arf=arf,
            time_unit=time_unit,
            color=color,
            old_errors=old_errors,
        )
        selections = select_for_plot(
            self._dataset,
            ".xt.figure",
            label=label,
            compare=compare,
            quantities=quantity,
            frequency=frequency,
            energy=energy,
            errors=errors,
            x=x,
        )
        return spectra_figure(
            selections,
            options,
            curves_were_chosen=frequency is not None or energy is not None,
            annotate=annotate,
            note=note,
            width=width or "column",
            ax=ax,
        )

    def fit(
        self,
        model: ModelLike,
        quantity: QuantitiesLike | None = None,
        *,
        frequency: NumbersLike | None = None,
        energy: NumbersLike | None = None,
        limits: RangesLike | None = None,
        initial: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Bounds | None = None,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        free_norm: bool | None = None,
        errors: ErrorName | None = None,
        covariance: xr.Dataset | None = None,
        reference_error: bool = False,
        statistic: StatisticName = "auto",
        per_kev: bool | None = None,
        max_steps: int = 400,
        intrinsic: bool | None = None,
    ) -> FitResult:
        """Fit a model to spectra: by the Whittle likelihood for a power spectrum, or else by χ².

        The fit compares the data with what they would show if the model were true. A model that
        depends on frequency is averaged over each range, with lags weighted by the measured power.
        A model of the power or the cross-spectrum also gets the effect of any detrending.

        Some errors depend on the measured value of their point, which would bias the fit. Those
        errors are computed at the model's value instead.

        Parameters
        ----------
        model : function or astropy model, or a list with one per quantity
            A function looks like ``model(x, a=1, b=2)``. The arguments after the first are the
            parameters, and their defaults are the starting values. It may return complex values, to
            fit real and imaginary parts. Against energy, an argument named ``frequency`` gets
            frequencies inside the range of each spectrum, one at a time. Against frequency, one
            named ``energy`` gets the energy of each spectrum.
        quantity : str or list of str
            What to fit, such as ``"time_lag"`` or ``["real", "imag"]``.
        frequency, energy : float or list, optional
            As for `plot`. With neither, all the ranges are fitted against energy.
        limits : (low, high) or list of those, optional
            The part of the axis to fit.
        initial : dict, optional
            Starting values, by parameter name.
        fixed : dict, optional
            Values at which parameters are held, by name.
        bounds : dict, optional
            (low, high) by parameter name. None stands for no bound.
        response : path, optional
            Fold the model through this response, and fit the data in absolute units. The model is
            then per cm², s and keV.
        arf : path, optional
            The effective area, if `response` is an RMF without one.
        free_norm : bool, optional
            Whether each frequency range above the lowest gets a free normalisation. By default it
            does for amplitudes against energy. Without one, χ² allows for the reference's scatter,
            which scales and rotates all the channels of a range together.
        errors : str, optional
            Use this kind of error, and not the one that suits the fit.
        covariance : xarray.Dataset, optional
            The `error_covariance` of the matrix, in place of independent errors.
        reference_error : bool
            Add the reference's scatter to the errors of the parameters. It does not change χ².
        statistic : {"auto", "chi2", "whittle"}
            "auto" uses the Whittle likelihood for one channel's power against frequency, because it
            is valid for any N. Otherwise it uses χ².
        per_kev : bool, optional
            True takes a model of amplitudes as count/s per keV, and fits the data in absolute
            units. False compares the model with the rate in each band, and gives no warning about
            that.
        max_steps : int
            Give up after this many steps of the search.
        intrinsic : bool, optional
            True means that the model describes the source, and applies the damping and aliasing of
            the time bins to it. That is right for events and for light curves of counts, but not
            for curves that were sampled, as simulated ones often are. False means that the model
            describes the binned data. The default is False, with a warning if the time bins move a
            parameter by more than its error.

        Returns
        -------
        FitResult
            With `parameters`, `errors`, `chi2`, `null_probability`, `intervals` and `figure`.

        Notes
        -----
        - The fit is repeated until its weights agree with its model. Without that, it would be
          biased by about 2 / N. Errors that you have edited are used as they are. Points with N < 4
          are left out if their weights would still follow their values. Against frequency, the
          ratio of jackknife errors to the formula is averaged over 21 bins.
        - Several quantities of one channel and range are correlated, and χ² allows for that. Phases
          are compared modulo 2π.
        - Empty channels are left out. So are weak points of the lags, modulus, covariance and
          coherence, and an rms without excess power, with a warning. A channel that is the whole
          reference gives one point per range.
        - A function that takes ``**parameters`` gets those named in `initial`.
        - A noisy reference leaves the shared scale and phase of a range poorly known, which gives a
          warning.
        - With `covariance`, the fit applies the Hartlap factor, and widens the errors and the
          distribution of χ². If the reference is a sum of the fitted channels, one direction of K
          cannot scatter. It keeps the error of independent channels, and is no degree of freedom.
        - In a Whittle fit, N is lowered where the model is steep inside a bin. With jackknife
          errors, N is (P / σ)². The null probability also tests bins that are merged by 4, 16 and
          so on, and counts those trials, because a raw periodogram hardly shows a missed QPO.

        References
        ----------
        Ingram A., 2019, MNRAS, 489, 3927, for χ² along energy.

        Barret D., Vaughan S., 2012, ApJ, 746, 131, for the Whittle likelihood.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> def hard_lag(energy, slope=0.01, offset=0):
        ...     return offset + slope * np.log(energy)
        >>> fit = spectra.xt.fit(hard_lag, "time_lag")
        >>> round(fit.parameters["slope"], 2)
        0.04
        """
        selection = select(
            self._dataset,
            ".xt.fit",
            quantities=quantity,
            frequency=frequency,
            energy=energy,
            errors=errors,
        )
        selection.require_one_block(".xt.fit")
        if quantity is None and len(selection.quantities) > 2:
            raise ValueError('Say what to fit, as in .xt.fit(model, "time_lag", frequency=5).')
        wrapped_model = wrap_model(
            model,
            selection.quantities,
            other_axis="frequency" if selection.axis == "energy" else "energy",
            initial=initial,
            fixed=fixed,
            bounds=bounds,
        )
        return fit_spectra(
            selection,
            wrapped_model,
            limits=limits,
            response=response,
            arf=arf,
            free_norm=free_norm,
            errors=errors,
            covariance=covariance,
            reference_error=reference_error,
            statistic=statistic,
            per_kev=per_kev,
            max_steps=max_steps,
            intrinsic=intrinsic,
        )

    def find_qpos(
        self,
        energy: NumberLike | None = None,
        *,
        limits: RangesLike | None = None,
        draws: int = 10000,
        seed: int = 0,
        intrinsic: bool | None = None,
    ) -> Table:
        """Search a power spectrum for QPOs, without starting values.

        A smooth continuum and the noise level are fitted by the Whittle likelihood. The residuals
        are then searched with Lorentzians of Q = 3 to 24. The same search of simulated spectra
        gives the false-alarm probability, so it allows for every frequency and width that was
        tried.

        Parameters
        ----------
        energy : float, optional
            Chooses the channel, if there are several.
        limits : (low, high) or list of those, optional
            The frequencies to search, in Hz.
        draws : int
            The number of simulated spectra.
        seed : int
            The seed of the simulation.
        intrinsic : bool, optional
            Whether the QPOs are measured as they were before the time bins, as for `fit`.

        Returns
        -------
        astropy.table.Table
            `frequency`, `width` (FWHM) and `rms` with their errors, and the `false_alarm`
            probability, with the most significant first. It lists those below 0.05 or, if there are
            none, the best candidate. `is_bound` is True if no simulation reached a QPO, so that
            `false_alarm` is only an upper bound. A peak with Q below 2 is a hump, and no QPO; only
            its frequency is given, in ``meta["humps"]``. An error is NaN if the data do not
            constrain the value.

        Notes
        -----
        The continuum is a spline in log power and log frequency. It starts as a power law, and gets
        more knots if each gains 2.5 in ln L. With a `DeadTime`, τ may vary by a few per cent, so
        that the ripples of its noise are not taken for QPOs. The best peak is also fitted with
        simpler continua, which cannot absorb a broad QPO. Narrow `limits` add higher values of Q.

        A peak with a false-alarm probability under 0.01 joins the model, and the search is
        repeated. ``meta["null_probability"]`` tests the continuum, and a value under 0.001 gives a
        warning.

        References
        ----------
        Vaughan S., 2010, MNRAS, 402, 307, for calibrating such a search by simulation.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, bands=1, rebin=1.05)
        >>> qpos = spectra.xt.find_qpos()
        >>> print(f"{qpos['frequency'][0]:.1f} Hz")
        1.1 Hz
        """
        selection = select(self._dataset, ".xt.find_qpos", quantities="power", energy=energy)
        selection.require_one_block(".xt.find_qpos")
        return find_qpos(selection, limits=limits, draws=draws, seed=seed, intrinsic=intrinsic)

    def to_xspec(
        self,
        folder: PathLike,
        quantities: QuantitiesLike | None = ("real", "imag"),
        *,
        frequency: NumbersLike | None = None,
        energy: NumbersLike | None = None,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        errors: ErrorName | None = None,
        prefix: str = "xt",
        overwrite: bool = False,
    ) -> list[Path]:
        """Write OGIP spectra with their responses, and an XSPEC script that loads them.

        Parameters
        ----------
        folder : path
            It is created if necessary. Either every file is written, or none.
        quantities : str or list of str
            What to write. Each gives one spectrum per curve.
        frequency, energy, errors
            As for `plot`. With neither `frequency` nor `energy`, every range is written against
            energy.
        response : path, optional
            The instrument's response. Cross-spectra, covariance and rms against energy are then
            written in absolute units, with this response summed into the bands. Everything else is
            written as value × bin width, with a diagonal response.
        arf : path, optional
            The effective area, if `response` is an RMF without one.
        prefix : str
            The start of each file name.
        overwrite : bool
            Whether existing files may be replaced.

        Returns
        -------
        list of Path
            The files that were written. The script is the last.

        Notes
        -----
        QUALITY is 5 for the points that `fit` leaves out, and the script ignores them. That gives a
        warning, because the other points are then biased high; "covariance_real" keeps every point.
        Other flagged points get QUALITY 2.

        The phase, and a fractional rms, carry the XFLT keywords that vKompth reads. The keywords
        SUBJECT (the instrument), FREQLO, FREQHI, REFBAND, ERRFORM, FLAT, LAGFREQ, DETREND, NORM and
        NOISE record the settings. OBS_ID, MJD-BEG and MJD-END give the observations.

        The matrices of one response are added. If each is for its own time, as in a Fermi GBM file,
        choose one with a name such as ``"n4.rsp2{2}"``.

        References
        ----------
        Ingram A., Done C., 2012, MNRAS, 419, 2369, for fitting timing data with a diagonal
        response.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(1, 4))
        >>> [path.suffix for path in spectra.xt.to_xspec("xspec", "time_lag")]
        ['.rsp', '.pha', '.xcm']
        """
        selection = select(
            self._dataset,
            ".xt.to_xspec",
            quantities=quantities,
            frequency=frequency,
            energy=energy,
            errors=errors,
        )
        selection.require_one_block(".xt.to_xspec")
        return write_xspec_files(
            selection, folder, response=response, arf=arf, prefix=prefix, overwrite=overwrite
        )

    def to_table(
        self,
        quantities: QuantitiesLike | None = None,
        *,
        frequency: NumbersLike | None = None,
        energy: NumbersLike | None = None,
        errors: ErrorName | None = None,
        latex: bool = False,
        time_unit: TimeUnit = "s",
    ) -> Table:
        """Return spectra as an astropy Table with units, with one row per channel, range and block.

        Parameters
        ----------
        quantities : str or list of str, optional
            Each gives a column of values and an ``_error`` column. The default is all.
        frequency, energy, errors
            As for `plot`. The table's ``meta`` names the kind of error.
        latex : bool
            Make a table for writing as ``.tex``. Each quantity gets one column of value ± error,
            rounded to the second digit of the error. What all the rows share goes in the caption.
        time_unit : {"s", "ms", "us", "ks"}
            The unit of time lags.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(1, 4))
        >>> table = spectra.xt.to_table("time_lag", time_unit="ms")
        >>> print(table["time_lag_error"].unit)
        ms
        >>> spectra.xt.to_table("time_lag", latex=True).write("lags.tex")
        """
        # A table of several channels and several ranges has no single axis to choose errors for.
        has_both_axes = all(self._dataset.sizes.get(dim, 1) > 1 for dim in ("channel", "frequency"))
        selection = select(
            self._dataset,
            ".xt.to_table",
            quantities=quantities,
            frequency=frequency,
            energy=energy,
            errors=errors,
            keep_errors=has_both_axes and errors is None and frequency is None and energy is None,
        )
        return spectra_table(selection, latex=latex, time_unit=time_unit)
