"""Let the pickles that release 0.2 made still load.

A pickle stores the module and name of each class or function, and the names of an object's fields.
The table below says what each of those names is now. Nothing else in the package uses an old name.
"""

import importlib
import importlib.util
import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

#: The name in release 0.2, and the name now. Both leave out the leading "xtiming.".
#: A third entry gives the fields that have been renamed.
OLD_NAMES: list[tuple[str, str] | tuple[str, str, dict[str, str]]] = [
    ("check.verdict.ErrorCheck", "check.error_check.ErrorCheck"),
    ("check.verdict.check_errors", "analysis.check_errors"),
    ("data.axis.Axis", "data.channel_axis.ChannelAxis", {"first": "first_channel"}),
    ("data.bands.Label", "data.bands.AxisLabel"),
    (
        "data.curve_set.CurveSet",
        "data.curve_set.CurveSet",
        {"runs": "stretches", "rebinned": "rebin_events", "holes": "dropouts"},
    ),
    ("data.event_list.EventList", "data.event_list.EventList", {"holes": "dropouts"}),
    ("data.events.Events", "events.Events"),
    ("data.filters.Among", "data.event_stream.ValueFilter"),
    ("data.filters.Between", "data.event_stream.RangeFilter"),
    (
        "data.info.Info",
        "data.observation.ObservationInfo",
        {
            "time_place": "time_reference",
            "epoch": "mjdref",
            "clock": "clock_tick",
            "frames": "is_ccd",
            "subtracted": "background_subtracted",
            "columns": "rate_columns",
        },
    ),
    ("data.lightcurves.LightCurves", "lightcurves.LightCurves"),
    (
        "data.stream.Stream",
        "data.event_stream.EventStream",
        {
            "axis": "energy_axis",
            "by": "other_axis",
            "sky": "sky_cards",
            "spans": "chunk_times",
            "suspect": "chunk_has_gap",
            "reordered": "was_sorted",
        },
    ),
    ("data.stream._marked", "data.event_stream._read_mask"),
    ("data.table.Marked", "data.table.TableWithMask"),
    ("fourier.curves._binned", "fourier.binning._bin_on_grids"),
    ("fourier.curves.bin_events", "lightcurves.bin_events"),
    ("fourier.grid.Ranges", "_old_pickles.OldObject"),
    ("fourier.parts.CutRanges", "_old_pickles.OldObject"),
    ("fourier.summary.PassSummary", "_old_pickles.OldObject"),
    ("io.events.read_events", "events.read_events"),
    (
        "io.fits_table.FitsTable",
        "io.fits.FitsTable",
        {
            "number": "hdu_number",
            "offset": "byte_offset",
            "first": "first_row",
            "size": "n_rows",
            "version": "file_version",
            "handed": "astropy_columns",
        },
    ),
    ("io.fits_table._Column", "io.fits._ColumnFormat"),
    ("io.lightcurves.read_lightcurves", "lightcurves.read_lightcurves"),
    ("io.regions._Inside", "io.regions.RegionFilter"),
    ("io.rxte_events.DecodedTable", "io.rxte.DecodedTable"),
    ("io.rxte_headers.Field", "io.rxte.BitField"),
    ("io.unpacked.Unpacked", "io.compression.UnpackedFile"),
    ("simulate.examples.example", "simulate.example"),
    ("simulate.files.write_events", "simulate.write_events"),
    ("simulate.files.write_lightcurves", "simulate.write_lightcurves"),
    ("simulate.observe.events", "simulate.events"),
    ("simulate.observe.lightcurves", "simulate.lightcurves"),
    ("simulate.polarisation.polarised_events", "simulate.polarised_events"),
    ("spectra.direct.cross_spectra", "analysis.cross_spectra"),
    ("spectra.matrix.cross_matrix", "analysis.cross_matrix"),
    ("spectra.pairing.Pairing", "_old_pickles.OldObject"),
    ("spectra.reference.Reference", "analysis.Reference"),
    ("spectra.segment_rates.segments", "analysis.segments"),
    ("spectra.sides.Side", "_old_pickles.OldObject"),
    ("spectra.whole.Whole", "_old_pickles.OldObject"),
    ("stats.bias.Bias", "stats.quantities.Bias"),
    ("stats.channels.ChannelMap", "_old_pickles.OldObject"),
    ("stats.counter.Counter", "_old_pickles.OldObject"),
    ("stats.deadtime.DeadTime", "noise.models.DeadTime"),
    ("stats.lorentzian_matrix.Binned", "_old_pickles.OldObject"),
    ("stats.noise.FittedNoise", "noise.models.FittedNoise"),
]


class OldObject:
    """Stands in for the private classes inside an old `Decomposition`, until it is converted."""


def _set_decomposition_state(self: Any, state: dict[str, Any]) -> None:
    if "_whole" in state:
        whole = state.pop("_whole")
        state["_matrices"] = _load("fit.decomposition.store_matrices")(
            _load("spectra.full_matrix.BinnedPower")(**vars(whole.data)),
            state.pop("_terms"),
            whitening=whole.rows,
            rate=whole.side.summary.rate - whole.side.background,
        )
    if "_remarks" not in state:  # 0.2 made this remark from the peaks, when it was printed
        spectra = state["spectra"]
        is_lowered = np.sinc(spectra["peak"].values * spectra.attrs["dt"]) < 0.95
        remark = (
            f"The time bins lower the rms of component {np.argmax(is_lowered)} and of those above "
            "it, which are near the Nyquist frequency. Use a shorter dt."
        )
        state["_remarks"] = (remark,) if is_lowered.any() else ()
    vars(self).update(state)


def _load(name: str) -> Any:
    module, _, attribute = f"xtiming.{name}".rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def _look_up(old_module: str, new_names: dict[str, str], old_name: str) -> Any:
    if old_name not in new_names:
        raise AttributeError(f"module {old_module!r} has no attribute {old_name!r}")
    return _load(new_names[old_name])


def _accept_old_fields(cls: Any, new_fields: dict[str, str]) -> None:
    def set_state(self: Any, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[new_fields.get(name, name)] = value

    cls.__setstate__ = set_state


def register_old_names() -> None:
    """Make every old name resolve. `pickle` imports xtiming first, so this runs in time."""
    new_names_by_module: dict[str, dict[str, str]] = {}
    for row in OLD_NAMES:
        old_module, _, old_name = f"xtiming.{row[0]}".rpartition(".")
        new_names_by_module.setdefault(old_module, {})[old_name] = row[1]
        if len(row) == 3:
            _accept_old_fields(_load(row[1]), row[2])

    for old_module, new_names in new_names_by_module.items():
        if old_module not in sys.modules and importlib.util.find_spec(old_module) is None:
            sys.modules[old_module] = ModuleType(old_module)
        module = importlib.import_module(old_module)
        vars(module)["__getattr__"] = partial(_look_up, old_module, new_names)
    _load("fit.decomposition.Decomposition").__setstate__ = _set_decomposition_state
