"""Build OGIP spectra and responses (OGIP/92-007 and CAL/GEN/92-002), without HEASoft."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from xtiming._typing import Array
from xtiming._version import __version__
from xtiming.data.bands import Bands
from xtiming.io.response import Response


def ascii_text(text: object) -> str:
    """Text in the printable ASCII that FITS headers allow."""
    plain = unicodedata.normalize("NFKD", str(text).replace("–", "-"))
    return "".join(c if " " <= c <= "~" else "?" for c in plain if not unicodedata.combining(c))


def table_hdu(name: str, columns: list[tuple[str, str, str, Any]], cards: Mapping[str, Any]) -> Any:
    """A binary table from (name, format, unit, values) and cards, which may be (value, comment)."""
    made = [
        fits.Column(key, form, unit or None, array=values) for key, form, unit, values in columns
    ]
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    for key, card in {"HDUCLASS": "OGIP", **cards, "CREATOR": f"xtiming {__version__}"}.items():
        value, comment = card if isinstance(card, tuple) else (card, "")
        if isinstance(value, str):
            value = ascii_text(value)
            comment = comment if len(value) + len(comment) < 55 else ""
        hdu.header[key] = value, comment
    return hdu


def fits_file(*tables: Any) -> Any:
    """A FITS file of those tables."""
    return fits.HDUList([fits.PrimaryHDU(), *tables])


def _channel_cards(response: Response) -> dict[str, Any]:
    return {
        "TELESCOP": response.mission or "UNKNOWN",
        "INSTRUME": response.instrument or "UNKNOWN",
        "FILTER": "NONE",
        "CHANTYPE": "PI",
        "DETCHANS": len(response.bands),
    }


def diagonal_response(bands: Bands) -> Response:
    """A unit response, which gives each band the integral of a model over it."""
    edges = np.unique(bands.pairs.astype(np.float32)).astype(float)
    photons = Bands(edges[:-1], edges[1:])  # XSPEC wants no holes here, so gaps get empty rows
    return Response(photons, bands, bands.membership(photons).T)


def response_file(response: Response) -> Any:
    """An RSP, with channels numbered from 1."""
    rows, channels = response.matrix.shape
    cards = _channel_cards(response) | {"HDUCLAS1": "RESPONSE", "HDUVERS": "1.3.0"}
    bounds = [
        ("CHANNEL", "J", "", np.arange(1, channels + 1)),
        ("E_MIN", "E", "keV", response.bands.low),
        ("E_MAX", "E", "keV", response.bands.high),
    ]
    matrix = [
        ("ENERG_LO", "E", "keV", response.photons.low),
        ("ENERG_HI", "E", "keV", response.photons.high),
        ("N_GRP", "I", "", np.ones(rows)),
        ("F_CHAN", "J", "", np.ones(rows)),
        ("N_CHAN", "J", "", np.full(rows, channels)),
        ("MATRIX", f"{channels}E", "cm2", response.matrix),
    ]
    own = {"HDUCLAS2": "RSP_MATRIX", "HDUCLAS3": "FULL", "TLMIN4": 1, "TLMAX4": channels}
    return fits_file(
        table_hdu("MATRIX", matrix, cards | own | {"LO_THRES": 0.0}),
        table_hdu(
            "EBOUNDS", bounds, cards | {"HDUCLAS2": "EBOUNDS", "TLMIN1": 1, "TLMAX1": channels}
        ),
    )


def spectrum_file(
    rate: Array,
    error: Array,
    quality: Array,
    response: Response,
    response_name: str,
    cards: Mapping[str, Any],
) -> Any:
    """A PHA file of values with Gaussian errors."""
    columns = [
        ("CHANNEL", "J", "", np.arange(1, len(rate) + 1)),
        ("RATE", "D", "count/s", rate),
        ("STAT_ERR", "D", "count/s", error),
        ("QUALITY", "I", "", quality),
    ]
    standard = {
        **{"HDUCLAS1": "SPECTRUM", "HDUCLAS2": "NET", "HDUCLAS3": "RATE", "HDUVERS": "1.2.1"},
        **{"EXPOSURE": 1.0, "AREASCAL": 1.0, "BACKSCAL": 1.0, "CORRSCAL": 1.0, "SYS_ERR": 0.0},
        **{"RESPFILE": response_name, "ANCRFILE": "NONE", "BACKFILE": "NONE", "CORRFILE": "NONE"},
        **{"POISSERR": False, "GROUPING": 0, "TLMIN1": 1, "TLMAX1": len(rate)},
    }
    return fits_file(
        table_hdu("SPECTRUM", columns, _channel_cards(response) | standard | dict(cards))
    )
