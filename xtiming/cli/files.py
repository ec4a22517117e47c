"""Read the files that are named on a command line."""

import argparse
from functools import partial

from xtiming._messages import warn
from xtiming._typing import BandsLike
from xtiming.events import Events, read_events
from xtiming.io.files import expand_patterns, load_file
from xtiming.io.fits import read_extensions
from xtiming.io.lightcurve_bands import OverlappingBandsError
from xtiming.io.sources import is_lightcurve
from xtiming.lightcurves import LightCurves, read_lightcurves

_SHARED_OPTIONS = ("response", "gti", "exclude", "mission", "time_column")
_LIGHT_CURVE_OPTIONS = ("rate_columns", "error_columns", "unit", "fill_gaps")


def are_lightcurves(files: list[str]) -> bool:
    """Return whether the first file holds a light curve, and not events."""
    first = load_file(expand_patterns(files)[0], may_be_text=True)
    return not first.is_fits or any(is_lightcurve(each) for each in read_extensions(first))


def parse_bands_flag(numbers: list[float] | None, files: list[str]) -> BandsLike | None:
    """Turn the numbers of `--bands` into a number of bands, (low, high) pairs, or edges."""
    if numbers is None:
        return None
    if len(numbers) == 1:
        return int(numbers[0]) if numbers[0].is_integer() else numbers
    if not files or len(numbers) % 2 == 1:
        return numbers
    has_repeats = len(set(numbers)) < len(numbers)
    n_files = len(expand_patterns(files))
    has_pair_per_file = n_files > 1 and len(numbers) == 2 * n_files and are_lightcurves(files)
    if has_repeats or has_pair_per_file:
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    return numbers


def read_data(args: argparse.Namespace) -> tuple[Events | LightCurves, BandsLike | None]:
    """Read the files of `xtiming spectra`. Also return the bands that the pass must apply."""
    bands = parse_bands_flag(args.bands, args.files)
    given = {name: value for name, value in vars(args).items() if value is not None}
    options = {name: given[name] for name in _SHARED_OPTIONS if name in given}

    if not are_lightcurves(args.files):
        for name in _LIGHT_CURVE_OPTIONS:
            if name in given:
                flag = "--" + name.replace("_", "-")
                raise ValueError(f"{flag} is for light curves, and {args.files[0]} holds events.")
        return read_events(args.files, **options), bands

    # Edges or pairs say what the curves are. A number asks to regroup them.
    regroups = isinstance(bands, int)
    read = partial(
        read_lightcurves,
        args.files,
        rate_columns=args.rate_columns,
        error_columns=args.error_columns,
        unit=args.unit,
        **options,
    )
    try:
        curves = read(bands=None if regroups else bands)  # type: ignore[arg-type]
    except OverlappingBandsError as error:
        if bands is not None or error.disjoint is None:
            raise
        warn(f"{error} Those disjoint bands are used.")
        curves = read(bands=error.disjoint)
    if args.fill_gaps is not None:
        curves = curves.fill_gaps(args.fill_gaps)
    return curves, bands if regroups else None
