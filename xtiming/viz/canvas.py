"""Bokeh plots inside a widget: no server, no network, and one message for each redraw."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from bokeh.core.serialization import Serializer
from bokeh.resources import Resources
from IPython.display import Javascript, display
from jupyter_bokeh import BokehModel


class Canvas(BokehModel):
    """A `BokehModel` that sends the changes made inside `redrawing` together."""

    def __init__(self, model: Any) -> None:
        self._pending: dict[Any, Any] = {}
        self._history: dict[Any, Any] = {}
        super().__init__(model, combine_events=True, _view_count=0)
        self.layout.width = "100%"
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
    # Lists of words are JSON already, and Bokeh would spend most of a redraw walking them.
    columns = event.model.data.items()
    entries = [[k, v if isinstance(v, list) else serializer.encode(v)] for k, v in columns]
    data = {"type": "map", "entries": entries}
    return {"kind": "ColumnDataChanged", "model": event.model.ref, "attr": "data", "data": data}


def _bytes(buffer: Any) -> str:
    return str(buffer.to_base64())


@cache
def _bokeh_script() -> str:
    library = "\n".join(Resources(mode="inline", components=["bokeh"]).js_raw[:1])
    return f"if (window.Bokeh === undefined) {{ (function () {{\n{library}\n}}).call(window) }}"


def show(widget: Any) -> None:
    """Display a widget that holds a Canvas, after the copy of BokehJS that it needs."""
    display(Javascript(_bokeh_script()))
    display(widget)
