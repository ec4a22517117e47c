"""Read the files on a command line."""

import argparse
from typing import Any

import xtiming as xt
from xtiming.events import Events
from xtiming.io.files import expand_patterns, load_file
from xtiming.io.fits import read_extensions
from xtiming.io.sources import is_lightcurve
from xtiming.lightcurves import LightCurves

_FOR_ALL = ("response", "gti", "exclude", "mission", "time_column")
_FOR_CURVES = ("rate_columns", "error_columns", "unit", "fill_gaps")


def reader_for(files: list[str]) -> str:
    """The name of the function that reads these files."""
    first = load_file(expand_patterns(files)[0])
    is_curve = not first.is_fits or any(map(is_lightcurve, read_extensions(first)))
    return "read_lightcurves" if is_curve else "read_events"


def bands_for(numbers: list[float] | None, files: list[str]) -> Any:
    """`--bands` as the argument: a count, pairs or edges."""
    if numbers is None or len(numbers) == 1:
        return numbers and (int(numbers[0]) if numbers[0].is_integer() else numbers)
    repeated = len(set(numbers)) < len(numbers)
    a_file = (
        len(numbers) == 2 * len(expand_patterns(files)) > 2
        and reader_for(files) == "read_lightcurves"
    )
    if len(numbers) % 2 == 0 and (repeated or a_file):
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    return numbers


def read(args: argparse.Namespace) -> tuple[Events | LightCurves, Any]:
    """The data of `xtiming spectra`, and the bands that a pass still needs."""
    reader, bands = reader_for(args.files), bands_for(args.bands, args.files)
    options = {name: getattr(args, name) for name in _FOR_ALL if getattr(args, name) is not None}
    for_curves = {name: getattr(args, name) for name in _FOR_CURVES}
    if reader == "read_lightcurves":
        own, bands = (None, bands) if isinstance(bands, int) else (bands, None)
        gap = for_curves.pop("fill_gaps")
        curves = xt.read_lightcurves(args.files, own, **options, **for_curves)
        return curves if gap is None else curves.fill_gaps(gap), bands
    if given := [name for name, value in for_curves.items() if value is not None]:
        flag = given[0].replace("_", "-")
        raise ValueError(f"--{flag} is for light curves, and {args.files[0]} holds events.")
    return xt.read_events(args.files, **options), bands
