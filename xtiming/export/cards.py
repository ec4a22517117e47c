"""The settings that every export records."""

from typing import Any

import numpy as np

from xtiming.spectra.dataset import SpectraMetadata
from xtiming.spectra.select import Selection


def setting_cards(selection: Selection) -> dict[str, tuple[Any, str]]:
    """FITS keywords, each with its value and comment."""
    attrs = selection.spectra.attrs
    exposure = float(np.sum(selection.spectra.coords.get("exposure", attrs["exposure"])))
    return {
        "OBJECT": (attrs["target"], "Target"),
        "SUBJECT": (
            f"{attrs['mission']} {attrs['instrument']}".strip(),
            "Instrument of the subject",
        ),
        "REFBAND": (attrs["reference"], "Reference band"),
        "ERRFORM": (attrs["errors"], "Error formula (Ingram 2019)"),
        "ERRAXIS": (
            SpectraMetadata.from_attrs(attrs).error_kind.axis,
            "Axis along which the errors hold",
        ),
        "FLAT": (bool(attrs["flat"]), "Errors take each range as flat"),
        "LAGFREQ": (attrs["lag_frequency"], "Frequency that time lags refer to"),
        "DETREND": (attrs.get("detrend", "none"), "Trend taken from each segment"),
        "NORM": (attrs["norm"], "Normalisation"),
        "NOISE": (attrs["noise"], "Noise model"),
        "SEGMENT": (float(attrs["segment"]), "[s] Segment length"),
        "NSEGMENT": (round(exposure / attrs["segment"]), "Segments averaged"),
        "BINTIME": (float(attrs["dt"]), "[s] Time bin"),
    }
