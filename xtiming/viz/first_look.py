"""The panels of the first look, for its dashboard and for its figure."""

from dataclasses import replace

from xtiming._typing import BoolArray, FloatArray
from xtiming.check.first_look import FirstLook
from xtiming.check.survey import TimeSeries
from xtiming.data import gti as gtis
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.blocks import TIME
from xtiming.spectra.dataset import read_metadata
from xtiming.spectra.select import Selection
from xtiming.viz.axes import Scale, TimeAxis, place_bins, x_scale_for
from xtiming.viz.labels import (
    CHOSEN_COLOUR,
    GREY,
    RATE,
    UNUSED_COLOUR,
    count_spectrum_label,
    quantity_label,
    with_target,
)
from xtiming.viz.panel import Curve, Line, MapSpec, PanelSpec
from xtiming.viz.spectra import spectra_map

#: With more segments than this, neighbouring ones are shaded as one.
_MAX_SEPARATE_SEGMENTS = 150
#: No screen can show more spans than this side by side.
_MAX_PIXELS = 2000
_HARDNESS = AxisLabel("Hardness", "")


def look_time_axis(look: FirstLook) -> TimeAxis:
    """Return the axis that the panels against time share."""
    return TimeAxis.for_intervals(look.all_good_times, look.selected.info.epoch)


def look_panels(look: FirstLook) -> dict[str, PanelSpec]:
    """Return the panels of curves, by name. Data with a single band have no hardness."""
    time_axis = look_time_axis(look)
    time_scale = Scale(time_axis.positions[0], time_axis.positions[-1], time_axis=time_axis)
    time_scale = time_scale.pad(0.01, 0.01)
    is_chosen = look.survey.find_bands_in(look.bands)

    panels = {"light curve": _light_curve_panel(look, is_chosen, time_scale)}
    if is_chosen.sum() > 1:
        panels |= _hardness_panels(look, is_chosen, time_scale)
    panels["spectrum"] = _spectrum_panel(look)
    panels["power"] = _power_panel(look)
    return {name: replace(panel, symbol_size=0.4) for name, panel in panels.items()}


def dynamic_power_map(look: FirstLook) -> MapSpec:
    """Return the dynamic power spectrum."""
    selection = Selection(look.dynamic_power, ["power"], "time")
    return spectra_map(selection, "power", time_axis=look_time_axis(look))


def describe_exposure(look: FirstLook) -> str:
    """Describe the segments, and say where the good time went."""
    metadata = read_metadata(look.power)
    exposures = look.exposures

    def describe(seconds: float) -> str:
        return f"{seconds:,.0f} s ({seconds / sum(exposures):.0%})"

    text = (
        f"{metadata.n_segments:,} segments of {metadata.segment:g} s, in bins of {metadata.dt:g} "
        f"s, use {describe(exposures.used)}; {describe(exposures.lost)} fit in no segment"
    )
    if exposures.dropped > 0:
        text += f"; {describe(exposures.dropped)} are dropped"
    return with_target(look.selected.info.target, text + ".")


def _kept_and_dropped(look: FirstLook, series: TimeSeries, x_bins: Bands) -> list[Curve]:
    curve = Curve.unflagged(x_bins, series.value, series.error)
    is_kept = look.is_kept(series.bins)
    return [curve.select(is_kept), replace(curve.select(~is_kept), colour=GREY, sets_axis=False)]


def _against_time(look: FirstLook, series: TimeSeries, time_scale: Scale) -> list[Curve]:
    bins = Bands(series.bins[:, 0], series.bins[:, 1], TIME)
    return _kept_and_dropped(look, series, place_bins(bins, time_scale.time_axis))


def _describe_bands(look: FirstLook, is_chosen: BoolArray) -> str:
    return look.survey.bands.join_adjacent(is_chosen).describe(digits=3)


def _light_curve_panel(look: FirstLook, is_chosen: BoolArray, time_scale: Scale) -> PanelSpec:
    def as_spans(intervals: FloatArray) -> FloatArray:
        assert time_scale.time_axis is not None
        spans = time_scale.time_axis.to_position(intervals)
        if len(spans) < _MAX_PIXELS:
            return spans
        return gtis.join_across_gaps(spans, (time_scale.high - time_scale.low) / _MAX_PIXELS)

    used = gtis.merge(look.segments)
    unused = gtis.intersect(look.all_good_times, gtis.complement(used))
    if len(look.segments) <= _MAX_SEPARATE_SEGMENTS:
        used = look.segments
    bands_text = _describe_bands(look, is_chosen)
    return PanelSpec(
        curves=_against_time(look, look.survey.light_curve(is_chosen), time_scale),
        y_label=RATE,
        fixed_x_scale=time_scale,
        spans={UNUSED_COLOUR: as_spans(unused), CHOSEN_COLOUR: as_spans(used)},
        title=f"{bands_text}. Yellow: the segments used. Pink: other good time.",
    )


def _hardness_panels(
    look: FirstLook, is_chosen: BoolArray, time_scale: Scale
) -> dict[str, PanelSpec]:
    is_soft, is_hard = look.survey.split_soft_and_hard(is_chosen)
    survey = look.survey.rebin_for_hardness()
    hardness = survey.hardness(is_soft, is_hard)
    rate = survey.light_curve(is_chosen)
    rate_bins = Bands(rate.value - rate.error, rate.value + rate.error, RATE)
    against_time = PanelSpec(
        curves=_against_time(look, hardness, time_scale),
        y_label=_HARDNESS,
        fixed_x_scale=time_scale,
        title=f"{_describe_bands(look, is_hard)} over {_describe_bands(look, is_soft)}",
    )
    against_rate = PanelSpec(
        curves=_kept_and_dropped(look, hardness, rate_bins),
        y_label=_HARDNESS,
        title="Hardness and rate",
    )
    return {"hardness": against_time, "hardness and rate": against_rate}


def _spectrum_panel(look: FirstLook) -> PanelSpec:
    survey = look.survey
    value, error = survey.count_spectrum(look.is_kept(survey.bins))
    return PanelSpec(
        curves=[Curve.unflagged(survey.bands, value, error)],
        y_label=count_spectrum_label(survey.bands),
        y_kind="log" if x_scale_for(survey.bands).log else "linear",
        spans={CHOSEN_COLOUR: look.bands.pairs},
        title="Counts, and the bands",
    )


def _power_panel(look: FirstLook) -> PanelSpec:
    selection = Selection(look.power, ["power"], "frequency")
    bins = selection.point_bins
    noise = selection.get("noise_power")[0]
    curve = Curve.unflagged(bins, selection.get("raw_power")[0], selection.get("error", "power")[0])
    return PanelSpec(
        curves=[replace(curve, n=selection.get("n_averaged")[0])],
        y_label=quantity_label("power", selection.metadata.norm),
        y_kind="log",
        keep_in_view=noise,
        logx=True,
        lines=[Line(x=bins.centre, y=noise)],
        title="Power, with the noise dashed",
    )
