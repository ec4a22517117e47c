"""The functions that go through the data to make spectra.

Each checks its `data`, and hands the observations in it to the lower folders.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import xarray as xr

from xtiming._messages import check_choice, collect_warnings, one_warning_per_cause
from xtiming._observed import ObservedData, unwrap
from xtiming._typing import (
    BandsLike,
    BiasMode,
    Detrend,
    ErrorName,
    ForeignData,
    LagFrequency,
    Norm,
    NumberLike,
    RangeLike,
    RangesLike,
)
from xtiming.check.error_check import ErrorCheck, run_error_check
from xtiming.data import gti as gtis
from xtiming.data.observation import SECONDS_PER_DAY, Observation
from xtiming.data.units import as_positive
from xtiming.events import Events, read_events
from xtiming.fourier.defaults import choose_dt
from xtiming.fourier.frequency_bins import choose_rebinning
from xtiming.fourier.segments import BlocksLike, plan_pass
from xtiming.io.foreign import foreign_extensions, is_foreign
from xtiming.io.sources import is_lightcurve
from xtiming.lightcurves import LightCurves, read_lightcurves
from xtiming.noise.models import NoiseLike
from xtiming.spectra.background import BackgroundLike, BackgroundRegion
from xtiming.spectra.blocks import segment_rates
from xtiming.spectra.cross_spectra import direct_spectra
from xtiming.spectra.matrix import make_matrix
from xtiming.spectra.prepare import Settings
from xtiming.spectra.reference import OtherInstrument, ReferenceLike
from xtiming.spectra.whole_stretches import whole_stretch_spectra
from xtiming.stats.quantities import Bias

#: One observation, or a list of separate observations.
DataLike: TypeAlias = (
    Events | LightCurves | ForeignData | Sequence[Events | LightCurves | ForeignData]
)


@one_warning_per_cause
def cross_matrix(
    data: DataLike,
    *,
    segment: NumberLike,
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
    frequencies: RangesLike | None = None,
    by: str | None = None,
    detrend: Detrend | None = None,
    blocks: BlocksLike | None = None,
) -> xr.Dataset:
    """Go through the data once, and keep the cross-spectrum of every pair of channels.

    Spectra for any reference band, for wider channels or for wider frequency bins then take
    milliseconds: see ``.xt.spectra``, ``.xt.regroup`` and ``.xt.explore``. The size of the result
    does not grow with the exposure. For more than a few hundred channels, use `cross_spectra`.

    Parameters
    ----------
    data : Events, LightCurves, or a list of observations
        Astropy tables and Stingray objects work too.
    segment : float
        The length of a segment in seconds. It is shortened to a whole number of time bins. The
        lowest frequency is its inverse.
    dt : float, optional
        The width of a time bin in seconds. The default is a light curve's own bin, or
        ``segment / 4096`` for events. If a trial shows that the events vary too fast for that, a
        finer bin is used, with a warning.
    bands : array or int, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV. The edges move to the nearest edges of
        the detector's channels. For events, a number gives that many logarithmic bands, and the
        default is about 16. For light curves, a number joins their bands that many at a time,
        and the default keeps them as they are.
    frequencies : edges, or list of (low, high), optional
        Ranges in Hz that you will need exactly. The bins of every `rebin` from 1.05 to 2, in
        steps of 0.05, are always kept.
    by : str, optional
        An event column, or ``"modulation_angle"``, from which to make the channels in place of
        energy.
    detrend : "ends", optional
        Subtract from each segment the straight line through the means of its first and last 1/32.
        Use it for red noise with a slope near 2 or steeper. Without it, slow variations leak into
        every frequency and dilute the lags.
    blocks : int, "segment", "observation" or array, optional
        Keep separate averages for groups of segments, along a `block` dimension. A number makes
        that many equal groups of consecutive segments. An array gives one whole-number label for
        each row of `segments`; a negative label leaves the segment out. Blocks are needed for
        ``per_block=True`` and ``errors="jackknife"``. Otherwise every method averages the blocks
        that remain after ``.sel`` or ``.isel``.

    Returns
    -------
    xarray.Dataset
        The matrix ⟨S_n S_m*⟩ in each frequency bin, with the rates and noise levels.

    Notes
    -----
    Segments are laid end to end from the start of each good stretch. Rates and noise levels come
    from those segments alone. The matrix stores about 400 frequency bins, or every frequency if
    there are at most 512. It needs 16 bytes for each block, bin and pair of channels, and up to
    three times that during the pass.

    `dt` moves to a whole number of clock ticks, with a warning, unless a bin holds over 10,000
    ticks. The tick is TIMEDEL, or else the grid on which the times lie. Without `dt`, the events of
    up to eight observations are tried. They get a finer `dt` if a peak, or a quarter of the
    variance, lies above half the Nyquist frequency. A `dt` that you give is not tested.

    A pass warns in these cases:

    - A band's edges move by a third of its width.
    - A whole observation, or over 30% of the good time, fits in no segment. Or inputs that are used
      together share under half of their time.
    - Good time holds a gap between events whose probability is under 1e-4 in the whole observation,
      at the rate of the slower 32 events beside it. That takes 20 to 40 missing events. A source
      that fades into its gaps, as shot noise does, does not count. A long pass over mostly empty
      segments is refused.
    - A segment's rate differs from the others by about ten times their usual scatter. This test
      needs six segments.
    - Pooling the observations raises the fractional rms by 3%, or lowers the coherence by 5%.

    An astropy table counts as a light curve if it has no energies, and has fluxes, errors,
    exposures or evenly spaced times. Its ``meta`` acts as a header, and ``meta["gti"]`` gives its
    good times. A column of astropy Times becomes seconds from the start of its first day. Stingray
    objects keep their header, their ``frac_exp`` and any errors that you gave them.

    References
    ----------
    Ingram A., 2019, MNRAS, 489, 3927, section 2.

    Examples
    --------
    >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=[0.5, 2, 5, 10])
    >>> matrix.sizes["channel"], matrix.attrs["n_segments"]
    (3, 32)
    """
    _refuse_whole(segment)
    return make_matrix(
        as_observations(data, by=by),
        segment=segment,
        dt=dt,
        bands=bands,
        frequencies=frequencies,
        detrend=detrend,
        blocks=blocks,
    )


class Background(BackgroundRegion):
    """The events or light curves of a background region, for ``background=``.

    Their mean rates are found in the bands and the times that the source's data use, and for each
    block separately. You get a warning if the background varies by more than 2% of the source's
    rate, because only its mean is subtracted.

    Parameters
    ----------
    data : Events or LightCurves, or a list with one for each observation
        Light curves must have the edges of the source's bands. Their time bins may be wider.
    scale : float
        The area of the source's region, divided by that of the background's.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> times, energies = rng.uniform(0, 1024, 102_400), rng.uniform(0.5, 10, 102_400)
    >>> background = xt.Background(xt.Events(times, energies, [(0, 1024)]), scale=0.25)
    >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, background=background)
    >>> round(spectra.attrs["background_rate"])
    25
    """

    def __init__(self, data: DataLike, *, scale: float = 1.0) -> None:
        observations = as_observations(data, argument="Background")
        super().__init__(observations, as_positive(scale, "", "scale"))

    def __repr__(self) -> str:
        return f"<xtiming.Background of {self.observations[0].info.name}, scale={self.scale:g}>"


@dataclass(frozen=True)
class Reference:
    """A reference band from another detector or instrument, for `cross_spectra`.

    It shares no noise with the subject bands. Only the good times common to both are used.

    Parameters
    ----------
    data : Events or LightCurves, or a list with one for each observation
        The other instrument's data.
    band : (low, high), optional
        The energies to use, in keV. The default is all.
    noise : optional
        Its noise model, if that differs from the subject's.
    background : float
        Its background in that band, in count/s, for the fractional normalisation.

    Examples
    --------
    Here the soft photons of the example play the part of a second instrument:

    >>> events = xt.example()
    >>> soft = events.select(where={"energy": (0.5, 2)})
    >>> hard = events.select(where={"energy": (2, 10)})
    >>> reference = xt.Reference(soft, band=(0.5, 1))
    >>> spectra = xt.cross_spectra(hard, segment=32, dt=1 / 128, reference=reference)
    >>> spectra.attrs["reference"]
    'Simulation, 0.5–1 keV'
    """

    data: DataLike
    band: RangeLike | None = None
    _: KW_ONLY
    noise: NoiseLike | None = None
    background: NumberLike = 0.0


@one_warning_per_cause
def cross_spectra(
    data: DataLike,
    *,
    segment: NumberLike | Literal["whole"],
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
    reference: ReferenceLike | Reference | DataLike | None = None,
    rebin: float | None = None,
    frequencies: RangesLike | None = None,
    norm: Norm = "frac",
    errors: ErrorName | None = None,
    bias: BiasMode | Bias = "iterate",
    noise: NoiseLike = "auto",
    background: BackgroundLike | None = None,
    remove_subject: bool = False,
    by: str | None = None,
    detrend: Detrend | None = None,
    flat: bool = False,
    lag_frequency: LagFrequency = "mean",
    blocks: BlocksLike | None = None,
    per_block: bool = False,
    bin_width: NumberLike | None = None,
    rescale: bool = False,
) -> xr.Dataset:
    """Make the spectra for one reference band, directly from the data.

    The result and the arguments are those of ``cross_matrix(...).xt.spectra(...)``. But time and
    memory grow only in proportion to the number of channels, and every frequency range is exact.
    These arguments have further choices here.

    Parameters
    ----------
    segment : float or "whole"
        "whole" makes each good stretch one segment of its own length, so that observations of
        unequal length lose no time. Each range then averages all the Fourier frequencies of all the
        stretches that lie inside it. Stretches of under 16 time bins are left out. It cannot be
        used with blocks, or with errors that come from the scatter of the segments.
    reference : optional
        This may also be the data of another detector or instrument, or a `Reference`, which adds
        a band, a noise model and a background to such data.
    errors : str, optional
        This may also be ``"empirical"``: the standard error over the segments at each Fourier
        frequency, added in quadrature over the range. Without `blocks`, ``"jackknife"`` makes 64
        blocks, or one per segment if there are fewer segments.
    rescale : bool
        Without `blocks`, this scales each observation to the mean rates of all.

    References
    ----------
    Ingram A., 2019, MNRAS, 489, 3927. The empirical errors are those of section 5.

    Examples
    --------
    Near 0.5 Hz, the hard band lags the soft band by about 50 ms:

    >>> spectra = xt.cross_spectra(
    ...     xt.example(), segment=32, dt=1 / 128, bands=[0.5, 2, 10],
    ...     reference=(0.5, 2), frequencies=(0.1, 1),
    ... )
    >>> lag = spectra.sel(quantity="time_lag", channel=1)
    >>> print(f"{lag.value.item():.3f} ± {lag.error.item():.3f} s")
    0.058 ± 0.001 s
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
    observations = as_observations(data, by=by)
    if isinstance(segment, str):
        check_choice(segment, ["whole"], "segment, which may be seconds too,")
        if blocks is not None:
            raise ValueError(
                'blocks cannot be used with segment="whole". Give a segment in seconds.'
            )
        return whole_stretch_spectra(
            observations,
            settings,
            dt=dt,
            bands=bands,
            reference=_as_reference(reference, observations, noise),
            rebinning=choose_rebinning(rebin, bin_width),
            frequencies=frequencies,
            detrend=detrend,
        )
    return direct_spectra(
        observations,
        settings,
        segment=segment,
        dt=dt,
        bands=bands,
        reference=_as_reference(reference, observations, noise),
        rebin=rebin,
        bin_width=bin_width,
        frequencies=frequencies,
        detrend=detrend,
        blocks=blocks,
    )


def segments(
    data: DataLike,
    *,
    segment: NumberLike,
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
) -> xr.Dataset:
    """List the segments that `cross_matrix` would use with the same arguments, with their rates.

    Use the result to make one label per segment, and pass the labels as ``blocks=``.

    Returns
    -------
    xarray.Dataset
        `rate` in count/s, along segment and channel. The coordinates give each segment's `start`
        in seconds, and the index of its `observation`. Times count from the MJDREF of the first
        observation.

    Examples
    --------
    Sort the segments into four levels of flux:

    >>> rate = xt.segments(xt.example(), segment=16).rate.sum("channel")
    >>> labels = np.digitize(rate, np.quantile(rate, [0.25, 0.5, 0.75]))
    >>> np.bincount(labels)
    array([16, 16, 16, 16])
    """
    _refuse_whole(segment)
    observations = as_observations(data)
    with collect_warnings():  # a finer dt can change a segment's length, but it aliases no rate
        dt = choose_dt(observations, segment, dt)
    return segment_rates(plan_pass(observations, segment=segment, dt=dt, bands=bands))


@one_warning_per_cause
def check_errors(
    data: DataLike,
    *,
    segment: NumberLike,
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
    reference: ReferenceLike | None = None,
    frequencies: RangesLike | None = None,
    noise: NoiseLike = "auto",
    by: str | None = None,
    scale: float = 1.0,
    splits: int = 300,
    seed: int | None = 0,
    flat: bool = False,
    detrend: Detrend | None = None,
    norm: Norm = "frac",
    background: BackgroundLike | None = None,
    rescale: bool = False,
) -> ErrorCheck:
    """Test the error bars on the data themselves.

    The segments are split at random into two halves, many times. If the errors are right, the
    difference in G / P_r,sub between the halves has a χ² near its degrees of freedom. If the
    channels are independent too, that χ² has the usual spread.

    `data`, `segment`, `dt`, `bands`, `reference`, `noise`, `by`, `flat`, `detrend`, `norm` and
    `background` are as for `cross_spectra`, but the reference must be made of the data's own
    channels. `norm` only gives the units of noise levels.

    Parameters
    ----------
    frequencies : list of (low, high), optional
        The ranges to test, in Hz. The default is five ranges that span all frequencies.
    scale : float
        Test the errors multiplied by this factor.
    splits : int
        The number of random splits.
    seed : int, optional
        The seed of the random splits.
    rescale : bool
        First scale each observation to the mean rates of all, as `combine` does.

    Notes
    -----
    The verdict rests on the errors along energy, after a common scale and phase are fitted. A range
    fails if its scatter and errors differ by more than 5%, and by more than three times the
    uncertainty of the test. A range is not tested if the reference's power is under 8σ. The verdict
    names a cause on this evidence:

    - ``flat=True``, if errors that follow the spectrum would be large enough.
    - A changing source, if the segments with a strong reference are also the noisiest, and that
      explains most of the excess.
    - The rms–flux relation, if it does not, and the segments' power rises with their rate.
    - Correlated channels, if χ² has a wide spread.

    It also reports these, which do not decide whether the check has `passed`:

    - Leakage, from the slope of the reference's power.
    - Dead time, from the header, or from power that is significantly and 4% below the noise.
    - A `weighted_frequency` that is over 10% from the mean frequency.
    - A steady pulse, if the reference's power scatters by significantly less than 0.7 of its error
      along frequency.

    Examples
    --------
    >>> check = xt.check_errors(
    ...     xt.example(), segment=8, dt=1 / 128, bands=8, frequencies=[(1, 4), (4, 16)]
    ... )
    >>> check.passed
    True
    """
    _refuse_whole(segment)
    observations = as_observations(data, by=by)
    dt = choose_dt(observations, segment, dt)
    plan = plan_pass(observations, segment=segment, dt=dt, bands=bands, detrend=detrend)
    settings = Settings(
        norm=norm, errors="energy", noise=noise, background=background, flat=flat, rescale=rescale
    )
    return run_error_check(
        plan,
        settings,
        reference=reference,
        frequencies=frequencies,
        scale=scale,
        splits=splits,
        seed=seed,
    )


def _refuse_whole(segment: object) -> None:
    if isinstance(segment, str) and segment == "whole":
        raise ValueError(
            'segment="whole" gives segments of unequal length, which only xt.cross_spectra can '
            "average. Call that, or give a segment in seconds."
        )


def _as_reference(
    reference: Any, subjects: list[Observation], noise: NoiseLike
) -> ReferenceLike | OtherInstrument | None:
    """Unwrap a reference that holds another instrument's data. Return any other unchanged."""
    first = reference[0] if isinstance(reference, list | tuple) and reference else reference
    if not isinstance(first, Reference | ObservedData) and not is_foreign(first):
        return reference
    if not isinstance(reference, Reference):
        reference = Reference(reference)
    return OtherInstrument.for_subjects(
        subjects,
        as_observations(reference.data, argument="reference"),
        band=reference.band,
        noise=reference.noise,
        subject_noise=noise,
        background=reference.background,
    )


def as_observations(
    data: DataLike, *, by: str | None = None, argument: str = "data"
) -> list[Observation]:
    """Unwrap one observation or a list of them, in any form that users may give."""
    items: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise ValueError(f"{argument} is an empty list. Give at least one observation.")
    if len({id(item) for item in items}) < len(items):
        raise ValueError(
            f"{argument} lists one observation twice, which would shrink the errors. List it once."
        )

    observations: list[Observation] = []
    for item in items:
        if is_foreign(item):
            holds_rates = is_lightcurve(foreign_extensions(item)[0])
            item = read_lightcurves(item) if holds_rates else read_events(item)
        if isinstance(item, Events):
            observations.append(unwrap(item).with_bands_by(by))
        elif isinstance(item, LightCurves):
            if by is not None:
                raise ValueError(f"by={by!r} needs events; light curves are in bands already.")
            observations.append(unwrap(item))
        else:
            if isinstance(item, str | os.PathLike):
                advice = (
                    f"Read the file first: xt.read_events({item!r}) or xt.read_lightcurves(...)."
                )
            else:
                advice = "Wrap arrays in xt.Events(...) or xt.LightCurves(...)."
            raise TypeError(
                f"{argument} must be Events, LightCurves or a list of them; got "
                f"{type(item).__name__}. {advice}"
            )
    _refuse_simultaneous(observations, argument)
    return observations


def _refuse_simultaneous(observations: list[Observation], argument: str) -> None:
    """Refuse observations that overlap in time: they see the same variations of the source."""
    dated = []
    for observation in observations:
        if observation.info.epoch is not None:
            gti = observation.gti + SECONDS_PER_DAY * observation.info.epoch
            dated.append((gti, observation.info.name))
    dated.sort(key=lambda entry: entry[0][0, 0])
    for (earlier_gti, earlier), (later_gti, later) in pairwise(dated):
        overlap = gtis.lengths(gtis.intersect(earlier_gti, later_gti)).sum()
        if overlap > 0.01 * gtis.lengths(later_gti).sum():
            raise ValueError(
                f"{argument} lists separate observations, but {earlier} and {later} are "
                "simultaneous, which would make the errors too small. Read simultaneous detectors "
                "together: xt.read_events([first, second])."
            )
