"""Imports follow the flow of the data, and objects keep their private attributes."""

import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "xtiming"
#: A part may import from those before it. The readers make `data`, so they come after it.
ORDER = ["data", "io", "fourier", "stats", "spectra", "fit check export simulate", "viz"]
ORDER += ["accessor", "__init__", "cli", "__main__"]
RANK = {part: rank for rank, parts in enumerate(ORDER) for part in parts.split()}
#: Methods that load a later part when they are called, and only delegate to it.
LATE = {"figure": {"viz"}, "explore": {"viz"}, "select": {"io"}, "to_xspec": {"export"}}


def modules():
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE)
        yield str(name), name.parts[0].removesuffix(".py"), ast.parse(path.read_text())


def imported_parts(node):
    """The parts of the package that are imported, but for annotations and in `LATE`."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    names = []
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    elif isinstance(node, ast.Import):
        names = [f"{alias.name}.__init__" for alias in node.names]
    parts = {name.split(".")[1] for name in names if name.startswith("xtiming.")}
    parts = parts.union(*map(imported_parts, ast.iter_child_nodes(node)))
    return parts - LATE.get(node.name, set()) if isinstance(node, ast.FunctionDef) else parts


def test_no_import_runs_against_the_flow():
    against = [
        (name, other)
        for name, part, tree in modules()
        for other in imported_parts(tree) - {part}
        if other in RANK and RANK[other] >= RANK.get(part, -1)
    ]
    assert against == []
    assert {part for _, part, _ in modules() if part[0] != "_"} <= set(RANK)


def test_private_attributes_stay_private():
    libraries = (
        "_replace",
        "_asdict",
        "_loaded",
        "_repr_mimebundle_",
    )  # named tuples, HoloViews, IPython
    reached = [
        (name, ast.unparse(node))
        for name, part, tree in modules()
        for node in ast.walk(tree)
        if part != "data"
        and isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith(("__", *libraries))
        and ast.unparse(node.value) not in ("self", "other")  # of the same class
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
