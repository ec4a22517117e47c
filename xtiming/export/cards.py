"""The settings that every export records."""

from typing import Any

from xtiming.spectra.select import Selection


def setting_cards(selection: Selection) -> dict[str, tuple[Any, str]]:
    """FITS keywords, each with its value and comment."""
    attrs = selection.spectra.attrs
    return {
        "OBJECT": (attrs["target"], "Target"),
        "SUBJECT": (
            f"{attrs['mission']} {attrs['instrument']}".strip(),
            "Instrument of the subject",
        ),
        "REFBAND": (attrs["reference"], "Reference band"),
        "ERRFORM": (attrs["errors"], "Error formula (Ingram 2019)"),
        "FLAT": (bool(attrs["flat"]), "Errors take each range as flat"),
        "LAGFREQ": (attrs["lag_frequency"], "Frequency that time lags refer to"),
        "DETREND": (attrs.get("detrend", "none"), "Trend taken from each segment"),
        "NORM": (attrs["norm"], "Normalisation"),
        "NOISE": (attrs["noise"], "Noise model"),
        "SEGMENT": (float(attrs["segment"]), "[s] Segment length"),
        "NSEGMENT": (int(attrs["n_segments"]), "Segments averaged"),
        "BINTIME": (float(attrs["dt"]), "[s] Time bin"),
    }
