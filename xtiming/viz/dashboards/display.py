"""Put a dashboard in a notebook, with a picture that stands in for it when no kernel runs."""

import asyncio
import io
import sys
from abc import ABC, abstractmethod
from base64 import b64encode
from contextlib import suppress
from functools import cache
from typing import Any
from uuid import uuid4

import ipywidgets as w
from IPython.core.getipython import get_ipython
from IPython.display import Javascript, display

from xtiming.viz.dashboards.canvas import bokeh_script

HOW_TO_OPEN = (
    "This dashboard shows itself in a Jupyter notebook: run `xtiming lab`, and put it on the last "
    "line of a cell. Elsewhere, .update(...) changes it, and its attributes hold the results."
)
_IDLE = 3.0  # seconds without a change, after which the picture is drawn again


def _in_notebook() -> bool:
    return hasattr(get_ipython(), "kernel")


@cache
def _tell_script() -> None:
    """A prompt shows the words by itself."""
    if get_ipython() is None and not hasattr(sys, "ps1"):
        print(f"xtiming: {HOW_TO_OPEN}", file=sys.stderr)


class Displayed(ABC):
    """A `widget` that holds a Canvas. A subclass draws its `_picture`, and calls `_changed`."""

    widget: Any

    def __init__(self) -> None:
        self._stills: list[Any] = []
        self._timer: asyncio.TimerHandle | None = None
        self._class = f"xt-still-{uuid4().hex}"
        _tell_script()

    def __repr__(self) -> str:
        return HOW_TO_OPEN

    @abstractmethod
    def _picture(self) -> Any:
        """A Matplotlib figure of what is on screen."""

    def _still(self) -> dict[str, Any]:
        self._picture().savefig(image := io.BytesIO(), format="png", dpi=110)
        words = "A picture of the dashboard; run the cell to use it."
        data = b64encode(image.getvalue()).decode()
        html = f'<img class="{self._class}" alt="{words}" src="data:image/png;base64,{data}">'
        return {"text/html": html, "image/png": data, "text/plain": words}

    def _ipython_display_(self) -> None:
        if not _in_notebook():
            print(HOW_TO_OPEN)
            return
        display(Javascript(bokeh_script()))
        # This style sheet exists only while the widget lives, and then hides the picture.
        hiding = w.HTML(f"<style>.{self._class} {{ display: none !important; }}</style>")
        hiding.layout.display = "none"
        display(
            w.VBox([self.widget, hiding])._repr_mimebundle_() | {"text/plain": "", "text/html": ""},
            raw=True,
        )
        self._stills.append(display(self._still(), raw=True, display_id=True))

    def _changed(self) -> None:
        if not self._stills:
            return
        if self._timer is not None:
            self._timer.cancel()
        with suppress(RuntimeError):  # in a thread without a loop, the picture stays as it is
            self._timer = asyncio.get_running_loop().call_later(_IDLE, self._renew_stills)

    def _renew_stills(self) -> None:
        still = self._still()
        for handle in self._stills:
            handle.update(still, raw=True)
