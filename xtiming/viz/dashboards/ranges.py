"""A range that can be dragged or typed."""

import re
from collections.abc import Callable
from typing import Any

import ipywidgets as w

from xtiming._typing import Array
from xtiming.viz.dashboards.frame import control, set_stops
from xtiming.viz.labels import PREFIXES, frequency_text

_NUMBER = r"(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_RANGE = re.compile(rf"\s*{_NUMBER}(?:\s*(?:[-–,]|to)\s*|\s+){_NUMBER}\s*(\S*)\s*")


def typed_range(text: str, unit: str) -> tuple[float, float]:
    """Two numbers, in the unit or, for Hz, with a prefix."""
    sizes = {"": 1.0, unit: 1.0}
    if unit == "Hz":
        sizes |= {
            f"{prefix}Hz": size for prefix, size in (PREFIXES | {"u": 1e-6, "μ": 1e-6}).items()
        }
    if not (match := _RANGE.fullmatch(text)) or match[3] not in sizes:
        example = "2-8 mHz" if unit == "Hz" else f"2-8 {unit}".strip()
        raise ValueError(f"{text!r:.40} is no range. Type two numbers, as in {example}.")
    return float(match[1]) * sizes[match[3]], float(match[2]) * sizes[match[3]]


class RangeControl:
    """A `slider` with these `stops`, and a `box` that says where it is."""

    def __init__(self, description: str, stops: Array, unit: str) -> None:
        self._stops, self._unit = stops, unit
        options = [("0", 0), ("1", 1)]
        self.slider: Any = control(w.SelectionRangeSlider, description, 64, options=options)
        self.slider.readout = False
        self.box = w.Text(continuous_update=False, layout=w.Layout(width="118px", margin="1px 4px"))

    def typed(self) -> Callable[[], tuple[float, float]]:
        """A function that gives the range in the box as it is now, or raises."""
        text = self.box.value
        return lambda: typed_range(text, self._unit)

    def say(self) -> None:
        """Put the slider's range in the box."""
        low, high = self.slider.value
        plain = f"{low:.4g}–{high:.4g} {self._unit}".strip()
        self.box.value = frequency_text(low, high) if self._unit == "Hz" else plain

    def show(self, low: float, high: float) -> None:
        set_stops(self.slider, self._stops, low, high)
        self.say()
