"""Controls: one or a few widgets that show a setting, and from which it can be read."""

import re
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, get_args

import ipywidgets as widgets
import numpy as np

from xtiming._messages import number_text
from xtiming._typing import BiasMode, FloatArray
from xtiming.noise.models import DeadTime, DeadTimeKind, FittedNoise, NoiseLike
from xtiming.stats.quantities import Bias
from xtiming.viz.labels import SI_PREFIXES, frequency_text

#: What a dropdown holds for a setting of None. To ipywidgets, None means that nothing is chosen.
NONE = "none"


def make_widget(widget_class: Any, description: str, label_pixels: int = 92, **options: Any) -> Any:
    """Make a widget that can share a row with others."""
    return widget_class(
        description=description,
        style={"description_width": f"{label_pixels}px"},
        layout=widgets.Layout(width="auto", flex="1 1 0", min_width="0", margin="1px 4px"),
        **options,
    )


def is_visible(widget: Any) -> bool:
    """Return whether a widget is shown."""
    return bool(widget.layout.display != "none")


def set_visible(widget: Any, visible: bool) -> None:
    """Show or hide a widget."""
    widget.layout.display = None if visible else "none"


def make_slider_with_stops(
    widget_class: Any, description: str, label_pixels: int, **options: Any
) -> Any:
    """Make a selection slider. `show_on_slider` gives it its real stops."""
    return make_widget(
        widget_class, description, label_pixels, options=[("0", 0), ("1", 1)], **options
    )


def show_on_slider(slider: Any, stops: FloatArray, *values: float) -> None:
    """Show a value or a range on a selection slider. The values are added to its `stops`."""
    all_stops = np.union1d(stops, values).tolist()
    if [value for _, value in slider.options] != all_stops:
        slider.options = [(number_text(stop, 3), stop) for stop in all_stops]
    slider.value = values if len(values) > 1 else values[0]


class Control(ABC):
    """The `widgets` of one setting, by name."""

    widgets: dict[str, Any]

    @abstractmethod
    def read(self, moved_widget: str) -> Any:
        """Return the setting that the widgets show, or raise a ValueError."""

    @abstractmethod
    def show(self, value: Any, moved_widget: str | None) -> None:
        """Show a setting. A slider that is being dragged must not be moved back to where it was."""

    def follow(self, moved_widget: str) -> None:  # noqa: B027  (most controls need nothing here)
        """Update the other widgets at once, after a user has moved one."""


class SimpleControl(Control):
    """A single widget. It shows a setting of None as `none_value`."""

    def __init__(self, name: str, widget: Any, none_value: Any = NONE) -> None:
        self.widgets = {name: widget}
        self._widget = widget
        self._none_value = none_value

    def read(self, moved_widget: str) -> Any:
        value = self._widget.value
        if isinstance(self._widget, widgets.FloatSlider):
            return round(value, 2)  # its steps add up with rounding errors
        return None if value == self._none_value else value

    def show(self, value: Any, moved_widget: str | None) -> None:
        widget = self._widget
        if isinstance(widget, widgets.FloatSlider | widgets.IntSlider):
            if moved_widget in self.widgets:
                return
            widget.min = min(widget.min, value)
            widget.max = max(widget.max, value)
        widget.value = self._none_value if value is None else value


_NUMBER = r"(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_SEPARATOR = r"(?:\s*(?:[-–,]|to)\s*|\s+)"
_RANGE = re.compile(rf"\s*{_NUMBER}{_SEPARATOR}{_NUMBER}\s*(\S*)\s*")


def parse_range(text: str, unit: str) -> tuple[float, float]:
    """Read two numbers with an optional unit. Hz may have an SI prefix."""
    factors = {"": 1.0, unit: 1.0}
    if unit == "Hz":
        prefixes = SI_PREFIXES | {"u": 1e-6, "μ": 1e-6}  # the Greek letter is not the micro sign
        factors |= {f"{prefix}Hz": size for prefix, size in prefixes.items()}
    match = _RANGE.fullmatch(text)
    if match is None or match[3] not in factors:
        example = "2-8 mHz" if unit == "Hz" else f"2-8 {unit}".strip()
        raise ValueError(f"{text!r:.40} is not a range. Type two numbers, as in {example}.")
    factor = factors[match[3]]
    return float(match[1]) * factor, float(match[2]) * factor


class RangeControl(Control):
    """A range that can be dragged on a slider with these `stops`, or typed in a box."""

    def __init__(self, name: str, description: str, stops: FloatArray, unit: str) -> None:
        self._name = name
        self._stops = stops
        self._unit = unit
        self._slider = make_slider_with_stops(
            widgets.SelectionRangeSlider, description, 64, readout=False
        )
        layout = widgets.Layout(width="118px", margin="1px 4px")
        self._box = widgets.Text(continuous_update=False, layout=layout)
        self.widgets = {name: self._slider, f"{name}_typed": self._box}

    def read(self, moved_widget: str) -> Any:
        if moved_widget == self._name:
            return self._slider.value
        return parse_range(self._box.value, self._unit)

    def follow(self, moved_widget: str) -> None:
        if moved_widget == self._name:
            self._write_in_box(*self._slider.value)

    def show(self, value: tuple[float, float], moved_widget: str | None) -> None:
        if moved_widget != self._name:
            show_on_slider(self._slider, self._stops, *value)
        self._write_in_box(*value)

    def _write_in_box(self, low: float, high: float) -> None:
        if self._unit == "Hz":
            self._box.value = frequency_text(low, high)
        else:
            self._box.value = f"{number_text(low, 4)}–{number_text(high, 4)} {self._unit}".strip()


class BiasControl(Control):
    """The bias term. What has no widget, such as the tolerance, keeps its last value."""

    def __init__(self) -> None:
        self._last_shown = Bias()
        self.widgets = {
            "bias_mode": make_widget(widgets.Dropdown, "Bias", 28, options=get_args(BiasMode)),
            "max_steps": make_widget(
                widgets.BoundedIntText, "Steps", 36, min=1, max=10**6, value=50
            ),
            "cutoff": make_widget(
                widgets.BoundedFloatText, "Bias if N <", 64, min=0, max=1e12, step=100
            ),
        }

    def read(self, moved_widget: str) -> Bias:
        return replace(
            self._last_shown,
            mode=self.widgets["bias_mode"].value,
            max_steps=self.widgets["max_steps"].value,
            cutoff=self.widgets["cutoff"].value,
        )

    def show(self, value: Bias, moved_widget: str | None) -> None:
        self._last_shown = value
        self.widgets["bias_mode"].value = value.mode
        self.widgets["max_steps"].value = value.max_steps
        self.widgets["cutoff"].value = value.cutoff


_NOISE_CHOICES = [
    ("Automatic", "auto"),
    ("Poisson", "poisson"),
    ("From the errors", "errors"),
    ("None", "none"),
    ("Paralysable dead time", "paralysable"),
    ("Non-paralysable dead time", "nonparalysable"),
    ("Fitted", "fitted"),
    ("Level", "level"),
]
#: The noise choices for which each further widget is shown.
_NOISE_PARAMETERS = {
    "tau": get_args(DeadTimeKind),
    "detectors": get_args(DeadTimeKind),
    "fit_low": ("fitted",),
    "fit_high": ("fitted",),
    "level": ("level",),
}


class NoiseControl(Control):
    """The noise model, with boxes for the parameters of the chosen one."""

    def __init__(
        self, *, n_detectors: int, highest_frequency: float, with_level: bool = True
    ) -> None:
        choices = [choice for choice in _NOISE_CHOICES if with_level or choice[1] != "level"]
        self._last_shown: NoiseLike = "auto"
        fit_low = float(f"{highest_frequency / 2:.3g}")
        fit_high = float(f"{highest_frequency:.3g}")
        self.widgets = {
            "noise": make_widget(widgets.Dropdown, "Noise", 36, options=choices),
            "tau": make_widget(widgets.FloatText, "τ, µs", 34, value=10),
            "detectors": make_widget(widgets.IntText, "Detectors", 64, value=max(n_detectors, 1)),
            "fit_low": make_widget(widgets.FloatText, "from Hz", 48, value=fit_low),
            "fit_high": make_widget(widgets.FloatText, "to Hz", 34, value=fit_high),
            "level": make_widget(widgets.FloatText, "in this norm", 70, value=2),
        }

    def read(self, moved_widget: str) -> Any:
        values = {name: widget.value for name, widget in self.widgets.items()}
        choice = values["noise"]
        if choice in get_args(DeadTimeKind):
            # What has no widget, such as the rate of very large events, keeps its last value.
            model = self._last_shown if isinstance(self._last_shown, DeadTime) else DeadTime(1)
            return replace(
                model, tau=values["tau"] / 1e6, detectors=values["detectors"], kind=choice
            )
        if choice == "fitted":
            return FittedNoise(values["fit_low"], values["fit_high"])
        return values["level"] if choice == "level" else choice

    def follow(self, moved_widget: str) -> None:
        for name, choices in _NOISE_PARAMETERS.items():
            set_visible(self.widgets[name], self.widgets["noise"].value in choices)

    def show(self, value: NoiseLike, moved_widget: str | None) -> None:
        self._last_shown = value
        values: dict[str, Any]
        if isinstance(value, DeadTime):
            values = {"noise": value.kind, "tau": value.tau * 1e6}
            if value.detectors is not None:
                values["detectors"] = value.detectors
        elif isinstance(value, FittedNoise):
            values = {"noise": "fitted", "fit_low": value.low, "fit_high": value.high}
        elif isinstance(value, str):
            values = {"noise": value}
        else:
            values = {"noise": "level", "level": float(np.mean(np.asarray(value)))}
        for name, widget_value in values.items():
            self.widgets[name].value = widget_value
        self.follow("noise")
