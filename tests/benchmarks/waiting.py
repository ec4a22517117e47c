"""What a user waits for: the dashboards, the command and spectra per block."""

import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from workloads import WORKLOADS, Workload, once, report, timed, timed_in_turns

import xtiming as xt
from xtiming._observed import unwrap
from xtiming.check.first_look import make_first_look

sys.path.append(str(Path(__file__).parents[1]))
from lab import jupyterlab, write_notebook

#: The yardstick for the dashboards: four panels of points with error bars.
PLAIN_PANELS = """
import holoviews as hv
import numpy as np

def plain_panels():
    x = np.arange(1.0, 25)
    panels = [hv.Scatter((x, x**k)) * hv.ErrorBars((x, x**k, x)) for k in range(4)]
    return hv.Layout(panels).cols(2).opts(shared_axes=False)
"""
EXAMPLE_OPTIONS = {"segment": 32, "dt": 1 / 128, "bands": np.geomspace(0.5, 10, 25)}
SLIDERS = ("reference", "subject", "frequencies", "rebin")


def opening(folder):
    import holoviews as hv

    hv.extension("bokeh")
    names = {}
    exec(PLAIN_PANELS, names)
    events = xt.example()
    matrix = xt.cross_matrix(events, **EXAMPLE_OPTIONS)
    plain, explorer, look, computing = timed_in_turns(
        lambda: hv.render(names["plain_panels"]()),
        matrix.xt.explore,
        events.explore,
        partial(make_first_look, unwrap(events), segment=None, dt=None, bands=None),
    )
    report("A second explorer / four plain panels", explorer, plain, "at most 2")
    report("A second first look, less computing / the same", look - computing, plain, "at most 2")


def seconds_to_four_plots(lab, name, cell):
    """Start a new kernel, read the matrix, and time the next cell until its plots are painted."""
    first_cell = "import xarray, xtiming\nmatrix = xarray.load_dataset('matrix.nc')"
    write_notebook(lab.folder / name, first_cell, cell)
    lab.open(name)
    run_cell = "void jupyterapp.commands.execute('notebook:run-cell-and-select-next')"
    lab.page.evaluate(run_cell)
    lab.page.get_by_text("[1]:").wait_for()
    began = time.perf_counter()
    lab.page.evaluate(run_cell)
    lab.page.wait_for_function(
        """() => window.Bokeh?.index && [...Bokeh.index.query((view) => view.frame && view.canvas)]
            .filter((plot) => plot.has_finished() && plot.frame.bbox.width > 0).length >= 4""",
        polling=50,
    )
    seconds = time.perf_counter() - began
    lab.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    return seconds


def first_explorer(folder):
    xt.cross_matrix(xt.example(), **EXAMPLE_OPTIONS).to_netcdf(folder / "matrix.nc")
    cells = {
        "ours": "matrix.xt.explore()",
        "plain": f"{PLAIN_PANELS}\nhv.extension('bokeh', inline=True)\nplain_panels()",
    }
    seconds = {name: [] for name in cells}
    with jupyterlab(folder, shutil.which("chromium"), height=1200) as lab:
        for repeat in range(4):
            for name, cell in cells.items():
                seconds[name].append(seconds_to_four_plots(lab, f"{name}{repeat}.ipynb", cell))
    ours, plain = np.median(list(seconds.values()), axis=1)
    report("The first explorer in Chromium / plain panels", ours, plain, "at most 0.9")


def command(folder):
    xt.simulate.write_events(xt.example(), folder / "example.evt")
    imports = "import xarray, astropy.io.fits, astropy.table, numba, scipy.stats, matplotlib.figure"
    run = partial(subprocess.run, cwd=folder, capture_output=True, check=True)
    seconds = timed_in_turns(
        partial(run, [sys.executable, "-m", "xtiming", "spectra", "example.evt"]),
        partial(run, [sys.executable, "-c", imports]),
        repeats=6,
    )
    report("xtiming spectra / importing its libraries", *seconds, "at most 1.8")


def per_block(folder):
    load = Workload(channels=4, segments=5000, segment=8, dt=1 / 32, n_events=5_000_000)
    make_matrix = partial(xt.cross_matrix, load.events(), **load.options, blocks="segment")
    matrix = make_matrix()
    for name, options in {"one range": {"frequencies": (0.5, 8)}, "14 bins": {}}.items():
        seconds = timed(partial(matrix.xt.spectra, per_block=True, **options), make_matrix)
        report(f"Spectra of 5,000 blocks in {name} / their pass", *seconds, "at most 2")


def explorer(folder):
    A = WORKLOADS["A"]
    source = xt.simulate.Source(A.bands, 40, lambda f: xt.simulate.lorentzian(f, 1))
    curves = xt.simulate.lightcurves(source, exposure=A.exposure, dt=A.dt, seed=0)
    matrix = xt.cross_matrix(curves, segment=A.segment)
    controls = matrix.xt.explore().controls
    moves = {
        "reference": ("index", [(k, 64) for k in range(1, 17)]),
        "rebin": ("value", np.linspace(1.05, 1.8, 16)),
    }
    moves["max_steps"] = "value", range(1, 17)
    for name, (trait, values) in moves.items():
        seconds = np.median([once(setattr, controls[name], trait, value) for value in values])
        print(
            f"Explorer, 64 channels, kernel time to change {name}: {1000 * seconds:.0f} ms (under "
            "100)"
        )
    matrices = {
        "the example": xt.cross_matrix(xt.example(), **EXAMPLE_OPTIONS),
        "64 channels": matrix,
        "a faint AGN": faint_agn_matrix(),
    }
    with jupyterlab(folder, shutil.which("chromium"), height=900) as lab:
        for name, each in matrices.items():
            each.to_netcdf(folder / f"{name}.nc")
            time_changes_on_screen(lab, name, "overview", SLIDERS)
        for view in ("energy", "frequency", "map"):
            time_changes_on_screen(lab, "64 channels", view, ["reference"])


def faint_agn_matrix():
    """With so few averages and counts, the panels need confidence intervals and upper limits."""
    bands = np.geomspace(0.3, 10, 13)
    source = xt.simulate.Source(bands, 0.3, lambda f: xt.simulate.lorentzian(f, 5e-4))
    curves = xt.simulate.lightcurves(source, exposure=25_600, dt=20, seed=0)
    return xt.cross_matrix(curves, segment=5120)


#: JavaScript that lists in `changes` the milliseconds from each key to the last frame that it
#: causes, and in `redraws` those from the latest move of the mouse to each frame of the last panel.
WATCH = """() => {
    window.changes = []
    window.redraws = []
    let moved = 0
    document.addEventListener("mousemove", () => moved = performance.now(), true)
    document.addEventListener("keydown", () => {
        moved = performance.now()
        changes.push(null)
    }, true)

    // A timeout runs when the browser has finished the frame.
    const after_paint = (plot, action) => plot.repainted.connect(() => setTimeout(action))
    const plots = [...Bokeh.index.query((view) => view.frame && view.canvas)]
    for (const plot of plots) {
        after_paint(plot, () => changes[changes.length - 1] = performance.now() - moved)
    }
    after_paint(plots.at(-1), () => redraws.push(performance.now() - moved))
}"""


def time_changes_on_screen(lab, name, view, sliders):
    """Move each slider with the keyboard, and then drag the lower edge of the reference."""
    cell = f"import xarray, xtiming\nxarray.open_dataset('{name}.nc').xt.explore(view='{view}')"
    write_notebook(lab.folder / f"{name} {view}.ipynb", cell)
    lab.run(f"{name} {view}.ipynb")
    lab.page.locator(".xt-canvas canvas:visible").first.wait_for()
    time.sleep(6)  # for its picture to be drawn
    lab.page.evaluate(WATCH)

    for slider in sliders:
        lab.handle(slider).focus()
        for key in (["ArrowRight"] * 10 + ["ArrowLeft"] * 10) * 2:
            lab.page.keyboard.press(key)
            time.sleep(0.5)  # to poll the page would take processor time from it
        # A key changes nothing if the handle cannot go further.
        changes = [each for each in lab.page.evaluate("changes.splice(0)") if each is not None]
        low, median, high = np.percentile(changes, [10, 50, 90])
        print(
            f"Explorer, {name}, {view}, change of {slider} to screen: median {median:.0f} ms "
            f"(under 100); 80% of {len(changes)} changes take {low:.0f} to {high:.0f} ms"
        )

    lab.page.evaluate("redraws.splice(0)")
    lab.drag("reference", 60, steps=60)
    time.sleep(2)
    redraws = lab.page.evaluate("redraws")
    print(f"A drag of 60 moves: {len(redraws)} redraws, the last {redraws[-1]:.0f} ms after it")
    lab.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
