"""A Canvas sends patches if it can, and whole plots if a library has changed."""

import json

import numpy as np
import pytest
from bokeh import plotting
from jupyter_bokeh import BokehModel

from xtiming.viz.dashboards import canvas


@pytest.fixture(autouse=True)
def check_again():
    canvas.can_send_patches.cache_clear()
    yield
    canvas.can_send_patches.cache_clear()


def redraw_twice():
    """Return the messages that were sent, and the whole plot that the widget holds."""
    figure = plotting.figure(title="first")
    source = figure.scatter([1.0], [2.0]).data_source
    shown = canvas.Canvas(figure)
    messages = []
    shown.widget.send = messages.append
    for title in ("second", "third"):
        with shown.redrawing():
            figure.title.text = title
            source.data = {"x": np.array([3.0]), "y": np.array([np.nan])}
    return messages, str(shown.widget.render_bundle)


def test_the_installed_libraries_take_one_patch_per_redraw():
    messages, whole_plot = redraw_twice()
    assert len(messages) == 6
    assert json.loads(messages[-1]["payload"])["events"][0]["new"] == "third"
    assert "'first'" in whole_plot


def test_only_new_columns_are_sent_until_a_new_view_needs_them_all():
    figure = plotting.figure()
    source = figure.scatter([1.0], [2.0]).data_source
    shown = canvas.Canvas(figure)
    messages = []
    shown.widget.send = messages.append

    def last_columns():
        (event,) = json.loads(messages[-1]["payload"])["events"]
        return event["cols"]

    for y in (3.0, 4.0):
        with shown.redrawing():
            source.data["y"] = np.array([y])
    assert last_columns() == ["y"]
    shown.widget._view_count += 1
    assert last_columns() == ["x", "y"]


@pytest.mark.parametrize(
    ("owner", "name", "changed"),
    [
        (BokehModel, "_document_patched", lambda self, event: self.send({"new": "format"})),
        (canvas, "_JSON_NAN", {"type": "no longer known"}),
        (canvas, "_VIEW_COUNT", "_no_longer_there"),
    ],
)
def test_after_a_change_in_a_library_whole_plots_are_sent(monkeypatch, owner, name, changed):
    monkeypatch.setattr(owner, name, changed)
    messages, whole_plot = redraw_twice()
    assert messages == []
    assert "'third'" in whole_plot
