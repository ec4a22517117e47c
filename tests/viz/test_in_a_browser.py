"""The explorer in JupyterLab, in Chromium, with no way out to a network."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import nbclient
import nbformat
import numpy as np
import pytest
import xarray as xr
from helpers import curves, poisson_times, source
from lab import MODEL, jupyterlab, write_notebook
from nbconvert import HTMLExporter

import xtiming as xt

pytestmark = pytest.mark.slow

EDGES = np.geomspace(0.5, 10, 25)
OPEN = "import xarray as xr, xtiming as xt\nmatrix = xr.open_dataset('matrix.nc')"


def eventually(check, seconds=60):
    deadline = time.monotonic() + seconds
    while True:
        try:
            return check()
        except AssertionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def assert_shows(lab, matrix, frequencies, rebin=1.3, nth=0, **options):
    selected = matrix.xt.spectra(frequencies=[frequencies], **options).sel(quantity="time_lag")
    subject = matrix.xt.spectra(rebin=rebin, errors="frequency", subject=(4.7, 10), **options)
    power = subject.sel(quantity="power")[["value", "error"]] * subject.frequency
    lag = subject.sel(quantity="time_lag")
    assert_panels(
        lab, {"energy lag": selected, "frequency lag": lag, "frequency power": power}, nth
    )
    eventually(lambda: np.testing.assert_array_less(100, blue_pixels(lab, "energy lag", nth)))


def blue_pixels(lab, panel, nth=0):
    """How much of a panel is painted in the colour of its first curve."""
    script = f"""([name, nth]) => {{
        const {{ctx, canvas}} = Bokeh.index.find_one(({MODEL})(name, nth)).canvas_view.primary
        const rgba = ctx.getImageData(0, 0, canvas.width || 1, canvas.height || 1).data
        return rgba.filter((red, i) => i % 4 == 0 && rgba[i + 2] - red > 100).length
    }}"""
    return lab.page.evaluate(script, [panel, nth])


def assert_panels(lab, panels, nth=0):
    def check():
        for panel, expected in panels.items():
            for column in ("value", "error"):
                found = np.array(lab.column(f"{panel} data", column, nth))
                label = lab.page.evaluate(f"({MODEL})({panel!r}, {nth}).left[0].axis_label")
                found *= {"Time lag (ms)": 1e-3, "Time lag (µs)": 1e-6}.get(label, 1)
                np.testing.assert_allclose(found, expected[column].values.ravel(), rtol=1e-12)

    eventually(check)


def press(lab, name):
    lab.page.get_by_role("button", name=name, exact=True).first.click()


def size_of(lab, panel):
    """Of a panel's frame on screen, in pixels; zero if it is hidden."""
    script = f"""(name) => {{
        const model = ({MODEL})(name, 0)
        const box = model && Bokeh.index.find_one(model)?.frame?.bbox
        return box ? [box.width, box.height] : [0, 0]
    }}"""
    return lab.page.evaluate(script, panel)


@pytest.fixture(scope="module")
def lab(chromium, matrix, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    matrix.to_netcdf(folder / "matrix.nc")
    with jupyterlab(folder, chromium, height=2600) as opened:
        yield opened


@pytest.mark.parametrize("plot_at", [0, 1])
def test_explorer_and_plots_share_a_notebook(lab, matrix, plot_at):
    cells = ["matrix.xt.explore(subject=(4.7, 10), frequencies=(4, 16))"]
    cells.insert(plot_at, "matrix.xt.spectra().xt.plot('rms', frequency=5)")
    write_notebook(lab.folder / f"plot{plot_at}.ipynb", OPEN, *cells)
    lab.run(f"plot{plot_at}.ipynb")
    lab.page.locator(".jp-Cell").nth(1 + plot_at).locator("canvas").first.wait_for()
    lab.handle("rebin").press("ArrowRight")
    assert_shows(lab, matrix, (4, 16), rebin=1.35)
    # HoloViews displays through Panel, which asks for style sheets and does without them.
    assert all(".css" in url for url in lab.outside)
    assert len(lab.errors) == len(lab.outside)


def test_explorer(lab, matrix):
    write_notebook(
        lab.folder / "two.ipynb",
        OPEN,
        "matrix.xt.explore(subject=(4.7, 10), frequencies=(0.1, 0.3))",
        "matrix.xt.explore(subject=(4.7, 10), frequencies=(4, 16))",
    )
    lab.open("two.ipynb")
    lab.page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    page, low = lab.page, (0.1, 0.3)
    page.get_by_text("Opening the explorer").first.wait_for()
    assert_shows(lab, matrix, low)

    for _ in range(6):
        lab.handle("reference").press("ArrowRight")
    options = {"reference": tuple(EDGES[[6, 24]])}
    assert_shows(lab, matrix, low, **options)
    press(lab, "Energy")
    eventually(lambda: np.testing.assert_allclose(lab.column("counts spans", "x0"), [EDGES[6]]))
    press(lab, "Overview")

    lab.drag("rebin", 200, steps=40)
    options["rebin"] = 2
    assert_shows(lab, matrix, low, **options)

    page.locator(".xt-bias_mode select").first.select_option(label="unity")
    options["bias"] = "unity"
    assert_shows(lab, matrix, low, **options)
    press(lab, "More")
    page.locator(".xt-cutoff input").first.fill("100")
    page.keyboard.press("Enter")
    options["bias"] = xt.Bias("unity", cutoff=100)
    assert_shows(lab, matrix, low, **options)

    x, y = page.evaluate(
        f"""() => {{
            const view = Bokeh.index.find_one(({MODEL})("frequency power", 0))
            const box = view.el.getBoundingClientRect()
            return [box.x + view.frame.x_scale.compute(3), box.y + view.frame.bbox.vcenter]
        }}"""
    )
    page.mouse.click(x, y)
    clicked = (62.5 / 32, 126.5 / 32)
    assert_shows(lab, matrix, clicked, **options)

    assert_shows(lab, matrix, (4, 16), nth=1)
    assert page.locator(".xt-busy").count() == 0
    assert page.evaluate(
        "[...document.querySelectorAll('.jp-OutputArea-output')]"
        ".every(output => output.scrollWidth <= output.clientWidth + 1)"
    )
    page.get_by_role("button", name="Save data").first.click()
    page.get_by_text("Saved xtiming-explorer.nc").wait_for()
    saved = xr.load_dataset(lab.folder / "xtiming-explorer.nc")
    xr.testing.assert_allclose(saved, matrix.xt.spectra(**options))

    # A reloaded page must show the present state, not the first drawing.
    page.evaluate("window.jupyterapp.commands.execute('docmanager:save')")
    page.reload()
    assert_shows(lab, matrix, clicked, **options)
    assert (lab.errors, lab.outside) == ([], [])


def test_views_typed_ranges_pins_and_themes(lab, matrix):
    write_notebook(
        lab.folder / "views.ipynb",
        OPEN,
        "matrix.xt.explore(subject=(4.7, 10), frequencies=(4, 16))",
    )
    lab.run("views.ipynb")
    page = lab.page
    assert_shows(lab, matrix, (4, 16))
    page.locator(".xt-canvas canvas:visible").first.wait_for()
    assert size_of(lab, "energy lag")[1] > 160
    assert page.locator(".xt-cutoff").is_hidden()

    page.locator(".xt-frequencies_typed input").fill("250-2000 mHz")
    page.keyboard.press("Enter")
    assert_shows(lab, matrix, (0.25, 2))
    press(lab, "Pin")
    page.get_by_text("Pinned in grey").wait_for()
    assert len(lab.column("energy lag data", "value")) == 48
    press(lab, "Unpin")

    page.locator(".xt-enlarge select").select_option(label="frequency lag")
    eventually(lambda: np.testing.assert_array_less([800, 380], size_of(lab, "frequency lag")))
    press(lab, "More")
    labels = f"""() => {{
        const plot = ({MODEL})("frequency lag", 0)
        return [plot.x_scale.type, plot.left[0].formatter.doFormat([2], {{loc: 0}})[0]]
    }}"""
    assert page.evaluate(labels) == ["LogScale", "1"]
    page.locator(".xt-symlog select").select_option(label="Linear")
    page.locator(".xt-logx select").select_option(label="Linear")
    eventually(lambda: np.testing.assert_equal(page.evaluate(labels), ["LinearScale", "2"]))
    press(lab, "Map")
    assert_panels(lab, {"map": matrix.xt.spectra().sel(quantity="phase").transpose()})
    assert size_of(lab, "frequency lag") == [0, 0]

    shade = "getComputedStyle(document.querySelector('.xt-canvas')).filter"
    for theme, wanted in (("Dark", "!="), ("Light", "==")):
        change = f"'apputils:change-theme', {{theme: 'JupyterLab {theme}'}}"
        page.evaluate(f"jupyterapp.commands.execute({change})")
        page.wait_for_function(f"{shade} {wanted} 'none'")
    assert (lab.errors, lab.outside) == ([], [])


def test_all_the_buttons_fit_in_one_row_on_a_laptop(lab):
    xt.cross_matrix(curves(), segment=8, blocks=4).to_netcdf(lab.folder / "blocks.nc")
    write_notebook(lab.folder / "row.ipynb", OPEN, "xr.open_dataset('blocks.nc').xt.explore()")
    lab.run("row.ipynb")
    lab.page.locator(".xt-canvas canvas:visible").first.wait_for()
    buttons = lab.page.locator(".xt-explorer button:visible")
    assert {"Time", "More"} < {text.strip() for text in buttons.all_inner_texts()}
    assert np.ptp([button.bounding_box()["y"] for button in buttons.all()]) < 5


def test_without_a_kernel_a_notebook_shows_the_last_picture(lab):
    write_notebook(path := lab.folder / "saved.ipynb", OPEN, "matrix.xt.explore()")
    lab.run("saved.ipynb")
    page, picture = lab.page, lab.page.get_by_alt_text("A picture of the dashboard")
    first = picture.get_attribute("src")
    eventually(lambda: np.testing.assert_equal(picture.is_hidden(), True))
    press(lab, "Map")
    eventually(lambda: np.testing.assert_equal(picture.get_attribute("src") == first, False))
    last = picture.get_attribute("src")
    page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    page.reload()
    picture.wait_for(state="visible")
    assert picture.get_attribute("src") == last
    exported, _ = HTMLExporter().from_filename(str(path))
    assert last in exported


def test_the_explorer_works_without_patches(lab, matrix):
    no_patches = (
        "from xtiming.viz.dashboards import canvas\ncanvas.can_send_patches = lambda: False"
    )
    write_notebook(
        lab.folder / "whole.ipynb",
        OPEN,
        no_patches,
        "matrix.xt.explore(subject=(4.7, 10), frequencies=(4, 16))",
    )
    lab.run("whole.ipynb")
    assert_shows(lab, matrix, (4, 16))
    lab.handle("rebin").press("ArrowRight")
    assert_shows(lab, matrix, (4, 16), rebin=1.35)
    assert (lab.errors, lab.outside) == ([], [])


@pytest.mark.parametrize("n_missed", [1, 2])
def test_a_view_that_opens_in_the_middle_of_a_patch_follows_the_later_ones(lab, matrix, n_missed):
    """A patch has three parts. The view misses the first one or two, as if it had just opened."""
    write_notebook(
        lab.folder / f"missed{n_missed}.ipynb",
        OPEN,
        "explorer = matrix.xt.explore(subject=(4.7, 10), frequencies=(4, 16))\nexplorer",
        "from xtiming.viz.dashboards.canvas import _patch_messages\n"
        "(view,) = explorer._grid.views.values()\n"
        f"for part in _patch_messages([], None, {{}})[{n_missed}:]:\n"
        "    view.canvas.widget.send(part)\n"
        "explorer.update(rebin=1.9)",
    )
    lab.open(f"missed{n_missed}.ipynb")
    run_cell = "jupyterapp.commands.execute('notebook:run-cell-and-select-next')"
    lab.page.evaluate(run_cell)
    lab.page.evaluate(run_cell)
    assert_shows(lab, matrix, (4, 16))
    lab.page.evaluate(run_cell)
    assert_shows(lab, matrix, (4, 16), rebin=1.9)
    assert lab.errors == []


def test_a_notebook_that_a_program_runs_gets_its_picture_at_once(matrix, tmp_path):
    matrix.to_netcdf(tmp_path / "matrix.nc")
    write_notebook(path := tmp_path / "batch.ipynb", OPEN, "matrix.xt.explore()")
    resources = {"metadata": {"path": tmp_path}}
    client = nbclient.NotebookClient(nbformat.read(path, 4), resources=resources)
    # The browser's driver occupies this thread's event loop. asyncio.run closes the one it makes.
    with ThreadPoolExecutor(1) as pool:
        notebook = pool.submit(asyncio.run, client.async_execute()).result()
    assert notebook.cells[1].outputs[-1].data["image/png"].startswith("iVBOR")


def drag_over(lab, panel, start, stop):
    """Drag from one place on a panel's x axis to another."""
    first, last, y = lab.page.evaluate(
        f"""([name, start, stop]) => {{
            const view = Bokeh.index.find_one(({MODEL})(name, 0))
            const box = view.el.getBoundingClientRect()
            const at = (x) => box.x + view.frame.x_scale.compute(x)
            return [at(start), at(stop), box.y + view.frame.bbox.vcenter]
        }}""",
        [panel, start, stop],
    )
    lab.page.mouse.move(first, y)
    lab.page.mouse.down()
    lab.page.mouse.move(last, y, steps=6)
    lab.page.mouse.up()


def test_a_flare_is_dragged_out_of_the_first_look(lab):
    steady = xt.simulate.events(source(), exposure=1000, dt=1 / 16, seed=0)
    flare = 400 + poisson_times(2000, 60)
    time, energy = np.r_[steady.time, flare], np.r_[steady.energy, 3.5 + 0 * flare]
    xt.simulate.write_events(xt.Events(time, energy, steady.gti), lab.folder / "flare.evt")
    cell = "import xtiming as xt\nxt.read_events('flare.evt').explore(segment=16, dt=1 / 16)"
    write_notebook(lab.folder / "look.ipynb", cell)
    lab.run("look.ipynb")
    page = lab.page
    assert max(lab.column("light curve data", "value")) > 2500
    page.locator(".xt-look canvas").first.wait_for()

    drag_over(lab, "dynamic", 700, 900)
    page.get_by_text("are dropped").wait_for()
    page.get_by_role("button", name="Undo").click()
    page.get_by_text("are dropped").wait_for(state="detached")
    drag_over(lab, "light curve", 470, 390)
    page.get_by_text("are dropped").wait_for()
    lab.handle("segment").press("ArrowLeft")
    page.get_by_text("segments of 8 s").wait_for()

    page.get_by_role("button", name="Show code").click()
    names = {"data": xt.read_events(lab.folder / "flare.evt")}
    exec(page.locator(".xt-look pre").inner_text(), names)
    np.testing.assert_allclose(names["selected"].gti, [(0, 390), (470, 1000)], atol=3)
    matrix = names["matrix"]
    power = matrix.xt.spectra(subject=(0, 99), rebin=1.05).raw_power.values.ravel()
    eventually(lambda: np.testing.assert_allclose(lab.column("power data", "value"), power))

    page.locator(".xt-drag select").select_option(label="zooms")
    drag_over(lab, "hardness", 300, 500)
    script = f"() => Math.abs(({MODEL})('dynamic', 0).x_range.start - START) < 15"
    page.wait_for_function(script.replace("START", "300"))
    page.locator(".xt-look canvas").nth(1).dblclick(force=True)
    page.wait_for_function(script.replace("START", "0"))

    page.get_by_role("button", name="Explore spectra").click()
    page.get_by_text("Working…").wait_for()
    press(lab, "Map")
    phase = matrix.xt.spectra().value.sel(quantity="phase").values.T.ravel()
    eventually(
        lambda: np.testing.assert_allclose(lab.column("map data", "value"), phase, atol=1e-12)
    )
    assert (lab.errors, lab.outside) == ([], [])


def test_fit_explorer(lab):
    cell = (
        "def model(energy, frequency, lag=0.01, slope=0.7, index=0.0):\n"
        "    return xt.transfer.hard_lag(energy, frequency, lag, slope, index)\n"
        "matrix.xt.fit_transfer(model, frequencies=[0.1, 0.3, 0.6]).explore()"
    )
    write_notebook(lab.folder / "fit.ipynb", OPEN, cell)
    lab.run("fit.ipynb")
    best = lab.column("fit model 0 data", "value")
    lab.drag("parameter_lag", 80, steps=1)

    def is_as_at_first():
        return np.allclose(lab.column("fit model 0 data", "value"), best, rtol=1e-2, atol=1e-2)

    eventually(lambda: np.testing.assert_equal(is_as_at_first(), False))
    press(lab, "Fit again")
    eventually(lambda: np.testing.assert_equal(is_as_at_first(), True))
    lab.page.wait_for_timeout(1000)  # the browser must not send the slider's old value back
    assert is_as_at_first()
    assert "only a description" in lab.page.locator(".xt-fit").inner_text()
    assert lab.errors == []
