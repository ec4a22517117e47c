"""The command's flags."""

import argparse
from typing import get_args

from xtiming._typing import Norm
from xtiming._version import __version__
from xtiming.noise.models import NoiseName


def argument_parser() -> argparse.ArgumentParser:
    """Return the parser of `xtiming demo`, `xtiming spectra` and `xtiming lab`."""
    parser = argparse.ArgumentParser(prog="xtiming", description="X-ray spectral timing.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    files_help = "event files of simultaneous detectors, or the light curves of one observation"

    demo = commands.add_parser("demo", help="a one-page summary of a simulated black hole")
    _add_output_flags(demo)

    spectra = commands.add_parser("spectra", help="a one-page summary of your files")
    spectra.add_argument("files", nargs="+", metavar="FILE", help=files_help)
    _add_binning_flags(spectra)
    _add_spectra_flags(spectra)
    _add_noise_flags(spectra)
    _add_reading_flags(spectra)
    _add_output_flags(spectra)

    lab = commands.add_parser("lab", help="write a starter notebook and open it in JupyterLab")
    lab.add_argument(
        "files", nargs="*", metavar="FILE", help=f"{files_help} (default: the example)"
    )
    _add_binning_flags(lab)
    lab.add_argument("--write-only", action="store_true", help="do not start JupyterLab")
    return parser


def _add_binning_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--segment", type=_number, metavar="S", help="seconds (default: to suit the good times)")
    add("--dt", type=_number, metavar="S", help="time bin in seconds, such as 1/128")
    add(
        "--bands",
        type=_number,
        nargs="+",
        metavar="KEV",
        help="band edges, or LOW HIGH for each light-curve file; or a number of bands",
    )
    add("--response", metavar="FILE", help="RMF or RSP that gives the channels' energies")


def _add_spectra_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--reference",
        type=_number,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="reference band in keV (default: all)",
    )
    add(
        "--frequencies",
        type=_number,
        nargs=2,
        metavar=("LOW", "HIGH"),
        action="append",
        help="a range in Hz; may be repeated (default: those with a QPO, a signal or a lag)",
    )
    add(
        "--norm",
        choices=get_args(Norm),
        help="frac by default, or abs if a mean rate is not above zero",
    )
    add("--detrend", nargs="?", const="ends", choices=["ends"], help="reduce leakage of red noise")


def _add_noise_flags(parser: argparse.ArgumentParser) -> None:
    add_exclusive = parser.add_mutually_exclusive_group().add_argument
    add_exclusive("--noise", choices=get_args(NoiseName), default="auto")
    add_exclusive(
        "--dead-time", type=_dead_time, metavar="TAU", help="seconds per event, or nustar or rxte"
    )
    add_exclusive(
        "--fitted-noise",
        type=_number,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="measure the noise in this range, in Hz",
    )
    add = parser.add_argument
    add("--detectors", type=int, metavar="N", help="the number of independent detectors")
    add("--paralysable", action="store_true", help="an event in the dead time extends it")


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fill-gaps", type=_number, metavar="S", help="fill a light curve's gaps up to this long")
    add(
        "--exclude",
        type=_number,
        nargs=2,
        metavar=("START", "STOP"),
        action="append",
        help="times to drop",
    )
    add("--gti", metavar="FILE", help="good times to keep")
    add("--mission", help="overrides the header")
    add("--time-column", type=_column, metavar="NAME")
    add("--rate-columns", type=_column, nargs="+", metavar="NAME", help="or positions from 0")
    add("--error-columns", type=_column, nargs="*", metavar="NAME", help="or positions from 0")
    add("--unit", choices=("count", "count/s"), help="for a light curve that gives no unit")


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", metavar="NAME", help="write NAME.nc and NAME.pdf")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace those files if they exist"
    )


def _number(text: str) -> float:
    """Read a decimal, or a fraction such as 1/128."""
    numerator, _, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number; write 0.5 or 1/128") from None


def _dead_time(text: str) -> float | str:
    return text.lower() if text.lower() in ("nustar", "rxte") else _number(text)


def _column(text: str) -> int | str:
    return int(text) if text.isdigit() else text
