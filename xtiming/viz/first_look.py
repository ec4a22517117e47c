"""What each panel of the first look shows, for any plotting library."""

from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.check.first_look import FirstLook
from xtiming.check.survey import TimeSeries
from xtiming.data import gti as gtis
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.blocks import TIME
from xtiming.spectra.select import Selection
from xtiming.viz.labels import CHOSEN, RATE, UNUSED, quantity_label, rate_density
from xtiming.viz.maps import Cells, cells_of
from xtiming.viz.points import Points, curves_of, placed, x_scale
from xtiming.viz.scales import Scale
from xtiming.viz.time_axis import TimeAxis

_MOST_SPANS, _PIXELS = 150, 2000


@dataclass(frozen=True, eq=False)
class Content:
    """One panel of points, with a dashed `line` through them, and shaded `spans` by colour."""

    curves: list[Points]
    label: AxisLabel
    title: str
    along: Scale
    line: Array | None = None
    spans: dict[str, Array] | None = None


def time_axis(look: FirstLook) -> TimeAxis:
    """The axis that the panels against time share."""
    return TimeAxis.of(look.all_good_times)


def _points(bins: Bands, value: Array, error: Array) -> Points:
    none = np.zeros(len(value), int)
    return Points("", bins, value, error, none, none)


def _kept_and_dropped(bins: Bands, series: TimeSeries, look: FirstLook) -> list[Points]:
    every, kept = _points(bins, series.value, series.error), look.is_kept(series.bins)
    return [every.only(kept), replace(every.only(~kept), dropped=True)]


def _visible(spans: Array, along: Scale) -> Array:
    """Thousands of spans are joined where nothing could be seen between them."""
    return (
        spans
        if len(spans) < _PIXELS
        else gtis.join_across_gaps(spans, (along.high - along.low) / _PIXELS)
    )


def contents(look: FirstLook) -> dict[str, Content]:
    """The panels of points, by name. Data of one band have no hardness."""
    survey, time = look.survey, time_axis(look)
    chosen = survey.find_bands_in(look.bands)

    def against_time(series: TimeSeries) -> list[Points]:
        return _kept_and_dropped(
            placed(Bands(series.bins[:, 0], series.bins[:, 1], TIME), time), series, look
        )

    def span(members: Array) -> str:
        return survey.bands.join_adjacent(members).describe(digits=3)

    along = Scale(time.places[0], time.places[-1], False, time).padded(0.01)
    segments = look.segments if len(look.segments) <= _MOST_SPANS else gtis.merge(look.segments)
    unused = gtis.intersect(look.all_good_times, gtis.complement(gtis.merge(segments)))
    spans = {
        UNUSED: _visible(time.place(unused), along),
        CHOSEN: _visible(time.place(segments), along),
    }
    title = f"{span(chosen)}. Yellow: the segments used. Pink: other good time."
    rate = Content(against_time(survey.light_curve(chosen)), RATE, title, along, spans=spans)
    panels = {"light curve": rate}
    if chosen.sum() > 1:
        coarse, (soft, hard) = survey.rebin_for_hardness(), survey.split_soft_and_hard(chosen)
        hardness, (_, value, error) = coarse.hardness(soft, hard), coarse.light_curve(chosen)
        label, title = AxisLabel("Hardness", ""), f"{span(hard)} over {span(soft)}"
        panels["hardness"] = Content(against_time(hardness), label, title, along)
        rates = Bands(value - error, value + error, RATE)
        curves = _kept_and_dropped(rates, hardness, look)
        panels["hardness and rate"] = Content(curves, label, "Hardness and rate", x_scale(rates))
    counts = _points(survey.bands, *survey.count_spectrum(look.is_kept(survey.bins)))
    in_bands = {CHOSEN: look.bands.pairs}
    panels["spectrum"] = Content(
        [counts],
        rate_density(survey.bands),
        "Counts, and the bands",
        x_scale(survey.bands),
        spans=in_bands,
    )
    power = Selection(look.power, ["power"], "frequency")
    raw = replace(curves_of(power, "power")[0], value=power.get("raw_power")[0])
    label = quantity_label("power", look.power.attrs["norm"])
    panels["power"] = Content(
        [replace(raw, flag=0 * raw.flag)],
        label,
        "Power, with the noise dashed",
        x_scale(raw.bins, True),
        line=power.get("noise_power")[0],
    )
    return panels


def dynamic_cells(look: FirstLook) -> Cells:
    """The dynamic power spectrum."""
    return cells_of(Selection(look.dynamic_power, ["power"], "time"), "power", time_axis(look))


def exposure_words(look: FirstLook) -> str:
    """The segments, and where the good time went."""
    attrs, spent = look.power.attrs, look.exposures._asdict()
    shares = {
        name: f"{seconds:,.0f} s ({seconds / sum(spent.values()):.0%})"
        for name, seconds in spent.items()
    }
    return (
        f"{attrs['n_segments']:,} segments of {attrs['segment']:g} s, in bins of {attrs['dt']:g} "
        f"s, use {shares['used']}; {shares['lost']} fit in no segment"
        + f"; {shares['dropped']} are dropped" * (spent["dropped"] > 0)
        + "."
    )
