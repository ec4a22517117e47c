"""Light curves in one or many bands: from arrays, from files or from events."""

from __future__ import annotations

from typing import Literal

from xtiming._messages import one_warning_per_cause
from xtiming._observed import ObservedData, unwrap, wrap
from xtiming._typing import (
    BandsLike,
    BoolArray,
    Column,
    Columns,
    FloatArray,
    NumberLike,
    NumbersLike,
    PathLike,
    RangesLike,
)
from xtiming.data import gti as gtis
from xtiming.data.curve_set import CurveSet
from xtiming.data.units import as_positive
from xtiming.events import Events
from xtiming.fourier.binning import events_to_curves
from xtiming.io.gti import GtiLike, TimeRangeLike, read_user_gti, select_times
from xtiming.io.lightcurves import read_curve_set
from xtiming.io.sources import Sources


class LightCurves(ObservedData[CurveSet]):
    """Count rates in bands that do not overlap, on one grid of time bins.

    Parameters
    ----------
    rate : (channel, time) array
        Count/s. A 1-D array is one band. A bin with a NaN in any band is a gap.
    dt : float
        The bin width in seconds.
    bands : array, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV. Without them, the bands are numbered.
    time : array, optional
        Bin centres in seconds. Missing bins are gaps. By default the first bin starts at zero.
    error : (channel, time) array, optional
        1σ errors of `rate`. If given, they set the noise level.
    gti : (n, 2) array, optional
        Good-time intervals. Only the bins that lie wholly inside them are kept.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(50, size=(2, 1000))
    >>> curves = xt.LightCurves(counts / 0.5, dt=0.5, bands=[0.5, 2, 10])
    >>> curves.exposure
    500.0
    """

    def __init__(
        self,
        rate: NumbersLike,
        dt: NumberLike,
        bands: RangesLike | None = None,
        time: NumbersLike | None = None,
        error: NumbersLike | None = None,
        *,
        gti: RangesLike | None = None,
    ) -> None:
        curves = CurveSet.from_arguments(rate=rate, dt=dt, bands=bands, time=time, error=error)
        self._observation = curves if gti is None else curves.with_gti(gtis.merge(gti))

    @property
    def time(self) -> FloatArray:
        """The centres of the good bins, in seconds."""
        return self._observation.time

    @property
    def rate(self) -> FloatArray:
        """Count/s, as (channel, time), with the bands in ascending order."""
        return self._observation.rate

    @property
    def error(self) -> FloatArray | None:
        """The 1σ errors of `rate`, if they are known."""
        return self._observation.error

    @property
    def dt(self) -> float:
        """The bin width in seconds."""
        return self._observation.dt

    @property
    def bands(self) -> FloatArray:
        """The (low, high) edges of each band."""
        return self._observation.bands.pairs

    @property
    def filled(self) -> BoolArray:
        """True for each bin that `fill_gaps` made."""
        return self._observation.filled

    def select(
        self,
        *,
        gti: GtiLike | None = None,
        time_range: TimeRangeLike | None = None,
        exclude: GtiLike | None = None,
    ) -> LightCurves:
        """Keep the bins that are wholly inside `gti` and `time_range`, and outside `exclude`.

        The arguments are as for `Events.select`.

        Examples
        --------
        >>> curves = xt.LightCurves([5, 7, 90, 6, 4], dt=1)
        >>> curves.select(exclude=(2, 3)).rate
        array([[5., 7., 6., 4.]])
        """
        selected = select_times(
            self._observation, gti=read_user_gti(gti), time_range=time_range, exclude=exclude
        )
        return wrap(LightCurves, selected)

    def fill_gaps(self, longest: NumberLike) -> LightCurves:
        """Fill gaps of up to `longest` seconds by linear interpolation.

        A filled bin repeats the noise of its two neighbours. The noise level of the spectra allows
        for that exactly, at each frequency. But the source's variability inside a gap is lost, so
        fill no more than a few per cent of the bins. The spectra record how many were filled.

        Examples
        --------
        >>> curves = xt.LightCurves([5, 7, np.nan, 9, 4], dt=1)
        >>> curves.fill_gaps(1).rate
        array([[5., 7., 8., 9., 4.]])
        """
        longest_gap = as_positive(longest, "s", "longest")
        return wrap(LightCurves, self._observation.fill_gaps(longest_gap))


@one_warning_per_cause
def read_lightcurves(
    paths: Sources,
    bands: RangesLike | None = None,
    *,
    response: PathLike | None = None,
    gti: GtiLike | None = None,
    time_range: TimeRangeLike | None = None,
    mission: str | None = None,
    min_exposure: float = 0.9,
    deadc: bool = True,
    dt: NumberLike | None = None,
    time_column: Column | None = None,
    rate_columns: Columns | None = None,
    error_columns: Columns | None = None,
    decimal: Literal[".", ","] | None = None,
    replace_gti: bool = False,
    unit: Literal["count", "count/s"] | None = None,
    exclude: GtiLike | None = None,
) -> LightCurves:
    """Read the light curves of one observation: OGIP FITS, RXTE's binned modes, text, ECSV or QDP.

    Only the bins that are good in every band are kept. `LightCurves.fill_gaps` fills short gaps.

    Parameters
    ----------
    paths : path, pattern, astropy table or Stingray Lightcurve, or a list of them
        Each holds one band or several. The bands that are read must not overlap.
    bands : array, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV, in the order of the files and columns.
        By default the headers give them. To read only some of the curves, give their bands as the
        headers state them.
    response : path, optional
        An RMF or RSP that gives energies to the channels named in the headers.
    gti : path, table or (n, 2) array, optional
        Good times to intersect with the files' own.
    time_range : (start, stop), optional
        The times to keep, in seconds.
    mission : str, optional
        Overrides the header, as in ``"NuSTAR"`` or ``"HXMT LE"``.
    min_exposure : float
        A bin is a gap if its FRACEXP or EXPOSURE is below this fraction of its band's median.
    deadc : bool
        Whether to divide by DEADC and VIGNET, unless the header says that this has been done.
        Pass False if you will use a `DeadTime` model, which needs the uncorrected counts.
    dt : float, optional
        The bin width in seconds. The default is TIMEDEL, or else the spacing of the times.
    time_column : name or position from 0, optional
        The column of times, if its name does not make that clear.
    rate_columns : names or positions from 0, optional
        The columns of rates. For RXTE's binned modes, these are the histograms to add up.
    error_columns : names or positions from 0, optional
        The columns of errors. Pass ``[]`` to ignore the errors.
    decimal : {".", ","}, optional
        The decimal mark of a text file, if that is ambiguous.
    replace_gti : bool
        Use `gti` in place of the files' own good times, if those are wrong.
    unit : {"count", "count/s"}, optional
        Whether the values and errors are counts per bin, or rates. By default the table says.
    exclude : (start, stop), list of those, table or path, optional
        Times to drop.

    Notes
    -----
    These rules apply to FITS files and to tables.

    - **Values** come from columns such as RATE, RATE1, NET_RATE or COUNTS, which may be vectors.
      Without a unit or a clear name they are count/s, with a warning if they look like counts.
    - **Errors** are paired with their rates by name, and converted if they are in counts. You get a
      warning if they imply 1.5 times more noise than the curve has power.
    - **Exposure** comes from FRACEXP, or from EXPOSURE, LIVETIME or ONTIME in seconds. Counts are
      divided by it, and rates are taken to be corrected already. Corrected values without errors
      get the errors of their counts.
    - **Bins** take their centres and widths from a column of ends, such as ENDTIME or TSTOP, if
      there is one. Rows of another width than the one that covers most time are left out, with a
      warning.
    - **Gaps** are bins that are NaN or null in any band, outside the good times, or below
      `min_exposure`. Without a column of exposure, a bin's fraction of good time counts. You get a
      warning if `min_exposure` removes 30% of the bins.
    - **Dead time** is corrected with DEADC and VIGNET, as keywords or columns, unless DEADAPP or
      VIGNAPP is true. A value above 1 is inverted first. EXPOSURE and LIVETIME allow for dead time
      already, and ONTIME does not.
    - **Bands** come from PHALCUT and PHAHCUT, CHANMIN and CHANMAX, DSVALn, CPIX, E_MINn and E_MAXn,
      or an ENEBAND table. A single file without any of them gets band numbers.
    - **Several files** must have the same bins, to 0.1% of a bin. The files of a pattern are
      matched to `bands` by the energies or a counter in their names. Otherwise they are taken in
      alphabetical order, with a warning.

    A text table may be CSV, TSV, plain columns, ECSV or QDP. It may be in UTF-8, UTF-16 or a
    Windows code page, and have titles, comments, empty rows and decimal commas. It needs about 40
    times its size in memory.

    - The column of bin centres is called time, t, mjd or the like. Its unit may follow in brackets,
      or on a line of its own. Dates and thousands separators are not read.
    - The other columns are bands in count/s, or in counts per bin if they are named so. A name such
      as "rate 2-10 keV" gives the band, and one with "err" or "sigma" is an error.
    - A comment such as "# DEADC = 0.9" acts as a header keyword.
    - Empty cells, NaN and NULL are gaps.

    For TESS and Kepler, rows whose QUALITY marks bad pointing or a manual exclusion are gaps.

    RXTE's binned modes (B, SB, CB, Standard 1 and Standard 2) are read in their groups of channels,
    or in keV with a `response`. The xenon counts of all detectors and layers are added. Single-bit
    files of different bands can be read together. A file is refused if TDDES, CDLT, CPIX, TDIM,
    TIMEDEL and DATAMODE disagree. You get a warning if counters seem to have overflowed, or if a
    detector is off for part of the time.

    Examples
    --------
    >>> rows = [(0.5, 21, 8), (1.5, 17, 11), (2.5, 24, 9)]
    >>> np.savetxt("curves.txt", rows, header="time soft hard")
    >>> curves = xt.read_lightcurves("curves.txt", bands=[0.5, 2, 10])
    >>> curves.rate[1]
    array([ 8., 11.,  9.])
    """
    user_gti = read_user_gti(gti, replace_gti=replace_gti)
    curves = read_curve_set(
        paths,
        bands=bands,
        response=response,
        mission=mission,
        min_exposure=min_exposure,
        deadc=deadc,
        dt=dt,
        time_column=time_column,
        rate_columns=rate_columns,
        error_columns=error_columns,
        decimal=decimal,
        unit=unit,
        use_file_gti=not replace_gti,
    )
    curves = select_times(curves, gti=user_gti, time_range=time_range, exclude=exclude)
    return wrap(LightCurves, curves)


def bin_events(events: Events, *, dt: NumberLike, bands: BandsLike | None = None) -> LightCurves:
    """Make light curves from events, in whole bins from the start of each good-time interval.

    Spectra do not need this step. `dt` and `bands` are as for `cross_matrix`. The result keeps the
    events, so that `LightCurves.fill_gaps` can bin them again on one grid across a gap.

    Examples
    --------
    >>> curves = xt.bin_events(xt.example(), dt=1, bands=[0.5, 2, 10])
    >>> curves.rate.shape
    (2, 1024)
    """
    if not isinstance(events, Events):
        raise TypeError(
            f"bin_events needs Events; got {type(events).__name__}. See xt.read_events."
        )
    return wrap(LightCurves, events_to_curves(unwrap(events), dt=dt, bands=bands))
