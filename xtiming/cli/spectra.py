"""The spectra that `xtiming demo` and `xtiming spectra` compute and print."""

import argparse
from typing import Any

import numpy as np
import xarray as xr

import xtiming as xt
from xtiming.cli.files import reader_for
from xtiming.data.public import observation_of
from xtiming.fourier.guesses import first_settings
from xtiming.simulate.examples import EXAMPLE_SETTINGS
from xtiming.spectra import schema
from xtiming.stats.flags import Flag, flag_words


def demo_spectra() -> xr.Dataset:
    print(data := xt.example())
    matrix = xt.cross_matrix(data, **EXAMPLE_SETTINGS)
    return matrix.xt.spectra(frequencies=[(0.1, 1), (4, 16)])


def file_spectra(args: argparse.Namespace) -> xr.Dataset:
    events = reader_for(args.files) == "read_events"
    if events:
        data: Any = xt.read_events(args.files, response=args.response)
    else:
        data = xt.read_lightcurves(args.files, args.bands, response=args.response)
    print(data)
    segment, step = first_settings(observation_of(data), args.segment, args.dt)
    lowest, highest = 1 / segment, 0.5 / max(step, observation_of(data).info.clock or 0)
    middle = np.sqrt(lowest * highest)
    return xt.cross_spectra(
        data,
        segment=segment,
        dt=step,
        bands=args.bands if events else None,
        reference=args.reference and tuple(args.reference),
        frequencies=args.frequencies or [(lowest, middle), (middle, min(8 * middle, highest))],
        norm=args.norm,
        noise=args.noise,
    )


def shown_quantities(spectra: xr.Dataset) -> list[str]:
    """A band that is its own reference has no lag."""
    return ["time_lag", "covariance"] if spectra.sizes["channel"] > 1 else ["power", "rms"]


def text_table(spectra: xr.Dataset) -> str:
    attrs, bands, ranges = spectra.attrs, schema.bands_of(spectra), schema.ranges_of(spectra)
    lines = [
        f"\n{attrs['n_segments']} segments of {attrs['segment']:g} s, dt = {attrs['dt']:g} s: "
        f"{attrs['exposure']:g} s used, {attrs['exposure_lost']:g} s lost.",
        f"Reference {attrs['reference']}; noise: {attrs['noise']}; errors along {attrs['errors']}.",
    ]
    chosen = spectra.sel(quantity=(names := shown_quantities(spectra)))
    heads = [
        "time lag (s)" if name == "time_lag" else f"{name} ({attrs['norm']})" for name in names
    ]
    for at in range(len(ranges)):
        own = chosen.isel(frequency=at)
        lines.append(
            f"\n{ranges.low[at]:.4g}–{ranges.high[at]:.4g} Hz, N = {int(own['n_averaged'])}"
        )
        lines.append(f"{'band':>22}{heads[0]:^28}{heads[1]:^28}flag")
        rows = zip(own["value"].values, own["error"].values, own["flag"].values, strict=True)
        for channel, (values, errors, flag) in enumerate(rows):
            cells = "".join(f"{v:14.5g} ± {e:<11.3g}" for v, e in zip(values, errors, strict=True))
            lines.append(f"{bands.text(channel):>22}{cells}{flag or ''}".rstrip())
    present = np.bitwise_or.reduce(spectra["flag"].values, axis=None)
    lines += [f"Flag {int(bit)}: {flag_words(bit)}." for bit in Flag if present & bit]
    return "\n".join(lines)
