"""The examples in the README and the manual run, and the reference matches the code.

With XTIMING_WRITE_FIGURES=1, the figures that the examples save replace those in docs/figures.
"""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import curve_file, curves
from PIL import Image

import xtiming as xt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)


def assert_figures_were_saved(page):
    """Each figure must come from an example on its page, so that it can be made again."""
    shown = set(re.findall(r"figures/([\w-]+\.png)", page.read_text()))
    saved = {path.name for path in Path().glob("*.png")}
    for name in saved if os.environ.get("XTIMING_WRITE_FIGURES") else ():
        picture = Image.open(name).convert("RGB")
        picture.thumbnail((1400, 1400) if picture.width > 1200 else (760, 1400))
        picture.quantize().save(ROOT / "docs/figures" / name)
    assert shown - {"explorer.png", "first-look.png"} == saved - {"first-look.png"}
    assert all((ROOT / "docs/figures" / name).exists() for name in shown)


@pytest.fixture
def users_files(tmp_path, monkeypatch, example):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(xt, "example", lambda seed=0: example)
    source = xt.simulate.Source([3, 6, 12, 30], 20, lambda f: xt.simulate.lorentzian(f, 1))
    for seed, name in enumerate(["fpma.evt", "fpmb.evt", "latera.evt", "laterb.evt"]):
        events = xt.simulate.events(source, exposure=256, dt=1 / 16, seed=seed)
        xt.simulate.write_events(events, name, mission="NuSTAR")
    steady = xt.simulate.Source([3, 30], 20, lambda f: 0)
    background = xt.simulate.events(steady, exposure=256, dt=1, seed=4)
    xt.simulate.write_events(background, "background.evt", mission="NuSTAR")
    for name, rate in zip(["soft.lc", "hard.lc"], curves(channels=2).rate, strict=True):
        curve_file(tmp_path / name, curves().time, rate)
    grid = np.linspace(0.3, 12, 118)
    xt.simulate.write_response(100 * np.eye(117), "detector.rsp", energies=grid, channels=grid)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
@pytest.mark.filterwarnings(
    "ignore:The power at high frequencies",  # the files that stand for NuSTAR's have no dead time
    "ignore:The model is only a description",  # the pages say so
)
def test_examples_run(page, users_files):
    names = {}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), names)
    assert any(isinstance(value, xr.Dataset) for value in names.values())
    assert_figures_were_saved(page)


def test_observations_run_in_parallel(users_files):
    (script,) = re.findall(
        r"^```py\n(.*?)^```", (ROOT / "docs/campaigns.md").read_text(), re.M | re.S
    )
    Path("script.py").write_text(script + "    assert stack.exposure == 512\n")
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "script.py"], check=True, timeout=300
    )


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [h.lower().replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )


def test_reference_lists_every_public_name_with_its_arguments():
    text, accessor = (ROOT / "docs/api.md").read_text(), xr.Dataset().xt
    public = [
        (owner, name)
        for owner in (xt, xt.simulate, xt.transfer, accessor)
        for name in dir(owner)
        if name[0] != "_"
    ]
    for owner, name in public:
        if name in ("simulate", "transfer", "FitResult", "ErrorCheck", "XtimingWarning"):
            assert f"{name}`" in text
            continue
        if names := getattr(getattr(owner, name), "param_names", None):
            assert f"`{name}({', '.join(names)})`" in text
            continue
        bare = [
            parameter.replace(default=parameter.empty, annotation=parameter.empty)
            for parameter in inspect.signature(getattr(owner, name)).parameters.values()
        ]
        assert f"`{name}{inspect.Signature(bare)}`" in text
        assert getattr(owner, name).__doc__


def test_the_citation_gives_this_version():
    assert f"\nversion: {xt.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
def test_the_real_analyses_give_what_their_page_says(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("maxij1820-nicer", "1es1927-xmm"):
        (tmp_path / name).symlink_to(data / name)
    page = (ROOT / "docs/real-data.md").read_text()
    binary, agn, stack = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    with pytest.warns(xt.XtimingWarning, match="only a description"):
        exec(binary, {})
    assert r"0.5--0.62 & $3.90 \pm 0.38$" in (tmp_path / "lags.tex").read_text()
    exec(agn, names := {})
    assert (names["qpos"]["is_bound"][0], round(1000 * names["centre"], 2)) == (True, 2.21)
    assert names["spec"].value.sel(quantity="rms").round(2).values.ravel().tolist() == [0.03, 0.13]
    exec(stack, names)
    assert (names["stack"].exposure, names["stack"].exposure_lost) == (76_800, 0)
    assert_figures_were_saved(ROOT / "docs/real-data.md")
