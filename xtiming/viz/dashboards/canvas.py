"""Bokeh plots inside a widget: no server, no network, and one message per redraw."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from bokeh.core.serialization import Serializer
from bokeh.document import Document
from bokeh.resources import Resources
from jupyter_bokeh import BokehModel

#: Columns up to this length are sent as plain JSON.
_MAX_JSON_LENGTH = 300
_JSON_NAN = {"type": "number", "value": "nan"}


class Canvas(BokehModel):
    """A `BokehModel` that sends all the changes made inside `redrawing` as one message."""

    def __init__(self, model: Any) -> None:
        # Both hold the latest event for each (model, attribute).
        self._unsent_events: dict[Any, Any] = {}
        self._all_events: dict[Any, Any] = {}
        Document(title="xtiming").add_root(model)
        super().__init__(model, combine_events=True, _view_count=0)
        self.layout.width = "100%"
        self.add_class("xt-canvas")
        # A new view, such as a reloaded page, starts from the first drawing and must catch up.
        self.observe(lambda change: self._send_events(self._all_events), "_view_count")

    def _document_patched(self, event: Any) -> None:
        if event.setter is not self:
            self._unsent_events[event.model.id, event.attr] = event

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        try:
            yield
        finally:
            events = self._unsent_events
            self._unsent_events = {}
            self._all_events |= events
            self._send_events(events)

    def _send_events(self, events: dict[Any, Any]) -> None:
        if not events:
            return
        serializer = Serializer(references=set(self._document.models), deferred=False)
        header = {"msgid": "xtiming", "msgtype": "PATCH-DOC"}
        content = {"events": [_encode_event(event, serializer) for event in events.values()]}
        for part in (header, {}, content):
            payload = json.dumps(part, default=lambda buffer: str(buffer.to_base64()))
            self.send({"msg": "patch", "payload": payload})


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


_SCRIPT = """
// HoloViews displays through Panel, which loads its own BokehJS. Panel keeps that copy apart from
// an earlier one only if their versions differ, so ours gets a version of its own.
if (window.Bokeh === undefined) {
  (function () {
    LIBRARY
  }).call(window)
  window.Bokeh = Object.create(Bokeh, {version: {value: Bokeh.version + "+xtiming"}})
}

// jupyter_bokeh would send each of our changes back to the kernel, one message at a time. The
// kernel needs only clicks and zooms.
const documents = Bokeh.require("document").Document.prototype
if (!documents.xtiming) {
  const on_change = documents.xtiming = documents.on_change
  const is_needed = (event) => event.sync && ["start", "end", undefined].includes(event.attr)
  documents.on_change = function (callback, ...rest) {
    const is_ours = this.title() == "xtiming"
    return on_change.call(this, is_ours ? (e) => is_needed(e) && callback(e) : callback, ...rest)
  }
}
"""


@cache
def bokeh_script() -> str:
    """Return the JavaScript that a Canvas needs, with its copy of BokehJS."""
    return _SCRIPT.replace("LIBRARY", Resources(mode="inline", components=["bokeh"]).js_raw[0])
