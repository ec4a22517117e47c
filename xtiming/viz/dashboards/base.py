"""What the dashboards share: controls, buttons, messages and code."""

import re
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from typing import Any

import ipywidgets as widgets

from xtiming._messages import collect_warnings, printable
from xtiming._progress import busy_html
from xtiming.viz.dashboards.controls import Control, is_visible, set_visible
from xtiming.viz.dashboards.display import NotebookDisplay

_STYLE_SHEET = """<style>
.xt-dashboard { --jp-widgets-inline-height: 22px; --jp-widgets-font-size: 12px; }
.xt-canvas { width: 100%; }
.xt-dashboard .widget-readout { min-width: 36px; white-space: nowrap; }
.xt-group { flex-wrap: wrap; border-top: 1px solid var(--jp-border-color2, #DDDDDD); }
.xt-group > .widget-label { width: 76px; margin: 1px 4px; font-weight: bold; }
.xt-group > .widget-inline-hbox { max-width: 260px; }
.xt-busy-box { height: 0; margin: 0; overflow: visible; z-index: 1; justify-content: center; }
.xt-busy-box .xt-busy {
  position: absolute; left: 40%; top: 40px; padding: 8px 16px;
  background: var(--jp-layout-color2, #EEEEEE); animation: xt-wait 0.15s step-end;
}
@keyframes xt-wait { from { visibility: hidden; } }
.xt-look .widget-readout { min-width: 76px; }
.xt-dashboard .widget-toggle-button { padding: 0 8px; }
.xt-dashboard .widget-button { padding: 0 4px; }
.xt-dashboard .widget-html-content { line-height: 1.4; }
body[data-jp-theme-light="false"] .xt-canvas { filter: invert(0.933) hue-rotate(180deg); }
</style>"""
_QUICK_SECONDS = 0.3
_ERROR_COLOUR = "var(--jp-error-color1, #C00000)"
_WARNING_COLOUR = "var(--jp-warn-color0, #B35C00)"
_FAINT_COLOUR = "var(--jp-content-font-color2, grey)"
#: These classes stop MathJax from typesetting dollar signs.
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'


def styled_column(children: list[Any]) -> Any:
    """Return a column of widgets with the dashboards' style sheet."""
    style = widgets.HTML(_STYLE_SHEET, layout=widgets.Layout(display="none"))
    column = widgets.VBox([*children, style], layout=widgets.Layout(width="100%"))
    return column.add_class("xt-dashboard")


def _paragraph(text: str, colour: str = "") -> str:
    if not text:
        return ""
    return f'<div {_NO_MATHS} style="color:{colour}">{escape(printable(text))}</div>'


class Dashboard(NotebookDisplay):
    """Controls, then messages, then plots, then small print and the code.

    A subclass says how to compute and draw. This class connects the controls to that.
    """

    def __init__(self) -> None:
        super().__init__()
        self.controls: dict[str, Any] = {}
        self.message = ""
        self._warnings: list[str] = []
        self._controls_by_setting: dict[str, Control] = {}
        #: Reads each setting that a user has moved, but that could not be applied yet.
        self._pending_settings: dict[str, Callable[[], Any]] = {}
        self._is_moving_widgets = False
        self._last_move_seconds = 0.0
        self._busy_sign = widgets.HTML().add_class("xt-busy-box")
        self._alerts = widgets.HTML()
        self._footer = widgets.HTML()
        self._code_box = widgets.HTML(layout=widgets.Layout(display="none"))

    # What a subclass provides

    @property
    @abstractmethod
    def code(self) -> str: ...

    @abstractmethod
    def _compute(self, changes: dict[str, Any]) -> None:
        """Adopt these settings and compute their results. If this raises, nothing has changed."""

    @abstractmethod
    def _draw(self) -> None:
        """Show the results in the plots."""

    @abstractmethod
    def _control_values(self) -> dict[str, Any]:
        """Return what the control of each setting should show."""

    @abstractmethod
    def _show_status(self) -> None:
        """Update the buttons, and call `_show_text`."""

    # Building

    def _add_control(self, setting: str, control: Control) -> None:
        self._controls_by_setting[setting] = control
        for name, widget in control.widgets.items():
            self.controls[name] = widget.add_class(f"xt-{name}")
            widget.observe(partial(self._on_move, setting, name), "value")

    def _add_button(self, text: str, action: Callable[[], object]) -> Any:
        layout = widgets.Layout(width="auto", flex="1 0 auto", margin="1px 4px")
        button = widgets.Button(description=text, layout=layout)
        button.on_click(lambda _: self._while_busy(action))
        self.controls[text.lower().replace(" ", "_")] = button
        return button

    def _assemble(self, controls: Any, plots: Any, css_class: str) -> Any:
        """Return the whole dashboard, with its controls and messages up to date."""
        self._show_controls()
        self._show_status()
        parts = [controls, self._alerts, self._busy_sign, plots, self._footer, self._code_box]
        return styled_column(parts).add_class(css_class)

    # Changing settings

    def _compute_with_warnings(self, changes: dict[str, Any]) -> None:
        with collect_warnings() as messages:
            self._compute(changes)
        # Two panels may give warnings that differ only in their numbers. One is enough.
        by_wording = {re.sub(r"\d[\d.e+-]*", "", message): message for message in messages}
        self._warnings = list(by_wording.values())

    def _apply(self, changes: dict[str, Any], *, moved_widget: str | None = None) -> None:
        """Compute and show these settings, or raise an error and change nothing."""
        self._compute_with_warnings(changes)
        self._pending_settings = {}
        self.message = ""
        self._draw()
        self._show_controls(moved_widget)
        self._schedule_new_picture()

    def _while_busy(self, action: Callable[[], object]) -> None:
        """Show a busy sign during an action. Its style keeps it hidden if the action is quick."""
        self._busy_sign.value = busy_html("Working…")
        try:
            action()
        finally:
            self._busy_sign.value = ""

    def _attempt(self, action: Callable[[], object]) -> None:
        """Do what a user has asked for with a widget. Show any error on the screen."""
        try:
            action()
        except (ValueError, MemoryError) as error:
            self.message = str(error)
        self._show_status()

    def _on_move(self, setting: str, widget_name: str, change: Any = None) -> None:
        if self._is_moving_widgets:
            return
        control = self._controls_by_setting[setting]
        with self._moving_widgets():
            control.follow(widget_name)
        # A move that cannot work yet is kept, because its widget still shows it.
        self._pending_settings[setting] = partial(control.read, widget_name)

        def apply_pending_settings() -> None:
            changes = {name: read() for name, read in self._pending_settings.items()}
            self._apply(changes, moved_widget=widget_name)

        # A drag sends many moves. The busy sign would only slow them down, unless they are slow.
        is_drag = getattr(control.widgets[widget_name], "continuous_update", False)
        start_time = time.monotonic()
        if is_drag and self._last_move_seconds < _QUICK_SECONDS:
            self._attempt(apply_pending_settings)
        else:
            self._while_busy(partial(self._attempt, apply_pending_settings))
        self._last_move_seconds = time.monotonic() - start_time

    @contextmanager
    def _moving_widgets(self) -> Iterator[None]:
        """Inside this, a change of a widget does not count as a user's move."""
        was_moving = self._is_moving_widgets
        self._is_moving_widgets = True
        try:
            yield
        finally:
            self._is_moving_widgets = was_moving

    def _show_controls(self, moved_widget: str | None = None) -> None:
        values = self._control_values()
        with self._moving_widgets():
            for setting, control in self._controls_by_setting.items():
                control.show(values[setting], moved_widget)

    # Text

    def _show_text(self, news: str, small_print: Iterable[str]) -> None:
        """Show any error message and warnings, the `news`, the small print and the code."""
        alerts = [_paragraph(warning, _WARNING_COLOUR) for warning in self._warnings]
        if self.message:
            error = f"{self.message} The plots show the last settings that worked."
            alerts.insert(0, _paragraph(error, _ERROR_COLOUR))
        self._alerts.value = "".join(alerts) + _paragraph(news)
        self._footer.value = "".join(_paragraph(text, _FAINT_COLOUR) for text in small_print)
        for box in (self._alerts, self._footer):
            set_visible(box, bool(box.value))
        self._show_code()

    def _toggle_code(self) -> None:
        set_visible(self._code_box, not is_visible(self._code_box))
        self._show_code()

    def _show_code(self) -> None:
        if is_visible(self._code_box):
            self._code_box.value = f"<pre {_NO_MATHS}>{escape(self.code)}</pre>"
