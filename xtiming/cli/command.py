"""Run a command, and print each of its errors and warnings as one line."""

import gc
import sys
import warnings
from collections.abc import Sequence

from xtiming.cli.advice import for_command
from xtiming.cli.arguments import argument_parser
from xtiming.cli.lab import run_lab
from xtiming.cli.spectra import run_summary

#: The usual exit status after Ctrl-C.
_INTERRUPTED = 130


def run_as_program() -> int:
    """Run the command in a process of its own, which ends afterwards.

    Python's garbage collector would spend a second on the libraries' own objects, mostly while the
    process ends. The large arrays are freed without it.

    The command has no cluster and no Dask arrays, but xarray would import their modules to look for
    them. With None in `sys.modules`, a module counts as not installed.
    """
    gc.disable()
    for unused_module in ("distributed", "dask.array"):
        sys.modules.setdefault(unused_module, None)  # type: ignore[arg-type]
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = argument_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ± and σ
    reword = for_command if args.command == "spectra" else str
    printed = set()

    def print_warning(message: Warning | str, *details: object) -> None:
        text = reword(message)
        if text not in printed:  # the summary makes two passes, which give the same warnings
            printed.add(text)
            print(f"warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():  # this restores showwarning afterwards
        warnings.showwarning = print_warning  # type: ignore[assignment]
        try:
            return run_lab(args) if args.command == "lab" else run_summary(args)
        except (ValueError, OSError, MemoryError) as error:
            print(f"xtiming: {reword(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return _INTERRUPTED
