"""Bokeh plots inside a widget: no server, no network, and one patch per redraw.

jupyter_bokeh sends each change by itself, which is too slow. So a Canvas gathers the changes and
writes the messages itself. Their format is not public, so `can_send_patches` first tries it on the
installed Bokeh and jupyter_bokeh. If it fails, each redraw sends the whole plot again.
"""

import gzip
import json
from base64 import b64encode
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
from bokeh import models
from bokeh.core import serialization
from bokeh.document import Document
from bokeh.resources import Resources
from jupyter_bokeh import BokehModel

#: Columns up to this length are not worth the time that it takes to compress them.
_MAX_UNCOMPRESSED_LENGTH = 300
#: Newer versions of Bokeh expect every array in the gzip format.
_NEEDS_GZIP = hasattr(getattr(serialization, "Buffer", None), "to_compressed_bytes")
#: The trait in which ipywidgets counts the places where a widget is shown.
_VIEW_COUNT = "_view_count"
#: The first of the three parts of each of our messages.
_HEADER = {"msgid": "xtiming", "msgtype": "PATCH-DOC"}


class _BokehWidget(BokehModel):
    def close(self) -> None:
        with suppress(KeyError):  # BokehModel expects that it is still listening to the document
            super().close()


class Canvas:
    """A `widget` that shows a Bokeh `model`.

    Make all changes inside `redrawing`. They may set properties, but must add no new Bokeh models.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        # Both hold the latest event for each (model, attribute).
        self._unsent_events: dict[Any, Any] = {}
        self._all_events: dict[Any, Any] = {}
        #: The columns that the browser has, by (model, name).
        self._sent_columns: dict[Any, Any] = {}

        self._document = Document(title="xtiming")
        self._document.add_root(model)
        self.widget = _BokehWidget(model, combine_events=True).add_class("xt-canvas")
        self._document.remove_on_change(self.widget)
        self._document.on_change(self._keep_event)

        # Bokeh would search for new models whenever an axis is given another scale or ticker. That
        # takes longer than all the rest of a redraw, so the set of models stays frozen for good.
        self._frozen_models = ExitStack()
        self._frozen_models.enter_context(self._document.models.freeze())

        # A new view, such as a reloaded page, starts from the first drawing and must catch up.
        if self.widget.has_trait(_VIEW_COUNT):
            self.widget.set_trait(_VIEW_COUNT, 0)
            self.widget.observe(self._send_all_changes, _VIEW_COUNT)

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

    def _send_all_changes(self, change: Any) -> None:
        self._sent_columns.clear()
        self._send_patch(self._all_events)

    @cached_property
    def _serializer(self) -> Any:
        return _make_serializer(self._document)

    def _send_patch(self, events: dict[Any, Any]) -> None:
        if events:
            for message in _patch_messages(events.values(), self._serializer, self._sent_columns):
                self.widget.send(message)


@cache
def can_send_patches() -> bool:
    """Return whether the installed libraries understand the messages of `_patch_messages`."""
    try:
        return _try_a_patch()
    except Exception:  # a new version may fail in any way
        return False


def _try_a_patch() -> bool:
    source = models.ColumnDataSource({"x": [0.0], "y": [0.0]}, name="source")
    document = Document()
    document.add_root(models.DataTable(source=source))
    copy = Document.from_json(document.to_json(deferred=False))
    events: list[Any] = []
    document.on_change(events.append)

    # jupyter_bokeh must write the change of a property, and that of one column, as we do.
    theirs: list[Any] = []
    widget = _BokehWidget(document.roots[0])
    widget.send = theirs.append
    source.name = "changed"
    source.data["x"] = [1.0]
    widget.close()
    sent_columns = {(source.id, "y"): source.data["y"]}
    serializer = _make_serializer(document)
    ours = [part for event in events for part in _patch_messages([event], serializer, sent_columns)]
    is_same_format = _without_headers(ours) == _without_headers(theirs)

    # Bokeh must read our arrays back.
    source.data["x"] = np.array([np.nan])
    copy.apply_json_patch(json.loads(_patch_messages(events[-1:], serializer, {})[-1]["payload"]))
    column = copy.select_one({"name": "source"}).data["x"]
    is_read_back = np.array_equal(column, [np.nan], equal_nan=True)
    return is_same_format and is_read_back and widget.has_trait(_VIEW_COUNT)


def _without_headers(messages: list[dict[str, str]]) -> list[Any]:
    parts = [(message["msg"], json.loads(message["payload"])) for message in messages]
    return [(kind, payload) for kind, payload in parts if "msgid" not in payload]


def _make_serializer(document: Document) -> Any:
    """Return a serializer that writes the models of this document by their names alone."""
    return serialization.Serializer(references=set(document.models), deferred=False)


def _patch_messages(
    events: Iterable[Any], serializer: Any, sent_columns: dict[Any, Any]
) -> list[dict[str, str]]:
    """Write changes as the three parts of a Bokeh message: header, metadata and content.

    Columns that are in `sent_columns` are left out, and the others are added to it.
    """
    encoded_events = []
    for event in events:
        if event.attr == "data":
            encoded_events.append(_encode_new_columns(event.model, sent_columns, serializer))
        else:
            encoded_events.append(serializer.encode(event))
    content = {"events": encoded_events}
    payloads = [
        json.dumps(part, default=lambda buffer: str(buffer.to_base64()))
        for part in (_HEADER, {}, content)
    ]
    return [{"msg": "patch", "payload": payload} for payload in payloads]


def _encode_new_columns(source: Any, sent_columns: dict[Any, Any], serializer: Any) -> Any:
    entries = []
    for name, values in source.data.items():
        if sent_columns.get((source.id, name)) is not values:
            sent_columns[source.id, name] = values
            entries.append([name, _encode_column(values, serializer)])
    return {
        "kind": "ColumnDataChanged",
        "model": source.ref,
        "attr": "data",
        "data": {"type": "map", "entries": entries},
        "cols": [name for name, _ in entries],
    }


def _encode_column(values: Any, serializer: Any) -> Any:
    """Write text and short columns directly. Bokeh's encoding would take most of a redraw."""
    if isinstance(values, list):
        return values
    if len(values) > _MAX_UNCOMPRESSED_LENGTH:
        return serializer.encode(values)
    data = values.astype("<f8").tobytes()
    if _NEEDS_GZIP:
        data = gzip.compress(data, compresslevel=0)
    return {
        "type": "ndarray",
        "array": {"type": "bytes", "data": b64encode(data).decode()},
        "shape": [len(values)],
        "dtype": "float64",
        "order": "little",
    }


_SCRIPT = """{
// HoloViews displays through Panel, which loads its own BokehJS. Panel keeps that copy apart from
// an earlier one only if their versions differ, so ours gets a version of its own.
if (window.Bokeh === undefined) {
  (function () {
    LIBRARY
  }).call(window)
  window.Bokeh = Object.create(Bokeh, {version: {value: Bokeh.version + "+xtiming"}})
}

// Some private methods of BokehJS are replaced. If one is gone, do without that.
function replace_method(module, class_name, name, make_method) {
  try {
    const methods = Bokeh.require(module)[class_name].prototype
    const original = methods[name]
    if (!original.is_xtiming) {
      methods[name] = Object.assign(make_method(original), {is_xtiming: true})
    }
  } catch (error) {
    const cause = `xtiming: this BokehJS has no ${class_name}.${name}.`
    console.warn(`${cause} The dashboards may be slower, or stop redrawing.`, error)
  }
}

// BokehJS finds the three parts of a message by counting. A view that opens between two parts would
// count wrongly from then on, and never redraw. So each of our headers restarts the count.
replace_method("protocol/receiver", "Receiver", "consume", (original) => function (part) {
  return part === OUR_HEADER && this._HEADER ? this._HEADER(part) : original.apply(this, arguments)
})

const is_ours = (view) => view?.model?.document?.title?.() == "xtiming"

// jupyter_bokeh would send each of our changes back to the kernel, one message at a time. The
// kernel needs only clicks and zooms.
const is_needed = (e) => e.sync !== false && ["start", "end", undefined].includes(e.attr)
replace_method("document", "Document", "on_change", (original) => function (callback, ...rest) {
  const filtered = (event) => is_needed(event) && callback(event)
  return original.call(this, this.title?.() == "xtiming" ? filtered : callback, ...rest)
})

// BokehJS writes each style sheet again at every paint, and the browser then restyles the page.
replace_method("core/dom", "InlineStyleSheet", "_update", (original) => function (css) {
  return css === this.css ? undefined : original.apply(this, arguments)
})

// For each colour and font that it paints with, it asks the page whether a style sheet has another.
const visuals = "core/visuals/visual"
replace_method(visuals, "VisualProperties", "_get_css_value", (original) => function () {
  return is_ours(this.obj?.root) ? "" : original.apply(this, arguments)
})

// It also keeps an empty element over the data of each glyph, and moving that restyles the page.
const glyphs = "models/renderers/glyph_renderer"
replace_method(glyphs, "GlyphRendererView", "update_position", (original) => function () {
  return is_ours(this) ? undefined : original.apply(this, arguments)
})
}"""


@cache
def bokeh_script() -> str:
    """Return the JavaScript that a Canvas needs, with its copy of BokehJS."""
    script = _SCRIPT.replace("OUR_HEADER", repr(json.dumps(_HEADER)))
    return script.replace("LIBRARY", Resources(mode="inline", components=["bokeh"]).js_raw[0])
