"""Sphinx's settings. The site's source is the whole repository, so links work there and here.

sphinx-build -W -c docs . build/site
"""

import os
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import xtiming

project, author, release = "xtiming", "the xtiming developers", xtiming.__version__
copyright = f"2026, {author}"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/[1-9]*.ipynb"]
exclude_patterns = [".*", "build", "tests", "xtiming"]
root_doc, default_role, html_theme, html_title = "README", "literal", "furo", f"xtiming {release}"

myst_enable_extensions, myst_heading_anchors = ["dollarmath", "html_image"], 3
nb_execution_mode, nb_execution_timeout = "force", 300
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
# A page has no kernel, so each dashboard's picture is shown in place of its widget.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js = {}
os.environ["TQDM_DELAY"] = "inf"  # a progress bar would stay on the page as it first appeared
suppress_warnings = ["mystnb.unknown_mime_type"]  # HoloViews' own, which come with HTML

autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True
napoleon_use_param = False  # parameters that share a description then stay in one entry
html_math_renderer = "mathml"  # browsers typeset this themselves, so it needs no network
autodoc_default_options = {"members": True}

CONTENTS = {
    "Tutorials": "notebooks/?-* notebooks/??-*",
    "Manual": "docs/errors docs/files docs/time docs/noise docs/datasets docs/explorer "
    "docs/fitting docs/power docs/reverberation docs/campaigns docs/real-data docs/publishing "
    "docs/estimators docs/stingray",
    "Reference": "docs/api docs/reference docs/validation docs/performance docs/architecture",
}


def add_contents(app, name, source):
    """The README has tables for these; the sidebar needs them as trees."""
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        lines = ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages.split()]
        source[0] += "\n".join([*lines, "```", ""])


def add_index(app, error):
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def write_mathml(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(" ".join(node.astext().split()), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
