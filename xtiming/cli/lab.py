"""`xtiming lab`: write a first notebook, and open it."""

import argparse
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from xtiming._observed import unwrap
from xtiming.cli.files import are_lightcurves, parse_bands_flag
from xtiming.events import read_events
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.io.files import expand_patterns
from xtiming.io.output import unused_paths, write_files
from xtiming.lightcurves import read_lightcurves

_INTRODUCTION = (
    "# Spectral timing\n\nChoose **Run → Run All Cells**. `segment` (s) sets the lowest "
    "frequency, `dt` (s) the highest, and `bands` the edges of the channels in keV. Once you "
    "have chosen those and your times in the first dashboard, run the later cells again."
)


def run_lab(args: argparse.Namespace) -> int:
    """Write a starter notebook in the working folder, and run JupyterLab on it."""
    import nbformat
    from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

    cells = [new_markdown_cell(_INTRODUCTION)]
    cells += [new_code_cell(code) for code in _code_cells(args)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
    (path,) = unused_paths("xtiming-start", ".ipynb")
    write_files({path: lambda temporary: nbformat.write(notebook, temporary)})
    print(f"Wrote {path}.", flush=True)
    if args.write_only:
        return 0

    with subprocess.Popen([sys.executable, "-m", "jupyterlab", str(path)]) as lab:
        while True:
            try:
                return lab.wait()
            except KeyboardInterrupt:  # JupyterLab gets it too, and asks whether to stop
                continue


def _code_cells(args: argparse.Namespace) -> list[str]:
    bands = parse_bands_flag(args.bands, args.files)
    settings: dict[str, Any] = {"segment": args.segment, "dt": args.dt, "bands": bands}
    read_code = "xt.example()"
    if args.files:
        reader: Callable[..., Any] = read_events
        options = {"response": args.response}
        if are_lightcurves(args.files):
            reader = read_lightcurves
            options["bands"] = settings.pop("bands")
        options = {name: value for name, value in options.items() if value is not None}
        paths = [str(path) for path in expand_patterns(args.files)]
        data = reader(paths, **options)  # so that a bad file fails here, and not in the notebook
        settings["segment"], settings["dt"] = choose_segment_and_dt(
            unwrap(data), args.segment, args.dt
        )

        path_lines = "".join(f"    {path!a},\n" for path in paths)
        option_code = "".join(f", {name}={value!a}" for name, value in options.items())
        read_code = f"xt.{reader.__name__}([\n{path_lines}]{option_code})"

    arguments = ", ".join(
        f"{name}={value}" for name, value in settings.items() if value is not None
    )
    return [
        f"import xtiming as xt\n\ndata = {read_code}\ndata",
        f"look = data.explore({arguments})\nlook",
        "print(look.code)\nexplorer = look.matrix.xt.explore()\nexplorer",
        'print(explorer.code)\nexplorer.selected.xt.figure(["time_lag", "covariance"])',
    ]
