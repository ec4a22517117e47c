"""Bokeh plots inside a widget: no server, no network, and one message for each redraw."""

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

_SHORT = 300
_NAN = {"type": "number", "value": "nan"}


class Canvas(BokehModel):
    """A `BokehModel` that sends the changes made inside `redrawing` together."""

    def __init__(self, model: Any) -> None:
        self._pending: dict[Any, Any] = {}
        self._history: dict[Any, Any] = {}
        Document(title="xtiming").add_root(model)
        super().__init__(model, combine_events=True, _view_count=0)
        self.layout.width = "100%"
        self.add_class("xt-canvas")
        # A new view (the page reloaded, or a second display) starts from the first drawing.
        self.observe(lambda change: self._send_events(self._history), "_view_count")

    def _document_patched(self, event: Any) -> None:
        if event.setter is not self:
            self._pending[event.model.id, event.attr] = event

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        try:
            yield
        finally:
            events, self._pending = self._pending, {}
            self._history |= events
            self._send_events(events)

    def _send_events(self, events: dict[Any, Any]) -> None:
        if not events:
            return
        serializer = Serializer(references=set(self._document.models), deferred=False)
        content = {"events": [_encoded(event, serializer) for event in events.values()]}
        for part in ({"msgid": "xtiming", "msgtype": "PATCH-DOC"}, {}, content):
            self.send({"msg": "patch", "payload": json.dumps(part, default=_bytes)})


def _encoded(event: Any, serializer: Any) -> Any:
    if event.attr != "data":
        return serializer.encode(event)
    entries = [[name, _column(values, serializer)] for name, values in event.model.data.items()]
    data = {"type": "map", "entries": entries}
    return {"kind": "ColumnDataChanged", "model": event.model.ref, "attr": "data", "data": data}


def _column(values: Any, serializer: Any) -> Any:
    """Words and short columns are plain JSON, which Bokeh would spend most of a redraw on."""
    if isinstance(values, list):
        return values
    if len(values) > _SHORT or np.isinf(values).any():
        return serializer.encode(values)
    return [value if value == value else _NAN for value in values.tolist()]


def _bytes(buffer: Any) -> str:
    return str(buffer.to_base64())


# Panel, which HoloViews displays with, finds its own copy of BokehJS beside an earlier one only
# if their versions differ, so ours gets a name of its own. And jupyter_bokeh would echo each of
# our changes back to the kernel, one message at a time; only clicks and zooms need to go.
_SCRIPT = """
if (window.Bokeh === undefined) {
  (function () {
    LIBRARY
  }).call(window)
  window.Bokeh = Object.create(Bokeh, {version: {value: Bokeh.version + "+xtiming"}})
}
const documents = Bokeh.require("document").Document.prototype
if (!documents.xtiming) {
  const on_change = documents.xtiming = documents.on_change
  const needed = (event) => event.sync && ["start", "end", undefined].includes(event.attr)
  documents.on_change = function (callback, ...rest) {
    const ours = this.title() == "xtiming"
    return on_change.call(this, ours ? (e) => needed(e) && callback(e) : callback, ...rest)
  }
}
"""


@cache
def bokeh_script() -> str:
    """The copy of BokehJS that a Canvas needs."""
    return _SCRIPT.replace("LIBRARY", Resources(mode="inline", components=["bokeh"]).js_raw[0])
