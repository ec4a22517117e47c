"""The command's flags."""

import argparse
from typing import Any, get_args

import xtiming as xt
from xtiming._typing import Norm
from xtiming.noise.models import NoiseName


def _number(text: str) -> float:
    """A decimal, or a fraction such as 1/128."""
    top, _, bottom = text.partition("/")
    try:
        return float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is no number; write 0.5 or 1/128") from None


def _dead_time(text: str) -> float | str:
    return text.lower() if text.lower() in ("nustar", "rxte") else _number(text)


def _column(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="xtiming", description="X-ray spectral timing.")
    parser.add_argument("--version", action="version", version=xt.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="a one-page summary of a simulated black hole")
    spectra = commands.add_parser("spectra", help="a one-page summary of your files")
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
        add(
            "--bands",
            type=_number,
            nargs="+",
            metavar="KEV",
            help="band edges, or LOW HIGH for each light-curve file; or a number of bands",
        )
        add("--response", metavar="FILE", help="RMF or RSP that gives the channels' energies")
    add = spectra.add_argument
    pair: dict[str, Any] = {"type": _number, "nargs": 2, "metavar": ("LOW", "HIGH")}
    add("--reference", **pair, help="reference band in keV (default: all)")
    add(
        "--frequencies",
        **pair,
        action="append",
        help="a range in Hz; may be repeated (default: where there is most to see)",
    )
    add("--norm", choices=get_args(Norm), default="frac")
    noise = spectra.add_mutually_exclusive_group().add_argument
    noise("--noise", choices=get_args(NoiseName), default="auto")
    noise("--dead-time", type=_dead_time, metavar="TAU", help="seconds an event, or nustar or rxte")
    noise("--fitted-noise", **pair, help="measure the noise in this range of Hz")
    add("--detectors", type=int, metavar="N", help="those that have a dead time of their own")
    add("--paralysable", action="store_true", help="an event in the dead time extends it")
    add("--detrend", nargs="?", const="ends", choices=["ends"], help="against leakage of red noise")
    add(
        "--fill-gaps", type=_number, metavar="S", help="bridge a light curve's gaps up to this long"
    )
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
    add("--unit", choices=("count", "count/s"), help="of a light curve that does not say")
    for command in (demo, spectra):
        command.add_argument("--output", metavar="NAME", help="write NAME.nc and NAME.pdf")
        command.add_argument("--overwrite", action="store_true", help="replace those if they exist")
    lab.add_argument("--write-only", action="store_true", help="do not start JupyterLab")
    return parser
