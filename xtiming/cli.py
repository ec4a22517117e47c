"""The `xtiming` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xtiming as xt
from xtiming.fourier.segments import DEFAULT_BINS
from xtiming.io.output import refuse_existing, unused_paths, write_files
from xtiming.simulate.examples import EXAMPLE_SETTINGS
from xtiming.spectra import schema
from xtiming.spectra.noise import NOISE_NAMES
from xtiming.starter import default_segment, open_lab, reader_for
from xtiming.stats.flags import Flag, flag_words
from xtiming.stats.moments import NORMS


def _number(text: str) -> float:
    """A decimal, or a fraction such as 1/128."""
    top, _, bottom = text.partition("/")
    try:
        return float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is no number; write 0.5 or 1/128") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="xtiming", description="X-ray spectral timing.")
    parser.add_argument("--version", action="version", version=xt.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="lag and covariance spectra of a simulated black hole")
    spectra = commands.add_parser("spectra", help="lag and covariance spectra of your files")
    lab = commands.add_parser("lab", help="write a starter notebook and open it in JupyterLab")
    files = "event files of simultaneous detectors, or the light curves of one observation"
    spectra.add_argument("files", nargs="+", metavar="FILE", help=files)
    lab.add_argument("files", nargs="*", metavar="FILE", help=f"{files} (default: the example)")
    for command in (spectra, lab):
        add = command.add_argument
        add(
            "--segment", type=_number, metavar="S", help="seconds (default: to suit the good times)"
        )
        add("--dt", type=_number, metavar="S", help="time bin in seconds, such as 1/128")
        add("--bands", type=_number, nargs="+", metavar="KEV", help="band edges")
        add("--response", metavar="FILE", help="RMF or RSP that gives the channels' energies")
    add = spectra.add_argument
    pair: dict[str, Any] = {"type": _number, "nargs": 2, "metavar": ("LOW", "HIGH")}
    add("--reference", **pair, help="reference band in keV (default: all)")
    add("--frequencies", **pair, action="append", help="a range in Hz; may be repeated")
    add("--norm", choices=NORMS, default="frac")
    add("--noise", choices=NOISE_NAMES, default="auto")
    for command in (demo, spectra):
        command.add_argument("--output", metavar="NAME", help="write NAME.nc and NAME.pdf")
        command.add_argument("--overwrite", action="store_true", help="replace those if they exist")
    lab.add_argument("--write-only", action="store_true", help="do not start JupyterLab")
    return parser


def _outputs(args: argparse.Namespace) -> list[Path]:
    stem, suffixes = args.output or f"xtiming-{args.command}", (".nc", ".pdf")
    if args.output is None and not args.overwrite:
        return unused_paths(stem, *suffixes)
    paths = [Path(stem.removesuffix(".nc") + suffix) for suffix in suffixes]
    if not args.overwrite:
        refuse_existing(paths, "pass --overwrite")
    return paths


def _demo() -> xr.Dataset:
    print(data := xt.example())
    matrix = xt.cross_matrix(data, **EXAMPLE_SETTINGS)
    return matrix.xt.spectra(frequencies=[(0.1, 1), (4, 16)])


def _spectra(args: argparse.Namespace) -> xr.Dataset:
    events = reader_for(args.files) == "read_events"
    if events:
        data: Any = xt.read_events(args.files, response=args.response)
    else:
        data = xt.read_lightcurves(args.files, args.bands, response=args.response)
    print(data)
    segment = args.segment if args.segment is not None else default_segment(data)
    lowest = 1 / segment if segment > 0 else 1
    step = args.dt or (segment / DEFAULT_BINS if events else data.dt)
    highest = 0.5 / max(step, data._info.clock or 0)
    middle = np.sqrt(lowest * highest)
    return xt.cross_spectra(
        data,
        segment=segment,
        dt=args.dt,
        bands=args.bands if events else None,
        reference=args.reference and tuple(args.reference),
        frequencies=args.frequencies or [(lowest, middle), (middle, min(8 * middle, highest))],
        norm=args.norm,
        noise=args.noise,
    )


def _table(spectra: xr.Dataset) -> str:
    attrs, bands, ranges = spectra.attrs, schema.bands_of(spectra), schema.ranges_of(spectra)
    lines = [
        f"\n{attrs['n_segments']} segments of {attrs['segment']:g} s, dt = {attrs['dt']:g} s: "
        f"{attrs['exposure']:g} s used, {attrs['exposure_lost']:g} s lost.",
        f"Reference {attrs['reference']}; noise: {attrs['noise']}; errors along energy.",
    ]
    chosen = spectra.sel(quantity=["time_lag", "covariance"])
    for at in range(len(ranges)):
        own = chosen.isel(frequency=at)
        lines.append(
            f"\n{ranges.low[at]:.4g}–{ranges.high[at]:.4g} Hz, N = {int(own['n_averaged'])}"
        )
        covariance = f"covariance ({attrs['norm']})"
        lines.append(f"{'band':>22}{'time lag (s)':^28}{covariance:^28}flag")
        rows = zip(own["value"].values, own["error"].values, own["flag"].values, strict=True)
        for channel, (values, errors, flag) in enumerate(rows):
            cells = "".join(f"{v:14.5g} ± {e:<11.3g}" for v, e in zip(values, errors, strict=True))
            lines.append(f"{bands.text(channel):>22}{cells}{flag or ''}".rstrip())
    present = np.bitwise_or.reduce(spectra["flag"].values, axis=None)
    lines += [f"Flag {int(bit)}: {flag_words(bit)}." for bit in Flag if present & bit]
    return "\n".join(lines)


def _run(args: argparse.Namespace) -> int:
    if args.command == "lab":
        return open_lab(
            args.files, args.segment, args.dt, args.bands, args.response, args.write_only
        )
    data, picture = _outputs(args)
    spectra = _demo() if args.command == "demo" else _spectra(args)
    print(_table(spectra))
    first = spectra.isel(frequency=slice(6))
    figure = first.xt.figure(["phase", "covariance"], frequency=first["frequency"].values.tolist())
    write_files({data: spectra.to_netcdf, picture: figure.savefig}, overwrite=args.overwrite)
    print(f"\nWrote {data} and {picture}.")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ± and σ
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            return _run(args)
        except (ValueError, OSError, MemoryError) as error:
            print(f"xtiming: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
