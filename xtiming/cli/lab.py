"""`xtiming lab`: write a first notebook, and open it."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import xtiming as xt
from xtiming._observed import unwrap
from xtiming.cli.files import reader_for
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.io.files import expand_patterns
from xtiming.io.output import unused_paths, write_files


def _cells(files: list[str], segment: Any, dt: Any, bands: Any, response: str | None) -> list[str]:
    read, settings = "xt.example()", {"segment": segment, "dt": dt, "bands": bands}
    if files:
        reader, names = reader_for(files), [str(path) for path in expand_patterns(files)]
        options = {"response": response}
        if reader == "read_lightcurves":
            options["bands"] = settings.pop("bands")
        options = {key: value for key, value in options.items() if value is not None}
        data = getattr(xt, reader)(names, **options)  # a bad file fails here, not in the notebook
        listing = "".join(f"    {name!a},\n" for name in names)
        read = f"xt.{reader}([\n{listing}]{''.join(f', {k}={v!a}' for k, v in options.items())})"
        settings["segment"], settings["dt"] = choose_segment_and_dt(unwrap(data), segment, dt)
    given = ", ".join(f"{key}={value}" for key, value in settings.items() if value is not None)
    return [
        f"import xtiming as xt\n\ndata = {read}\ndata",
        f"look = data.explore({given})\nlook",
        "print(look.code)\nexplorer = look.matrix.xt.explore()\nexplorer",
        'print(explorer.code)\nexplorer.selected.xt.figure(["time_lag", "covariance"])',
    ]


def open_lab(
    files: list[str], segment: Any, dt: Any, bands: Any, response: str | None, write_only: bool
) -> int:
    """Write a starter notebook in the working folder, and run JupyterLab on it."""
    import nbformat
    from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

    introduction = (
        "# Spectral timing\n\nChoose **Run → Run All Cells**. `segment` (s) sets the lowest "
        "frequency, `dt` (s) the highest, and `bands` the edges of the channels in keV. Once you "
        "have chosen those and your times in the first dashboard, run the later cells again."
    )
    code = map(new_code_cell, _cells(files, segment, dt, bands, response))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(
        cells=[new_markdown_cell(introduction), *code], metadata={"kernelspec": kernel}
    )
    (path,) = unused_paths("xtiming-start", ".ipynb")

    def write(scratch: Path) -> None:
        nbformat.write(notebook, scratch)

    write_files({path: write})
    print(f"Wrote {path}.", flush=True)
    if write_only:
        return 0
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", str(path)]) as lab:
        while True:
            try:
                return lab.wait()
            except KeyboardInterrupt:  # JupyterLab got it too, and asks whether to stop
                continue
