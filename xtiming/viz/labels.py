"""Words and colours that all the plots share."""

import re
from math import ceil, floor, log10

from xtiming._messages import printable
from xtiming._typing import Norm
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.normalisation import unit_of

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#B4B4B4"
#: The shading of what is chosen, and of good time that is not.
CHOSEN, UNUSED = "#F0E442", "#E8826F"
RATE = AxisLabel("Rate", "ct s^{-1}")

_UNITS = {
    "ct2 / (s2 Hz)": "ct^{2} s^{-2} Hz^{-1}",
    "1 / Hz": "Hz^{-1}",
    "ct / s": "ct s^{-1}",
    "Hz(1/2)": "Hz^{1/2}",
}
PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
_SUPERSCRIPTS = str.maketrans("-12/", "⁻¹²ᐟ")
_EXPONENT = re.compile(r"\^\{([-12/]+)\}")


def quantity_label(quantity: str, norm: Norm) -> AxisLabel:
    """The name and unit of a quantity; exponents are written ^{so}."""
    unit = unit_of(quantity, norm)
    if not unit and "coherence" not in quantity:
        unit = "Leahy" if norm == "leahy" else "fractional"
    return AxisLabel(QUANTITY_LABELS[quantity], _UNITS.get(unit, unit))


def rate_density(bands: Bands) -> AxisLabel:
    """The label of a count spectrum."""
    return RATE._replace(unit=RATE.unit + f" {bands.label.unit}^{{-1}}" * bool(bands.label.unit))


def times_frequency(quantity: str, norm: Norm) -> AxisLabel:
    """The name and unit of a power or cross-spectrum that is multiplied by frequency."""
    unit = {"frac": "rms^{2}", "abs": "ct^{2} s^{-2}", "leahy": "Hz"}[norm]
    return AxisLabel(f"Frequency × {QUANTITY_LABELS[quantity].lower()}", unit)


def per_kev_label(label: AxisLabel, quantity: str, unfolded: bool) -> AxisLabel:
    """The label of an absolute quantity whose subject is per keV, or is E² × a photon flux."""
    if not unfolded:
        return label._replace(unit=f"{label.unit} keV^{{-{1 + (quantity == 'power')}}}")
    rest = label.unit.replace("ct^{2} s^{-2}", "ct s^{-1}" * 2, 1).replace("ct s^{-1}", "", 1)
    return AxisLabel(f"{label.name}, unfolded", f"keV cm^{{-2}} s^{{-1}} {rest}".strip())


def frequency_text(low: float, high: float) -> str:
    """A range with the SI prefix that suits it, from nHz to kHz."""
    prefix = next(
        (p for p, size in PREFIXES.items() if high >= size * (0.1 if p == "" else 1)), "n"
    )
    return f"{low / PREFIXES[prefix]:.3g}–{high / PREFIXES[prefix]:.3g} {prefix}Hz"


def _joined(label: AxisLabel) -> str:
    return f"{label.name} ({label.unit})" if label.unit else label.name


def for_bokeh(text: str | AxisLabel) -> str:
    """Text that Bokeh shows as it is, never as TeX."""
    text = _joined(text) if isinstance(text, AxisLabel) else text
    text = _EXPONENT.sub(lambda match: match[1].translate(_SUPERSCRIPTS), printable(text))
    return re.sub(r"([$\\])", "\\1\u200b", text)


def for_matplotlib(text: str | AxisLabel) -> str:
    """Text that Matplotlib shows as it is, but for the exponents of units."""
    if isinstance(text, AxisLabel) and text.unit.count("^") > 2:  # too long for a stacked panel
        return "\n".join(map(for_matplotlib, (text.name, f"({text.unit})")))
    text = _joined(text) if isinstance(text, AxisLabel) else text
    return _EXPONENT.sub(r"$\g<0>$", printable(text).replace("$", r"\$"))


def log_ticks(low: float, high: float) -> list[float]:
    """A readable number of round positions on a logarithmic axis."""
    if high < 5 * low:  # nearly linear, so evenly spaced numbers read best
        unit = 10.0 ** floor(log10((high - low) / 5))
        step = next(unit * k for k in (1, 2, 5, 10) if high - low <= 5 * unit * k)
        return [float(f"{k * step:.12g}") for k in range(ceil(low / step), floor(high / step) + 1)]
    steps = (1, 2, 5) if high < 100 * low else (1, 3) if high < 1000 * low else (1,)
    decades = range(floor(log10(low)), ceil(log10(high)) + 1)
    ticks = [float(f"{step}e{decade}") for decade in decades for step in steps]
    ticks = [tick for tick in ticks if low <= tick <= high]
    return ticks[:: ceil(len(ticks) / 7)]
