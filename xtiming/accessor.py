"""The `.xt` accessor of matrices and spectra. Each method hands its work to a function."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from xtiming._typing import (
    Axis,
    BiasMode,
    ErrorName,
    LagFrequency,
    Norm,
    PathLike,
    Physical,
    QuantitiesLike,
    TimeUnit,
)
from xtiming.export.tables import spectra_table
from xtiming.export.xspec import write_xspec_files
from xtiming.fit.decompose import decompose
from xtiming.fit.fit_spectra import StatisticName, fit_spectra
from xtiming.fit.matrix_model import ConstantLag
from xtiming.fit.pca import principal_components
from xtiming.fit.qpo_search import find_qpos
from xtiming.fit.result import FitResult
from xtiming.fit.user_model import ModelLike, wrap_model
from xtiming.fourier.frequency_bins import DEFAULT_REBIN, choose_rebinning
from xtiming.noise.models import NoiseLike
from xtiming.simulate import experiment
from xtiming.spectra.dataset import MATRIX, read_kind, require_kind
from xtiming.spectra.error_bars import change_errors, iteration_history, make_intervals
from xtiming.spectra.error_covariance import error_covariance
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import regroup
from xtiming.spectra.optimal_reference import optimal_reference
from xtiming.spectra.prepare import Settings
from xtiming.spectra.reference import ReferenceLike
from xtiming.spectra.select import select
from xtiming.stats.quantities import Bias

if TYPE_CHECKING:
    from astropy.table import Table
    from holoviews.core import Dimensioned
    from matplotlib.figure import Figure

    from xtiming.fit.decompose import ComponentsLike
    from xtiming.fit.decomposition import Decomposition
    from xtiming.viz.content import Compared
    from xtiming.viz.dashboards.experiment import ExperimentExplorer
    from xtiming.viz.dashboards.explorer import Explorer
    from xtiming.viz.print.paper import AxesLike


@xr.register_dataset_accessor("xt")
class Accessor:
    """Methods of the Datasets that `xtiming.cross_matrix` and `xtiming.cross_spectra` return."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def spectra(
        self,
        reference: ReferenceLike | None = None,
        rebin: float | None = None,
        frequencies: Physical = None,
        norm: Norm = "frac",
        errors: ErrorName | None = None,
        bias: BiasMode | Bias = "iterate",
        noise: NoiseLike = "auto",
        *,
        background: Physical = None,
        remove_subject: bool = False,
        subject: Physical = None,
        flat: bool = False,
        lag_frequency: LagFrequency = "mean",
        per_block: bool = False,
        rescale: bool = False,
        bin_width: Physical = None,
    ) -> xr.Dataset:
        """Cross-spectra, lags, coherence, rms and covariance of a matrix, for one reference.

        Parameters
        ----------
        reference : (low, high), list of those, or one weight a channel
            A range, in keV, takes the channels whose centres it holds. The default is all.
            The noise that a channel shares with the reference is subtracted.
        rebin : float
            Bin k holds ``floor(rebin**k)`` Fourier frequencies. The default is 1.3.
        frequencies : edges, or list of (low, high)
            Ranges in Hz, ``low <= f < high``, in place of `rebin`.
        norm : {"frac", "abs", "leahy"}
            Fractional rms, absolute rms or Leahy normalisation.
        errors : {"energy", "frequency", "jackknife", "uttley2014", "vaughan2003"}
            The axis along which you will compare points, the scatter of the matrix's blocks, or an
            older formula; see `errors`. The default is "energy", or "frequency" for one channel.
        bias : {"iterate", "unity", "none"} or Bias
            How the bias of the squared modulus is found.
        noise : {"auto", "poisson", "errors", "none"}, DeadTime, FittedNoise, or levels
            "auto" uses a light curve's errors if it has any, and otherwise Poisson noise. Levels
            are in the units of `norm`: one, one a channel, or (channel, frequency).
        background : array, optional
            Count/s in each channel, taken off the rates that the normalisation divides by.
        remove_subject : bool
            Take each channel out of its own reference, as much of the literature does.
        subject : (low, high), optional
            Sum the channels of this range into the result's only channel. Unlike `regroup`, this
            leaves the reference free to overlap it in part.
        flat : bool
            Take the power as flat inside each range, and give the errors of Ingram (2019)
            exactly. By default the errors follow the spectrum inside the range.
        lag_frequency : {"mean", "weighted"}
            Time lags are the phase over 2π times the mean frequency of a range, as in most papers
            and models, or times its `weighted_frequency`, which gives back a constant delay.
        per_block : bool
            Keep the `block` dimension of a matrix that has one, for time- or flux-resolved spectra.
        rescale : bool
            Scale each channel of each block to the pooled rate, before they are pooled.
        bin_width : float, optional
            Linear bins of this many Hz, in place of `rebin`.

        Returns
        -------
        xarray.Dataset
            `value` and `error` along channel, frequency and quantity, with `flag` and the
            moments behind them. A subject that arrives late has a positive lag.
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

    def regroup(self, bands: Physical) -> xr.Dataset:
        """The matrix of wider bands.

        Parameters
        ----------
        bands : array or int
            Edges or (low, high) pairs in keV, which move to the matrix's own edges; or the number
            of channels to join at a time.
        """
        return regroup(self._dataset, bands)

    def error_covariance(
        self,
        reference: ReferenceLike | None = None,
        rebin: float | None = None,
        frequencies: Physical = None,
        norm: Norm = "frac",
        *,
        background: Physical = None,
        noise: NoiseLike = "none",
        flat: bool = False,
    ) -> xr.Dataset:
        """The channel × channel covariance of a matrix's cross-spectrum, given the reference.

        The errors along energy take channels to be independent, which neighbours in real sources
        are not. K = (P_r C − G_raw G_rawᴴ) / N, added over the parts of a range, holds what they
        share; real parts have the covariance Re K / 2, and so have imaginary parts. Pass the
        result to ``.xt.fit``.

        The arguments are those of `spectra`; `noise` matters only if it is a `DeadTime`. The result
        holds K as `covariance_real` and `covariance_imag`, along frequency, channel and partner.
        """
        settings = Settings(
            norm=norm, errors="energy", bias="none", noise=noise, background=background, flat=flat
        )
        return error_covariance(
            self._dataset, settings, reference=reference, rebin=rebin, frequencies=frequencies
        )

    def optimal_reference(
        self,
        frequencies: Physical,
        *,
        within: ReferenceLike | None = None,
        learn_from: Physical = None,
        noise: NoiseLike = "auto",
    ) -> xr.Dataset:
        """Reference weights that minimise the errors in one frequency range of a matrix.

        A channel's weight is its coherent amplitude over its incoherent power. To keep weights
        from fitting the noise, they are learnt at other frequencies, and differences between
        them that noise can explain are shrunk away.

        Parameters
        ----------
        frequencies : (low, high)
            The range, in Hz, where the weights will be used.
        within : (low, high) or list of those, optional
            The energies that may be in the reference. The default is all.
        learn_from : list of (low, high), optional
            The default is a factor of four in frequency on each side.
        noise
            As for `spectra`.

        Returns
        -------
        xarray.Dataset
            `weight`, and `gain`, the factor by which errors are smaller than with the flat sum.
            Pass it as ``reference=``.
        """
        return optimal_reference(
            self._dataset,
            frequencies=frequencies,
            within=within,
            learn_from=learn_from,
            noise=noise,
        )

    def decompose(
        self,
        components: ComponentsLike,
        *,
        reference: ReferenceLike | None = None,
        noise: NoiseLike = "auto",
        limits: Physical = None,
        rebin: float = 1.05,
        lags: ConstantLag = "phase",
        incoherent: bool = False,
        norm: Norm = "frac",
        background: Physical = None,
        max_steps: int = 400,
    ) -> Decomposition:
        """Fit Lorentzians to all the channels of a matrix at once, for their rms and lag spectra.

        Each Lorentzian is coherent between the channels, and independent of the others. The
        likelihood is that of the whole matrix (complex Wishart), so it holds for any N. A matrix
        of 16 blocks or more gets sandwich errors, which allow for a source that is not Gaussian.

        Parameters
        ----------
        components : int, or `xtiming.Lorentzian` models in a sum or a list
            How many to find; or their starting centres and widths, with any fixed or bounded.
        reference, noise, rebin, norm, background
            As for `spectra`. The reference only sets the zero of the lags.
        limits : (low, high), optional
            The frequencies to fit, in Hz.
        lags : {"phase", "time"}
            Which lag is constant across a Lorentzian. Fits of time lags have more false minima.
        incoherent : bool
            Give each channel a share of each Lorentzian that is its own.
        max_steps : int
            Give up after this many steps of the search.

        Returns
        -------
        Decomposition
            With `spectra`, `parameters`, `errors`, `null_probability`, `verdict`, `figure`,
            `to_table` and `to_xspec`.
        """
        settings = Settings(norm=norm, bias="none", noise=noise, background=background)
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
        )

    def principal_components(
        self,
        *,
        rebin: float | None = None,
        frequencies: Physical = None,
        noise: NoiseLike = "auto",
        norm: Norm = "frac",
        background: Physical = None,
        false_alarm: float = 0.01,
    ) -> xr.Dataset:
        """How many independent things vary in each frequency range of a matrix, and their spectra.

        They are the eigenvectors of the matrix, in units of its noise. The count is of linear
        patterns, not of physical sources: one whose lags turn across a wide range looks like two.

        Parameters
        ----------
        rebin, frequencies, noise, norm, background
            As for `spectra`.
        false_alarm : float
            The chance, in each range, of counting one component too many.

        Returns
        -------
        xarray.Dataset
            `count` along frequency. Each component has an `eigenvalue`, a `false_alarm` and a
            `power`: that of all the channels together, were they to vary alike. Those that count
            have an `rms`, a `phase` and a `spectrum`, which is the rms with its sign.
        """
        settings = Settings(norm=norm, bias="none", noise=noise, background=background)
        return principal_components(
            self._dataset, settings, rebin=rebin, frequencies=frequencies, false_alarm=false_alarm
        )

    def explore(
        self,
        *,
        reference: ReferenceLike | None = None,
        rebin: float = DEFAULT_REBIN,
        bias: BiasMode | Bias = "iterate",
        frequencies: Physical = None,
        subject: Physical = None,
        grouping: int = 1,
        norm: Norm = "frac",
        noise: NoiseLike = "auto",
        background: Physical = None,
        optimal: bool = False,
        quantity: str = "real, imag",
        map_quantity: str = "phase",
        lag: str = "time_lag",
        old_errors: bool = False,
        runs: int = 1000,
        seed: int = 0,
        view: str = "overview",
        enlarge: str | None = None,
        errors: ErrorName | None = None,
        blocks: tuple[int, int] | None = None,
        rescale: bool = False,
        bin_width: Physical = None,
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
            The range, in Hz, of the panels against energy. The default is that of a QPO, or of the
            strongest signal.
        subject : (low, high), optional
            The band, in keV, of the panels against frequency.
        grouping : int
            Channels to join at a time.
        optimal : bool
            Weight the channels of the reference as `optimal_reference` does.
        quantity, map_quantity : str
            What the spare panels against energy and frequency show, and what the map shows.
        lag : {"time_lag", "phase"}
        old_errors : bool
            Draw the errors along frequency behind those along energy.
        runs, seed : int
            For the paper's experiment only: the data sets that each change simulates.
        view : {"overview", "energy", "frequency", "map", "iteration", "time"}
            The panels in view. "time" needs a matrix with blocks.
        enlarge : str, optional
            One panel to show alone, such as ``"energy lag"``.
        errors : "jackknife", optional
            In place of the formulae, for a matrix with blocks.
        blocks : (first, stop), optional
            Use only these blocks.
        times_frequency, with_noise, per_kev, response, arf, logx
            As for `plot`.
        symlog : bool, optional
            Whether lag axes are symmetric-logarithmic; by default, if the lags span decades.

        Returns
        -------
        Explorer
            Its `spectra`, `selected` and `code` give what is on screen; `update` changes it,
            and `pin` keeps it in grey.
        """
        given, defaults = locals(), Accessor.explore.__kwdefaults__ or {}
        settings = {name: given[name] for name in defaults if given[name] is not defaults[name]}
        if read_kind(self._dataset, ".xt.explore") == experiment.EXPERIMENT:
            from xtiming.viz.dashboards.experiment import ExperimentExplorer

            return ExperimentExplorer(self._dataset, **settings)
        require_kind(self._dataset, MATRIX, ".xt.explore")
        from xtiming.viz.dashboards.explorer import Explorer

        return Explorer(self._dataset, **settings)

    def errors(self, kind: ErrorName, *, along: Axis | None = None) -> xr.Dataset:
        """The same spectra with another kind of error.

        Parameters
        ----------
        kind : str
            ``"energy"`` for comparing channels in one frequency range (Ingram 2019, eq. 18–20).
            ``"frequency"`` for comparing frequencies in one channel (eq. 12–15).
            ``"jackknife"`` or ``"empirical"`` if the spectra were made with it. ``"uttley2014"``
            and ``"vaughan2003"`` give the older rms and covariance errors of section 6.3.
        along : {"energy", "frequency"}, optional
            The axis of jackknife errors; by default, that of the present errors. Plots, fits and
            exports choose it themselves.
        """
        return change_errors(self._dataset, kind, along=along)

    def intervals(self, level: float = 0.6827) -> xr.Dataset:
        """Confidence intervals of these spectra, which hold however few the averages.

        Like the errors along frequency, they include the scatter of the reference. Undetected
        power and rms get zero and an upper limit, and a phase that could be anything a whole turn.

        Parameters
        ----------
        level : float
            The confidence, such as 0.9; the default is 1σ.

        Returns
        -------
        xarray.Dataset
            `lower` and `upper`, shaped like `value`.
        """
        return make_intervals(self._dataset, level)

    def iteration(self) -> xr.Dataset:
        """The `coherence` and `bias` of these spectra after each `step` of their iteration."""
        return iteration_history(self._dataset)

    def plot(
        self,
        quantity: QuantitiesLike | None = None,
        *,
        frequency: Physical = None,
        energy: Physical = None,
        errors: ErrorName | None = None,
        logy: bool | str | None = None,
        logx: bool | None = None,
        times_frequency: bool = False,
        with_noise: bool = False,
        style: str = "auto",
        intervals: bool | None = None,
        per_kev: bool = False,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        compare: Compared = None,
        label: str = "",
        time_unit: TimeUnit = "s",
    ) -> Dimensioned:
        """An interactive HoloViews plot of spectra.

        Parameters
        ----------
        quantity : str or list of str
            Several give a column of panels. The default is the time lag.
        frequency : float or list, optional
            Plot against energy, for the ranges that hold these frequencies.
        energy : float or list, optional
            Plot against frequency, for the channels that hold these energies. With neither, up to
            six ranges are drawn against energy, and more as an energy × frequency map. Spectra
            made with ``per_block=True`` give a curve a block, or a map against time for more than
            six. With both `frequency` and `energy` chosen, or single, they go against time.
        errors : str, optional
            The default is the formula for the plot's axis. The title says which was used.
        logx, logy : bool, optional
            The defaults suit the data. `logy` may be "symlog", as it is for time lags that span
            decades. Points off the axis are triangles at its edge.
        times_frequency : bool
            Draw νP(ν), and likewise the cross-spectrum.
        with_noise : bool
            Draw the power with its noise included, and that level dashed.
        style : {"auto", "points", "steps", "line"}
            "auto" gives steps for over 250 points.
        intervals : bool, optional
            By default, points with an effective N under 20 get `intervals` for bars, and
            undetected amplitudes get arrows at their 95% upper limits. True gives intervals
            everywhere, and False plain errors.
        per_kev : bool
            Draw amplitudes and power in absolute units, per keV.
        response, arf : path, optional
            Draw amplitudes as E² × photon flux, unfolded with a power law of index 2.
        compare : dict of spectra by label, list of spectra, or spectra
            Others to overlay, such as those of other observations.
        label : str
            Names these spectra in the legend.
        time_unit : {"s", "ms", "us"}
            The unit of time lags.
        """
        from xtiming.viz.content import Display, selections_of
        from xtiming.viz.plots.spectra import plot

        display = Display(
            *(logx, logy, times_frequency, with_noise, style, intervals),
            *(per_kev, response, arf, time_unit),
        )
        choices = quantity, frequency, energy, errors
        selections = selections_of(self._dataset, label, compare, ".xt.plot", *choices)
        return plot(selections, display, frequency is not None or energy is not None)

    def figure(
        self,
        quantity: QuantitiesLike | None = None,
        *,
        frequency: Physical = None,
        energy: Physical = None,
        errors: ErrorName | None = None,
        logy: bool | str | None = None,
        old_errors: bool = False,
        time_unit: TimeUnit = "s",
        annotate: bool = True,
        note: str = "",
        label: str = "",
        width: str | float | None = None,
        ax: AxesLike = None,
        logx: bool | None = None,
        times_frequency: bool = False,
        with_noise: bool = False,
        style: str = "auto",
        intervals: bool | None = None,
        per_kev: bool = False,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        compare: Compared = None,
    ) -> Figure:
        """A Matplotlib figure of spectra, or of `simulate.paper_experiment`, fit for a journal.

        Flagged points are open symbols, and several quantities are stacked on a shared axis. It
        takes all the arguments of `plot`, and these:

        Parameters
        ----------
        old_errors : bool
            Against energy, also draw the errors of a single cross-spectrum, in grey.
        annotate : bool
            Name the reference and the error formula above the panels.
        note : str
            Words to put there first, such as the source's name.
        width : {"column", "page"} or float
            One journal column (the default), two, or a width in inches.
        ax : Axes or list of Axes, optional
            Draw on these, one for each quantity.
        """
        if read_kind(self._dataset, ".xt.figure") == experiment.EXPERIMENT:
            from xtiming.viz.print.experiment import experiment_figure

            return experiment_figure(self._dataset, quantity, width or "page", ax)
        from xtiming.viz.content import Display, selections_of
        from xtiming.viz.print.spectra import spectra_figure

        display = Display(
            *(logx, logy, times_frequency, with_noise, style, intervals),
            *(per_kev, response, arf, time_unit, old_errors),
        )
        choices = quantity, frequency, energy, errors
        selections = selections_of(self._dataset, label, compare, ".xt.figure", *choices)
        return spectra_figure(selections, display, annotate, note, width or "column", ax)

    def fit(
        self,
        model: ModelLike,
        quantity: QuantitiesLike | None = None,
        *,
        frequency: Physical = None,
        energy: Physical = None,
        limits: Physical = None,
        initial: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        free_norm: bool | None = None,
        errors: ErrorName | None = None,
        covariance: xr.Dataset | None = None,
        reference_error: bool = False,
        statistic: StatisticName = "auto",
        per_kev: bool | None = None,
        max_steps: int = 400,
    ) -> FitResult:
        """Fit a model to spectra: by the Whittle likelihood for a power spectrum, or else by χ².

        Errors that depend on a point's own value are taken at the model's, so they do not bias it.

        Parameters
        ----------
        model : function or astropy model, or a list with one for each quantity
            ``model(x, a=1, b=2)``: the arguments after the first are the parameters, and their
            defaults the starting values. It may return complex values for real and imaginary
            parts. An argument named ``frequency`` (or, against frequency, ``energy``) receives
            that of the spectrum.
        quantity : str or list of str
            What to fit, such as ``"time_lag"`` or ``["real", "imag"]``.
        frequency, energy : float or list, optional
            As for `plot`. With neither, all ranges are fitted against energy.
        limits : (low, high) or list of those, optional
            The part of the axis to fit.
        initial, fixed, bounds : dict, optional
            Starting values, values to hold, and (low, high), by parameter name.
        response, arf : path, optional
            Fold the model, taken as per cm², s and keV, and fit the data in absolute units.
        free_norm : bool, optional
            Whether each range after the first gets its own normalisation, as by default it does
            for amplitudes against energy. Without, χ² allows for the scatter that the reference
            gives all the channels of a range.
        errors : str, optional
            Overrides the choice of formula.
        covariance : xarray.Dataset, optional
            The matrix's `error_covariance`, in place of independent errors.
        reference_error : bool
            Add the reference's systematic error, which scales and turns all channels together, to
            the errors of the parameters. It leaves χ² alone.
        statistic : {"auto", "chi2", "whittle"}
            "auto" is Whittle for one channel's power against frequency, which holds for any N.
        per_kev : bool, optional
            Take a model of amplitudes as count/s per keV, and fit the data in absolute units.
            False compares it with the rate in each band, without a warning.
        max_steps : int
            Give up after this many steps of the search.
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
        other_axis = "frequency" if selection.axis == "energy" else "energy"
        wrapped = wrap_model(
            model,
            selection.quantities,
            other_axis=other_axis,
            initial=initial,
            fixed=fixed,
            bounds=bounds,
        )
        return fit_spectra(
            selection,
            wrapped,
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
        )

    def find_qpos(
        self, energy: Physical = None, *, limits: Physical = None, draws: int = 10000, seed: int = 0
    ) -> Table:
        """Search a power spectrum for QPOs, without starting values.

        A smooth continuum and the noise level are fitted by the Whittle likelihood, and the
        residuals are scanned with Lorentzians of Q = 3 to 24. The same scan of simulated spectra
        gives the false-alarm probability, so it counts every frequency and width tried.

        Parameters
        ----------
        energy : float, optional
            Picks the channel, if there are several.
        limits : (low, high) or list of those, optional
            The frequencies to search, in Hz.
        draws, seed : int
            The simulated spectra.

        Returns
        -------
        astropy.table.Table
            `frequency`, `width` (full, at half maximum) and `rms` with their errors, and
            `false_alarm`; most significant first. It lists those under 0.05 or, if there are none,
            the best candidate. `is_bound` marks a QPO that no simulation matched. An error is NaN
            where the data do not fix the value.
        """
        selection = select(self._dataset, ".xt.find_qpos", quantities="power", energy=energy)
        selection.require_one_block(".xt.find_qpos")
        return find_qpos(selection, limits=limits, draws=draws, seed=seed)

    def to_xspec(
        self,
        folder: PathLike,
        quantities: QuantitiesLike | None = ("real", "imag"),
        *,
        frequency: Physical = None,
        energy: Physical = None,
        response: PathLike | None = None,
        arf: PathLike | None = None,
        errors: ErrorName | None = None,
        prefix: str = "xt",
        overwrite: bool = False,
    ) -> list[Path]:
        """Write OGIP spectra with responses, and an XSPEC script that loads them.

        Parameters
        ----------
        folder : path
            It is created if need be. Either every file is written, or none.
        quantities : str or list of str
        frequency, energy, errors
            As for `plot`. With neither, every range is written against energy.
        response, arf : path, optional
            The instrument's. Cross-spectra, covariance and rms against energy are then written in
            absolute units with this response, summed to the bands. Everything else is written as
            value × bin width, with a unit diagonal response.
        prefix : str
            Begins each file name.
        overwrite : bool

        Returns
        -------
        list of Path
            The files written; the script is last.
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
        frequency: Physical = None,
        energy: Physical = None,
        errors: ErrorName | None = None,
        latex: bool = False,
        time_unit: TimeUnit = "s",
    ) -> Table:
        """Spectra as an astropy Table with units: one row a channel, frequency range and block.

        Parameters
        ----------
        quantities : str or list of str, optional
            Each gives a column and an ``_error`` column. The default is all.
        frequency, energy, errors
            As for `plot`. The table's ``meta`` names the error formula.
        latex : bool
            For writing ``.tex``: one column a quantity, as value ± error rounded to the error's
            second digit. What all rows share goes in the caption.
        time_unit : {"s", "ms", "us"}
            The unit of time lags.
        """
        is_whole = all(self._dataset.sizes.get(dim, 1) > 1 for dim in ("channel", "frequency"))
        keep_errors = is_whole and errors is None and frequency is None and energy is None
        selection = select(
            self._dataset,
            ".xt.to_table",
            quantities=quantities,
            frequency=frequency,
            energy=energy,
            errors=errors,
            keep_errors=keep_errors,
        )
        return spectra_table(selection, latex=latex, time_unit=time_unit)
