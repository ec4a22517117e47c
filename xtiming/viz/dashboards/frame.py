"""What surrounds a dashboard's plots: controls, messages, buttons and code."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets as w
import numpy as np

from xtiming._messages import XtimingWarning, printable
from xtiming._typing import Array

_FAINT = "var(--jp-content-font-color2, grey)"
STYLE = """<style>
.xt-dashboard { --jp-widgets-inline-height: 22px; --jp-widgets-font-size: 12px; }
.xt-dashboard .widget-readout { min-width: 36px; white-space: nowrap; }
.xt-look .widget-readout { min-width: 76px; }
.xt-dashboard .widget-toggle-button { padding: 0 10px; }
.xt-dashboard .widget-html-content { line-height: 1.4; }
body[data-jp-theme-light="false"] .xt-canvas { filter: invert(0.933) hue-rotate(180deg); }
</style>"""


def control(kind: Any, description: str, label: int = 92, **options: Any) -> Any:
    """A widget that shares a row, with `label` pixels for its description."""
    layout = w.Layout(width="auto", flex="1 1 0", min_width="0", margin="1px 4px")
    return kind(
        description=description, style={"description_width": f"{label}px"}, layout=layout, **options
    )


def styled(parts: list[Any]) -> Any:
    """A column of widgets, with the dashboards' style sheet."""
    sheet = w.HTML(STYLE, layout=w.Layout(display="none"))
    return w.VBox([*parts, sheet], layout=w.Layout(width="100%")).add_class("xt-dashboard")


def toggle(widget: Any) -> None:
    """Show a hidden widget, or hide a shown one."""
    widget.layout.display = None if widget.layout.display == "none" else "none"


def set_stops(slider: Any, stops: Array, *values: float) -> None:
    """Show a value, or a range, on a slider whose stops are these and the values."""
    every = np.union1d(stops, values).tolist()
    if [value for _, value in slider.options] != every:
        slider.options = [(f"{stop:.3g}" if stop < 100 else f"{stop:.0f}", stop) for stop in every]
    slider.value = values if len(values) > 1 else values[0]


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Put the warnings of the work inside in `notes`, unless that work raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XtimingWarning)
        yield
    # Of warnings that differ only in their numbers, as those of two panels may, one is enough.
    texts = (str(item.message) for item in caught)
    notes[:] = {re.sub(r"\d[\d.e+-]*", "", text): text for text in texts}.values()


def _paragraph(text: str, colour: str) -> str:
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="color:{colour}">{escape(printable(text))}</div>'


class Frame:
    """Alerts above the plots; below them, small print and the code. `buttons` are by name."""

    def __init__(self) -> None:
        self.alerts, self.footer = w.HTML(), w.HTML()
        self.code = w.HTML(layout=w.Layout(display="none"))
        self.buttons: dict[str, Any] = {}
        self._code = ""

    def around(self, controls: Any, canvas: Any, name: str) -> Any:
        """The whole dashboard, with the CSS class `name`."""
        return styled([controls, self.alerts, canvas, self.footer, self.code]).add_class(name)

    def button(self, text: str, action: Callable[[], None]) -> Any:
        """A button, which is named after its text."""
        layout = w.Layout(width="auto", flex="1", margin="1px 4px")
        button = self.buttons[text.lower().replace(" ", "_")] = w.Button(
            description=text, layout=layout
        )
        button.on_click(lambda _: action())
        return button

    def toggle_code(self) -> None:
        toggle(self.code)
        self._show_code()

    def _show_code(self) -> None:
        if self.code.layout.display != "none":
            self.code.value = (
                f'<pre class="tex2jax_ignore mathjax_ignore">{escape(self._code)}</pre>'
            )

    def report(
        self, problem: str, notes: Iterable[str], news: str, footer: Iterable[str], code: str
    ) -> None:
        """Show why settings cannot work, warnings, other news, the small print and the code."""
        problem = problem and f"{problem} The plots show the last settings that worked."
        alerts = [
            (problem, "var(--jp-error-color1, #C00000)"),
            *((note, "var(--jp-warn-color0, #B35C00)") for note in notes),
            (news, ""),
        ]
        for widget, lines in ((self.alerts, alerts), (self.footer, [(f, _FAINT) for f in footer])):
            widget.value = "".join(_paragraph(text, colour) for text, colour in lines if text)
            widget.layout.display = None if widget.value else "none"
        self._code = code
        self._show_code()
