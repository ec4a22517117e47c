"""The noise matrix Z of all the channels, and the correction of the signal for dead time.

The channels may belong to two instruments: the subject's, followed by that of the reference.
Functions that compute are separate from those that warn, so that work can be repeated for each
block without repeating the warnings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray, IntArray, Norm, NumbersLike
from xtiming.data.units import as_array
from xtiming.fourier.frequency_bins import FrequencyRanges, SubBins, sub_bin_edges
from xtiming.fourier.metadata import BlockSummaries, PassSummary, fractional_variance
from xtiming.noise import dead_time, fitted
from xtiming.noise.dead_time import BlockDetectors, DeadTimeDetector
from xtiming.noise.models import DeadTime, FittedNoise, NoiseLike
from xtiming.stats.channel_maps import ChannelMap, ChannelProducts
from xtiming.stats.moments import amplitude_scale
from xtiming.stats.numerics import inverse_or_zero, nan_unless_positive

#: Dead time above this fraction must not be ignored. It lowers the noise by twice as much.
MAX_IGNORED_DEAD_TIME = 0.02
#: Power below the noise is sought in this many frequency ranges, and must be this significant.
_N_DEFICIT_RANGES = 8
_DEFICIT_SIGMAS = 5
_ALTERNATIVES_TO_POISSON = (
    'Use the errors of the rates (noise="errors"), a level, FittedNoise or noise="none".'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class InstrumentNoise:
    """The rates, background and noise model of one instrument's channels."""

    summary: PassSummary
    model: NoiseLike
    #: Count/s in each channel.
    background: FloatArray
    #: The same as (block, channel), if it was measured for each block.
    block_backgrounds: FloatArray | None = None
    #: Set if the model is a `DeadTime`.
    detector: DeadTimeDetector | BlockDetectors | None = None

    @property
    def source_rate(self) -> FloatArray:
        return self.summary.rate - self.background

    @property
    def model_name(self) -> str:
        """The model as the attributes of a result name it. "auto" is resolved."""
        if isinstance(self.model, FittedNoise):
            return f"fitted over {fitted.fitted_range(self.model, self.summary.grid).describe()}"
        if isinstance(self.model, DeadTime):
            return repr(self.model)
        if not isinstance(self.model, str):
            return "given levels"
        if self.model == "auto":
            return "poisson" if self.summary.error_noise is None else "errors"
        return self.model

    @property
    def n_averaged(self) -> float:
        """The N behind a fitted level. Any other level is exact, as if N were infinite."""
        if isinstance(self.model, FittedNoise):
            return fitted.count_fitted_averages(self.model, self.summary)
        return np.inf

    @property
    def corrects_signal(self) -> bool:
        return self.detector is not None and self.detector.model.signal

    @property
    def is_predicted(self) -> bool:
        """Whether the noise follows from the counts or errors, with no dead time left out."""
        if isinstance(self.model, str) and self.model != "none":
            return self.summary.metadata.dead_fraction <= MAX_IGNORED_DEAD_TIME
        return isinstance(self.model, DeadTime)

    def background_in(self, blocks: IntArray | int | slice) -> FloatArray:
        """Return the background of one block, or of several."""
        return self.background if self.block_backgrounds is None else self.block_backgrounds[blocks]

    def in_blocks(self, summaries: BlockSummaries, indices: IntArray | int) -> "InstrumentNoise":
        """Return the same model for one block, or for several at once.

        The rate is taken to vary by the same fraction inside every block.
        """
        summary = (
            summaries.of_block(indices)
            if isinstance(indices, int)
            else summaries.of_blocks(indices)
        )
        background = self.background_in(indices)
        if self.detector is None:
            return replace(self, summary=summary, background=background)
        assert isinstance(self.detector, DeadTimeDetector)
        blocks = summaries.blocks
        between_blocks = fractional_variance(blocks.total_rate, blocks.exposure_fractions)
        rms_within_blocks = float(np.sqrt(max(self.detector.rate_rms**2 - between_blocks, 0)))
        relative_rates = blocks.total_rate[indices] / self.summary.metadata.total_rate
        detectors = BlockDetectors(
            mean=replace(self.detector, rate_rms=rms_within_blocks),
            relative_rates=np.where(summary.rate.sum(axis=-1) > 0, relative_rates, 0),
        )
        return replace(self, summary=summary, background=background, detector=detectors)


def _channel_slices(instruments: Sequence[InstrumentNoise]) -> list[slice]:
    """Return where each instrument's channels are, among all the channels."""
    edges = np.cumsum(
        [0] + [instrument.background.shape[-1] for instrument in instruments]
    ).tolist()
    return [slice(first, stop) for first, stop in pairwise(edges)]


def _with_measured(
    instruments: Sequence[InstrumentNoise], measured: ChannelProducts
) -> Iterator[tuple[InstrumentNoise, ChannelProducts]]:
    """Pair each instrument with the products of its own channels."""
    for instrument, channels in zip(instruments, _channel_slices(instruments), strict=True):
        yield instrument, measured.of_channels(channels)


# What the models need from a pass


def as_background_rates(background: NumbersLike | None, n_channels: int) -> FloatArray:
    """Convert a user's `background` to one rate per channel."""
    if background is None:
        return np.zeros(n_channels)
    rates = np.atleast_1d(as_array(background, "1/s", "background"))
    if rates.shape != (n_channels,) or not np.all((rates >= 0) & np.isfinite(rates)):
        raise ValueError(
            f"background must be {n_channels} rates in count/s, one per channel and none negative; "
            f"got {background!r:.80}."
        )
    return rates


def sums_needed_by(models: Sequence[NoiseLike], n_channels: Sequence[int]) -> list[FloatArray]:
    """Return weights that add up all of an instrument's channels, if its model needs that sum."""
    instrument_of_channel = np.repeat(np.arange(len(n_channels)), n_channels)
    return [
        (instrument_of_channel == index).astype(float)
        for index, model in enumerate(models)
        if isinstance(model, DeadTime | FittedNoise)
    ]


def grid_needed_by(
    models: Sequence[NoiseLike], ranges: FrequencyRanges, stop: int
) -> FrequencyRanges:
    """Return a grid with the edges of these ranges, of their sub-bins and of any fitted noise."""
    edges = [sub_bin_edges(stop), ranges.edges]
    for model in models:
        if isinstance(model, FittedNoise):
            edges.append(fitted.flatness_pieces(model, stop, ranges.segment).edges)
    return FrequencyRanges.from_edges(np.unique(np.concatenate(edges)), ranges.segment)


def with_detectors(
    instruments: Sequence[InstrumentNoise], measured: ChannelProducts
) -> list[InstrumentNoise]:
    """Give a `DeadTimeDetector` to each instrument whose model is a `DeadTime`."""
    result = []
    for instrument, products in _with_measured(instruments, measured):
        if isinstance(instrument.model, DeadTime):
            detector = dead_time.make_detector(
                instrument.model, instrument.summary, products.total_power
            )
            instrument = replace(instrument, detector=detector)
        result.append(instrument)
    return result


# The noise and the signal


def noise_matrix(
    instruments: Sequence[InstrumentNoise], measured: ChannelProducts, sub_bins: SubBins, norm: Norm
) -> ChannelProducts:
    """Return Z in `abs`, in each sub-bin. Separate instruments share no noise.

    `measured` is on the grid of the pass. `norm` is that of any levels that the user gave.
    """
    matrices = [
        _instrument_noise_matrix(instrument, products, sub_bins, norm)
        for instrument, products in _with_measured(instruments, measured)
    ]
    return ChannelProducts.block_diagonal(matrices)


def _instrument_noise_matrix(
    instrument: InstrumentNoise, measured: ChannelProducts, sub_bins: SubBins, norm: Norm
) -> ChannelProducts:
    summary = instrument.summary
    bins = sub_bins.bins
    if isinstance(instrument.model, FittedNoise):
        return fitted.fitted_noise_matrix(instrument.model, measured, summary, bins)

    if instrument.detector is not None:
        poisson = _poisson_levels(summary, bins, "the dead-time model")
        cross_talk = instrument.detector.cross_talk(summary, bins)
        diagonal = ChannelProducts.from_diagonals(poisson, measured.sums)
        return diagonal.plus_outer_product(cross_talk, summary.rate)

    name = instrument.model_name
    if name == "none":
        levels = np.zeros((len(bins), *summary.rate.shape))
    elif name == "poisson":
        levels = _poisson_levels(summary, bins, "Poisson noise")
    elif name == "errors":
        if summary.error_noise is None:
            raise ValueError('noise="errors" needs light curves with errors. Use noise="poisson".')
        levels = summary.grid.average(summary.error_noise, bins)
    else:
        levels = _given_levels(instrument, sub_bins, norm)
    return ChannelProducts.from_diagonals(levels, measured.sums)


def _poisson_levels(summary: PassSummary, bins: FrequencyRanges, model_name: str) -> FloatArray:
    if np.any(summary.rate < 0):
        raise ValueError(
            f"A mean rate is negative, so {model_name} cannot apply. {_ALTERNATIVES_TO_POISSON}"
        )
    return summary.grid.average(summary.counting_noise, bins)


def _given_levels(instrument: InstrumentNoise, sub_bins: SubBins, norm: Norm) -> FloatArray:
    """Convert a user's levels to `abs`, as (sub-bin, ..., channel)."""
    given = as_array(instrument.model, "", "noise")
    shape = (instrument.background.shape[-1], len(sub_bins.ranges))
    try:
        levels = np.broadcast_to(given[:, None] if given.ndim == 1 else given, shape)
    except ValueError:
        raise ValueError(
            f"noise has shape {given.shape}. Give one level, one for each of the {shape[0]} "
            f"channels, or a (channel, frequency) array of shape {shape}."
        ) from None
    levels = sub_bins.repeat(levels.T)
    if given.ndim < 2:  # a level that does not depend on frequency is the one before detrending
        levels = levels * instrument.summary.white_noise_shape(sub_bins.bins)[:, None]
    scale = amplitude_scale(instrument.source_rate, norm)
    if scale.ndim == 2:  # there are several blocks
        levels = levels[:, None]
    return np.nan_to_num(levels / scale**2)


def correct_dead_time(
    channel_map: ChannelMap, instruments: Sequence[InstrumentNoise], bins: FrequencyRanges
) -> ChannelMap:
    """Make a map, for each narrow bin, that first removes the effect of dead time on the signal.

    With h the detector's gain and p the channels' fractions of its counts, the correction is the
    matrix I + (1/h − 1) p 1ᵀ.
    """
    n_channels = channel_map.sums.shape[1]
    for instrument, channels in zip(instruments, _channel_slices(instruments), strict=True):
        if instrument.detector is None or not instrument.corrects_signal:
            continue
        rate = instrument.summary.rate
        fractions = np.zeros((*rate.shape[:-1], n_channels))
        fractions[..., channels] = rate * inverse_or_zero(rate.sum(axis=-1, keepdims=True))
        ones = np.zeros(n_channels)
        ones[channels] = 1
        factor = 1 / instrument.detector.mean_gain(bins) - 1
        channel_map = channel_map.after_rank_one_map(factor, fractions, ones)
    return channel_map


# Warnings


def warn_about_noise(
    instruments: Sequence[InstrumentNoise], measured: ChannelProducts, ranges: FrequencyRanges
) -> None:
    """Warn if a noise model does not suit its data."""
    for instrument, products in _with_measured(instruments, measured):
        model = instrument.model
        summary = instrument.summary
        if isinstance(model, FittedNoise):
            fitted.warn_if_range_is_unsuitable(model, products, summary, ranges)
        elif isinstance(instrument.detector, DeadTimeDetector):
            dead_time.warn_if_model_is_doubtful(instrument.detector, summary)
            if not _warn_if_not_counts(summary, "the dead-time model"):
                dead_time.warn_if_tau_is_off(
                    instrument.detector, summary, products.total_power, ranges
                )
        elif isinstance(model, str) and model != "none":
            _warn_if_dead_time_is_ignored(summary)
            is_explained = summary.metadata.dead_fraction > MAX_IGNORED_DEAD_TIME
            if instrument.model_name == "poisson":
                is_explained |= _warn_if_not_counts(summary, "Poisson noise")
            else:
                is_explained |= _warn_if_errors_are_doubtful(
                    summary, products.power, was_chosen=model == "errors"
                )
            if not is_explained:
                _warn_if_power_is_below_noise(instrument, products)


def measure_noise_deficit(instrument: InstrumentNoise, measured: ChannelProducts) -> float:
    """Return the largest fraction by which a power is clearly below the predicted noise.

    Each channel is tested, and each of their sums that was `measured`, in a few wide ranges.
    """
    if not isinstance(instrument.model, str) or instrument.model == "none":
        return 0.0
    summary = instrument.summary
    grid = summary.grid
    even_edges = np.linspace(grid.first[0], grid.stop[-1], _N_DEFICIT_RANGES + 1)
    edges = np.unique(grid.edges[np.searchsorted(grid.edges, even_edges)])
    ranges = FrequencyRanges.from_edges(edges, grid.segment)

    is_poisson = instrument.model_name == "poisson"
    noise = grid.average(summary.counting_noise if is_poisson else summary.default_noise, ranges)
    power_of_sums = np.einsum("fnk,kn->fk", measured.cross.real, measured.sums)
    power = np.column_stack([measured.power, power_of_sums])
    noise = np.column_stack([noise, noise @ measured.sums.T**2])
    deficit = 1 - grid.average(power, ranges) / nan_unless_positive(noise)

    error = 1 / np.sqrt(ranges.n_harmonics * summary.metadata.n_segments)
    return float(deficit.max(initial=0, where=deficit > _DEFICIT_SIGMAS * error[:, None]))


def _warn_if_power_is_below_noise(instrument: InstrumentNoise, measured: ChannelProducts) -> None:
    deficit = measure_noise_deficit(instrument, measured)
    if deficit > 2 * MAX_IGNORED_DEAD_TIME:
        causes = "Dead time does that, and so does pile-up in a CCD."
        if instrument.model_name == "errors":
            causes += " So do error bars that are too large."
        warn(
            f"The power lies up to {deficit:.0%} below the noise level, so too much noise is "
            f"subtracted. {causes} For dead time, pass noise=xt.DeadTime(...). For pile-up, leave "
            "out the core of the source's image. xt.FittedNoise(low, high) measures the level."
        )


def _warn_if_dead_time_is_ignored(summary: PassSummary) -> None:
    if summary.metadata.dead_fraction > MAX_IGNORED_DEAD_TIME:
        warn(
            f"The header shows {summary.metadata.dead_fraction:.0%} dead time, which lowers the "
            "noise and correlates the channels. Poisson noise ignores that. Pass "
            "noise=xt.DeadTime(...) or xt.FittedNoise(low, high)."
        )


def _warn_if_not_counts(summary: PassSummary, model_name: str) -> bool:
    """Return whether a warning was given."""
    if not summary.metadata.raw_counts:
        warn(
            f"The rates times the bin width are not whole counts, one for each photon, as "
            f"{model_name} assumes. If the values are counts per bin, divide them by the bin "
            f"width. {_ALTERNATIVES_TO_POISSON}"
        )
    return not summary.metadata.raw_counts


def _warn_if_errors_are_doubtful(
    summary: PassSummary, power: FloatArray, *, was_chosen: bool
) -> bool:
    """Return whether a warning was given."""
    noise = summary.default_noise
    ratio_to_poisson = noise.sum(axis=0) / summary.counting_noise.sum(axis=0).clip(1e-300)
    differs = (np.abs(ratio_to_poisson - 1) > 0.02) & (summary.rate > 0)
    if not was_chosen and summary.metadata.raw_counts and differs.any():
        warn(
            f"The rates are whole counts, but the errors imply {ratio_to_poisson[differs][0]:.3g} "
            'times the Poisson noise. The errors were used; choose with noise="errors" or '
            'noise="poisson".'
        )
        return True

    # Summed over all frequencies, a light curve cannot have less power than its noise.
    n_harmonics = summary.grid.n_harmonics
    ratio_to_power = n_harmonics @ noise / nan_unless_positive(n_harmonics @ power)
    five_sigma = np.exp(5 / np.sqrt(n_harmonics.sum() * summary.metadata.n_segments))
    if np.any(ratio_to_power > 1.5 * five_sigma):
        warn(
            f"The errors of channel {np.nanargmax(ratio_to_power)} imply "
            f"{np.nanmax(ratio_to_power):.3g} times more noise than its light curve has power in "
            "total, so they cannot be its errors. Check their column (error_columns=) and unit, "
            "or choose another noise=."
        )
        return True
    return False
