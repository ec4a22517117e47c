"""Bokeh plots inside a widget: no server, no network, and one patch per redraw.

jupyter_bokeh sends each change by itself, which is too slow. So a Canvas gathers the changes and
writes the messages itself. Their format is not public, so `can_send_patches` first tries it on the
installed Bokeh and jupyter_bokeh. If it fails, each redraw sends the whole plot again.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from bokeh import models
from bokeh.document import Document
from bokeh.resources import Resources
from jupyter_bokeh import BokehModel

#: Columns up to this length are sent as plain JSON.
_MAX_JSON_LENGTH = 300
_JSON_NAN = {"type": "number", "value": "nan"}
#: The trait in which ipywidgets counts the places where a widget is shown.
_VIEW_COUNT = "_view_count"


class _BokehWidget(BokehModel):
    def close(self) -> None:
        with suppress(KeyError):  # BokehModel expects that it is still listening to the document
            super().close()


class Canvas:
    """A `widget` that shows a Bokeh `model`. Make all changes of the model inside `redrawing`."""

    def __init__(self, model: Any) -> None:
        self.model = model
        # Both hold the latest event for each (model, attribute).
        self._unsent_events: dict[Any, Any] = {}
        self._all_events: dict[Any, Any] = {}

        self._document = Document(title="xtiming")
        self._document.add_root(model)
        self.widget = _BokehWidget(model, combine_events=True).add_class("xt-canvas")
        self._document.remove_on_change(self.widget)
        self._document.on_change(self._keep_event)

        # A new view, such as a reloaded page, starts from the first drawing and must catch up.
        if self.widget.has_trait(_VIEW_COUNT):
            self.widget.set_trait(_VIEW_COUNT, 0)
            self.widget.observe(lambda _: self._send_patch(self._all_events), _VIEW_COUNT)

    def _keep_event(self, event: Any) -> None:
        if event.setter is not self.widget:  # the browser knows its own changes
            self._unsent_events[event.model.id, event.attr] = event

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        try:
            yield
        finally:
            events = self._unsent_events
            self._unsent_events = {}
            if events and can_send_patches():
                self._all_events |= events
                self._send_patch(events)
            elif events:
                self.widget.update_from_model(self.model)
                self._document.remove_on_change(self.widget)

    def _send_patch(self, events: dict[Any, Any]) -> None:
        if events:
            for message in _patch_messages(events.values(), self._document):
                self.widget.send(message)


@cache
def can_send_patches() -> bool:
    """Return whether the installed libraries understand the messages of `_patch_messages`."""
    try:
        return _try_a_patch()
    except Exception:  # a new version may fail in any way
        return False


def _try_a_patch() -> bool:
    source = models.ColumnDataSource({"x": [0.0]}, name="source")
    document = Document()
    document.add_root(models.DataTable(source=source))
    copy = Document.from_json(document.to_json(deferred=False))
    events: list[Any] = []
    document.on_change(events.append)

    theirs: list[Any] = []
    widget = _BokehWidget(document.roots[0])
    widget.send = theirs.append
    source.name = "changed"
    widget.close()
    source.data = {"x": np.array([1.0, np.nan])}

    # jupyter_bokeh must write the first change as we do.
    ours = _patch_messages(events[:1], document)
    our_parts, their_parts = (
        [(message["msg"], json.loads(message["payload"])) for message in messages]
        for messages in (ours, theirs)
    )
    is_same_format = our_parts[1:] == their_parts[1:]

    # Bokeh must read both changes back.
    copy.apply_json_patch(json.loads(_patch_messages(events, document)[-1]["payload"]))
    column = copy.select_one({"name": "changed"}).data["x"]
    is_read_back = np.array_equal(column, [1.0, np.nan], equal_nan=True)
    return is_same_format and is_read_back and widget.has_trait(_VIEW_COUNT)


def _patch_messages(events: Iterable[Any], document: Document) -> list[dict[str, str]]:
    """Write changes as the three parts of a Bokeh message: header, metadata and content."""
    from bokeh.core.serialization import Serializer

    serializer = Serializer(references=set(document.models), deferred=False)
    header = {"msgid": "xtiming", "msgtype": "PATCH-DOC"}
    content = {"events": [_encode_event(event, serializer) for event in events]}
    payloads = [
        json.dumps(part, default=lambda buffer: str(buffer.to_base64()))
        for part in (header, {}, content)
    ]
    return [{"msg": "patch", "payload": payload} for payload in payloads]


def _encode_event(event: Any, serializer: Any) -> Any:
    if event.attr != "data":
        return serializer.encode(event)
    entries = [
        [name, _encode_column(values, serializer)] for name, values in event.model.data.items()
    ]
    data = {"type": "map", "entries": entries}
    return {"kind": "ColumnDataChanged", "model": event.model.ref, "attr": "data", "data": data}


def _encode_column(values: Any, serializer: Any) -> Any:
    """Send text and short columns as plain JSON. Bokeh's encoding would take most of a redraw."""
    if isinstance(values, list):
        return values
    if len(values) > _MAX_JSON_LENGTH or np.isinf(values).any():
        return serializer.encode(values)
    return [_JSON_NAN if value != value else value for value in values.tolist()]


_SCRIPT = """{
// HoloViews displays through Panel, which loads its own BokehJS. Panel keeps that copy apart from
// an earlier one only if their versions differ, so ours gets a version of its own.
if (window.Bokeh === undefined) {
  (function () {
    LIBRARY
  }).call(window)
  window.Bokeh = Object.create(Bokeh, {version: {value: Bokeh.version + "+xtiming"}})
}


// Two private methods of BokehJS are made quicker. If one is gone, do without that.
function speed_up(module, class_name, name, quicker) {
  try {
    const methods = Bokeh.require(module)[class_name].prototype
    const original = methods[name]
    if (!original.is_xtiming) {
      methods[name] = Object.assign(quicker(original), {is_xtiming: true})
    }
  } catch (error) {
    console.warn("xtiming: the dashboards will be slower with this BokehJS.", error)
  }
}

// jupyter_bokeh would send each of our changes back to the kernel, one message at a time. The
// kernel needs only clicks and zooms.
const is_needed = (e) => e.sync !== false && ["start", "end", undefined].includes(e.attr)
speed_up("document", "Document", "on_change", (original) => function (callback, ...rest) {
  const filtered = (event) => is_needed(event) && callback(event)
  return original.call(this, this.title?.() == "xtiming" ? filtered : callback, ...rest)
})

// BokehJS writes each style sheet again at every paint, and the browser then restyles the page.
speed_up("core/dom", "InlineStyleSheet", "_update", (original) => function (css) {
  return css === this.css ? undefined : original.apply(this, arguments)
})
}"""


@cache
def bokeh_script() -> str:
    """Return the JavaScript that a Canvas needs, with its copy of BokehJS."""
    return _SCRIPT.replace("LIBRARY", Resources(mode="inline", components=["bokeh"]).js_raw[0])
