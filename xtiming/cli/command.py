"""Run a command, and turn its errors into one line."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from xtiming.cli.advice import for_command
from xtiming.cli.arguments import argument_parser
from xtiming.cli.files import bands_for
from xtiming.cli.lab import open_lab
from xtiming.cli.spectra import demo_summary, file_summary, text_table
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
        bands = bands_for(args.bands, args.files) if args.files else args.bands
        return open_lab(args.files, args.segment, args.dt, bands, args.response, args.write_only)
    data, picture = _outputs(args)
    summary = demo_summary() if args.command == "demo" else file_summary(args)
    print(text_table(summary))
    from xtiming.viz.print.summary import summary_figure

    writers = {data: summary.spectra.to_netcdf, picture: summary_figure(summary).savefig}
    write_files(writers, overwrite=args.overwrite)  # type: ignore[arg-type]
    print(f"\nWrote {data} and {picture}.")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = argument_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ± and σ
    worded = for_command if args.command == "spectra" else str
    say = cache(lambda text: print(f"warning: {text}", file=sys.stderr))  # two passes warn alike
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: say(worded(message))
        try:
            return _run(args)
        except (ValueError, OSError, MemoryError) as error:
            print(f"xtiming: {worded(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
