"""Show a widget in a notebook, with a picture that takes its place when no kernel is running."""

import asyncio
import io
import sys
from abc import ABC, abstractmethod
from base64 import b64encode
from contextlib import suppress
from functools import cache
from typing import Any
from uuid import uuid4

import ipywidgets as widgets
from IPython.core.getipython import get_ipython
from IPython.display import Javascript, display

from xtiming._progress import busy_html, is_in_notebook
from xtiming.viz.dashboards.canvas import bokeh_script

_HOW_TO_OPEN = (
    "This dashboard shows itself in a Jupyter notebook: run `xtiming lab`, and put it on the last "
    "line of a cell. Elsewhere, .update(...) changes it, and its attributes hold the results."
)
#: The picture is drawn after this many seconds without a change.
_PICTURE_DELAY = 3.0
#: The kernel may be occupied when a button is pressed, so the browser shows the busy sign itself.
_BUSY_SCRIPT = """
window.xtiming_show_busy ??= (event) => {
  const dashboard = event.target.closest?.(".widget-button")?.closest(".xt-dashboard")
  const box = dashboard?.querySelector(".xt-busy-box .widget-html-content")
  if (box) box.innerHTML = SIGN
}
document.addEventListener("click", window.xtiming_show_busy, true)
""".replace("SIGN", repr(busy_html("Working…")))


@cache
def _explain_once_in_a_script() -> None:
    """A Python prompt needs no message, because it shows the same words as the result."""
    if get_ipython() is None and not hasattr(sys, "ps1"):
        print(f"xtiming: {_HOW_TO_OPEN}", file=sys.stderr)


def _is_a_person_waiting() -> bool:
    """JupyterLab offers to answer ``input()`` when it runs a cell. Tools like nbconvert do not."""
    shell: Any = get_ipython()
    return bool(shell.get_parent().get("content", {}).get("allow_stdin"))


class NotebookDisplay(ABC):
    """Displays a `widget` that holds a Canvas."""

    widget: Any

    def __init__(self) -> None:
        self._picture_handles: list[Any] = []
        self._picture_timer: asyncio.TimerHandle | None = None
        self._picture_class = f"xt-picture-{uuid4().hex}"
        _explain_once_in_a_script()

    def __repr__(self) -> str:
        return _HOW_TO_OPEN

    @abstractmethod
    def _draw_picture(self) -> Any:
        """Draw what is on screen as a Matplotlib figure."""

    def _picture_output(self) -> dict[str, Any]:
        image = io.BytesIO()
        self._draw_picture().savefig(image, format="png", dpi=110)
        png = b64encode(image.getvalue()).decode()
        text = "A picture of the dashboard; run the cell to use it."
        html = f'<img class="{self._picture_class}" alt="{text}" src="data:image/png;base64,{png}">'
        return {"text/html": html, "image/png": png, "text/plain": text}

    def _ipython_display_(self) -> None:
        if not is_in_notebook():
            print(_HOW_TO_OPEN)
            return
        display(Javascript(bokeh_script() + _BUSY_SCRIPT))
        # This style sheet hides the picture. It exists only while the widget is alive.
        hide_picture = widgets.HTML(
            f"<style>.{self._picture_class} {{ display: none !important; }}</style>",
            layout=widgets.Layout(display="none"),
        )
        output = widgets.VBox([self.widget, hide_picture])._repr_mimebundle_()
        display(output | {"text/plain": "", "text/html": ""}, raw=True)

        # A person should not have to wait for the picture. A program that runs a notebook must.
        self._picture_handles.append(display({"text/plain": ""}, raw=True, display_id=True))
        if _is_a_person_waiting():
            self._schedule_new_picture()
        else:
            self._update_pictures()

    def _schedule_new_picture(self) -> None:
        """Call this after each change."""
        if not self._picture_handles:
            return
        if self._picture_timer is not None:
            self._picture_timer.cancel()
        with suppress(RuntimeError):  # in a thread without an event loop, the picture stays
            loop = asyncio.get_running_loop()
            self._picture_timer = loop.call_later(_PICTURE_DELAY, self._update_pictures)

    def _update_pictures(self) -> None:
        output = self._picture_output()
        for handle in self._picture_handles:
            handle.update(output, raw=True)
