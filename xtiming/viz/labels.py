"""The text and colours that all plots share. In a unit, an exponent is written as in s^{-1}."""

import re

from xtiming._messages import printable
from xtiming._typing import Norm
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.normalisation import unit_of
from xtiming.stats.quantities import COHERENCES

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#B4B4B4"
#: The shading of what is chosen, and of good time that is not used.
CHOSEN_COLOUR = "#F0E442"
UNUSED_COLOUR = "#E8826F"

RATE = AxisLabel("Rate", "ct s^{-1}")
DATE = AxisLabel("Date", "MJD")
SI_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9}

_PRINTED_UNITS = {
    "ct2 / (s2 Hz)": "ct^{2} s^{-2} Hz^{-1}",
    "1 / Hz": "Hz^{-1}",
    "ct / s": "ct s^{-1}",
    "Hz(1/2)": "Hz^{1/2}",
}
_UNITS_TIMES_FREQUENCY = {"frac": "rms^{2}", "abs": "ct^{2} s^{-2}", "leahy": "Hz"}
_EXPONENT = re.compile(r"\^\{([-12/]+)\}")
_SUPERSCRIPTS = str.maketrans("-12/", "⁻¹²ᐟ")


def quantity_label(quantity: str, norm: Norm) -> AxisLabel:
    """Return the name and unit of a quantity."""
    unit = unit_of(quantity, norm)
    if not unit and quantity not in COHERENCES:
        unit = "Leahy" if norm == "leahy" else "fractional"
    return AxisLabel(QUANTITY_LABELS[quantity], _PRINTED_UNITS.get(unit, unit))


def times_frequency_label(quantity: str, norm: Norm) -> AxisLabel:
    """Return the label of a power or cross-spectrum that is multiplied by frequency."""
    return AxisLabel(
        f"Frequency × {QUANTITY_LABELS[quantity].lower()}", _UNITS_TIMES_FREQUENCY[norm]
    )


def count_spectrum_label(bands: Bands) -> AxisLabel:
    """Return the label of a count rate per unit of band width."""
    if not bands.label.unit:
        return RATE
    return AxisLabel(RATE.name, f"{RATE.unit} {bands.label.unit}^{{-1}}")


def per_kev_label(label: AxisLabel, quantity: str) -> AxisLabel:
    """Change the label of a quantity in `abs`, for a subject that is per keV."""
    exponent = -2 if quantity == "power" else -1
    return AxisLabel(label.name, f"{label.unit} keV^{{{exponent}}}")


def unfolded_label(label: AxisLabel) -> AxisLabel:
    """Change the label of an amplitude in `abs`, for a subject that is E² × a photon flux."""
    # One factor of count/s belongs to the subject. A cross-spectrum also has the reference's.
    if label.unit == RATE.unit:
        remaining_unit = ""
    else:
        remaining_unit = label.unit.replace("ct^{2} s^{-2}", RATE.unit)
    return AxisLabel(f"{label.name}, unfolded", f"keV cm^{{-2}} s^{{-1}} {remaining_unit}".strip())


def frequency_text(low: float, high: float) -> str:
    """Write a range with the SI prefix that suits it, from nHz to kHz."""
    # Plain Hz are used down to 0.1 Hz.
    thresholds = SI_PREFIXES | {"": 0.1}
    prefix = next((prefix for prefix, threshold in thresholds.items() if high >= threshold), "n")
    size = SI_PREFIXES[prefix]
    return f"{low / size:.3g}–{high / size:.3g} {prefix}Hz"


def with_target(target: str, text: str) -> str:
    """Put the name of the target before some text, if there is one."""
    return f"{target}: {text}" if target else text


def _as_text(text: str | AxisLabel) -> str:
    if isinstance(text, AxisLabel):
        return printable(f"{text.name} ({text.unit})" if text.unit else text.name)
    return printable(text)


def for_bokeh(text: str | AxisLabel) -> str:
    """Return text that Bokeh shows as it is, and never as TeX."""
    plain = _EXPONENT.sub(lambda match: match[1].translate(_SUPERSCRIPTS), _as_text(text))
    return re.sub(r"([$\\])", "\\1\u200b", plain)  # a zero-width space breaks up $$ and \[


def for_matplotlib(text: str | AxisLabel) -> str:
    """Return text that Matplotlib shows as it is, apart from the exponents of units."""
    if isinstance(text, AxisLabel) and text.unit.count("^") > 2:  # too long for one line
        return for_matplotlib(text.name) + "\n" + for_matplotlib(f"({text.unit})")
    return _EXPONENT.sub(r"$\g<0>$", _as_text(text).replace("$", r"\$"))
