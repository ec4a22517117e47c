"""A Canvas sends patches if it can, and whole plots if a library has changed."""

import json

import numpy as np
import pytest
from bokeh import models, plotting
from bokeh.document import Document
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


def test_a_change_of_scale_arrives_without_a_search_for_new_models(monkeypatch):
    figure = plotting.figure()
    log_scale = models.LogScale()
    figure.js_on_event("tap", models.CustomJS(args={"spare": log_scale}, code=""))
    shown = canvas.Canvas(figure)
    copy = Document.from_json(figure.document.to_json(deferred=False))
    messages = []
    shown.widget.send = messages.append
    searches = []
    monkeypatch.setattr(figure.document.models, "recompute", lambda: searches.append(1))
    with shown.redrawing():
        figure.y_scale = log_scale
    copy.apply_json_patch(json.loads(messages[-1]["payload"]))
    assert copy.roots[0].y_scale.id == log_scale.id
    assert searches == []


@pytest.mark.parametrize("length", [0, 5, 1000])
def test_columns_arrive_as_they_were_sent(length):
    figure = plotting.figure()
    source = figure.scatter([1.0], [2.0]).data_source
    shown = canvas.Canvas(figure)
    copy = Document.from_json(figure.document.to_json(deferred=False))
    messages = []
    shown.widget.send = messages.append
    columns = {
        "x": np.arange(2 * length)[::2],
        "y": np.resize([np.pi, np.nan, np.inf, -np.inf, 1e-300], length),
    }
    with shown.redrawing():
        source.data = columns
    copy.apply_json_patch(json.loads(messages[-1]["payload"]))
    np.testing.assert_equal(dict(copy.get_model_by_id(source.id).data), columns)


@pytest.mark.parametrize(
    ("owner", "name", "changed"),
    [
        (BokehModel, "_document_patched", lambda self, event: self.send({"new": "format"})),
        (canvas, "_NEEDS_GZIP", not canvas._NEEDS_GZIP),
        (canvas, "_VIEW_COUNT", "_no_longer_there"),
    ],
)
def test_after_a_change_in_a_library_whole_plots_are_sent(monkeypatch, owner, name, changed):
    monkeypatch.setattr(owner, name, changed)
    messages, whole_plot = redraw_twice()
    assert messages == []
    assert "'third'" in whole_plot
