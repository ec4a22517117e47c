"""Imports run one way, from what users hold down to the data. Private attributes stay private."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "xtiming"
#: A folder or file may import only from those before it.
LAYERS = [
    "data",
    "io",
    "fourier",
    "stats",
    "noise",
    "spectra",
    "export",
    "fit",
    "check",
    "simulate",
    "transfer",
    "viz",
    "_observed",
    "events",
    "lightcurves",
    "analysis",
    "simulate.__init__",
    "accessor",
    "__init__",
    "cli",
    "__main__",
]


def modules():
    """The name of each module, such as "io.fits", and its syntax tree."""
    for path in sorted(PACKAGE.rglob("*.py")):
        name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        yield name, ast.parse(path.read_text())


def module_named(dotted):
    """The module that holds a name such as "xtiming.io.fits.read_cards"."""
    parts = dotted.split(".")[1:]
    while not PACKAGE.joinpath(*parts).is_dir():
        if PACKAGE.joinpath(*parts).with_suffix(".py").exists():
            return ".".join(parts)
        parts.pop()
    return ".".join([*parts, "__init__"])


def imported_modules(node, *, skipping=()):
    """The package's modules that are imported, leaving out functions named in `skipping`."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    if isinstance(node, ast.FunctionDef) and node.name in skipping:
        return set()
    names = []
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    elif isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    found = {module_named(name) for name in names if name.split(".")[0] == "xtiming"}
    for child in ast.iter_child_nodes(node):
        found |= imported_modules(child, skipping=skipping)
    return found


def layer(module):
    name = module if module in LAYERS else module.split(".")[0]
    is_helper = name.startswith("_") and name not in LAYERS
    return -1 if is_helper else LAYERS.index(name)


def test_no_import_runs_upwards():
    """The one exception is that a result's own `figure` and `explore` methods load `viz`."""
    upwards = [
        (name, other)
        for name, tree in modules()
        for other in imported_modules(tree, skipping=("figure", "explore"))
        if layer(other) > layer(name)
    ]
    assert upwards == []


def test_no_modules_import_each_other_even_inside_functions():
    graph = {name: imported_modules(tree) for name, tree in modules()}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # this raises for a circle
    assert order.index("data.gti") < order.index("events")


def test_private_attributes_stay_private():
    # These belong to named tuples, HoloViews and IPython.
    of_libraries = ("_replace", "_asdict", "_loaded", "_repr_mimebundle_")
    reached = [
        (name, ast.unparse(node))
        for name, tree in modules()
        for node in ast.walk(tree)
        if not name.startswith(("data.", "_observed"))
        and isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith(("__", *of_libraries))
        and ast.unparse(node.value) not in ("self", "other", "super()")  # of the same class
    ]
    assert reached == []


def test_import_is_light():
    heavy = {"numba", "dask", "matplotlib", "holoviews", "bokeh", "ipywidgets", "stingray"}
    heavy |= {"regions", "astropy.modeling"}
    script = "import sys, xtiming; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not heavy & set(loaded.stdout.split())
