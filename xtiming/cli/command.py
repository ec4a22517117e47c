"""Run a command, and turn its errors into one line."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from xtiming.cli.arguments import argument_parser
from xtiming.cli.lab import open_lab
from xtiming.cli.spectra import demo_spectra, file_spectra, shown_quantities, text_table
from xtiming.io.output import refuse_existing, unused_paths, write_files


def _outputs(args: argparse.Namespace) -> list[Path]:
    stem, suffixes = args.output or f"xtiming-{args.command}", (".nc", ".pdf")
    if args.output is None and not args.overwrite:
        return unused_paths(stem, *suffixes)
    paths = [Path(stem.removesuffix(".nc") + suffix) for suffix in suffixes]
    if not args.overwrite:
        refuse_existing(paths, "pass --overwrite")
    return paths


def _run(args: argparse.Namespace) -> int:
    if args.command == "lab":
        return open_lab(
            args.files, args.segment, args.dt, args.bands, args.response, args.write_only
        )
    data, picture = _outputs(args)
    spectra = demo_spectra() if args.command == "demo" else file_spectra(args)
    print(text_table(spectra))
    first = spectra.isel(frequency=slice(6))
    figure = first.xt.figure(shown_quantities(spectra))
    write_files({data: spectra.to_netcdf, picture: figure.savefig}, overwrite=args.overwrite)
    print(f"\nWrote {data} and {picture}.")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = argument_parser().parse_args(argv)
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
