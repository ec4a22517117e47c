"""Build OGIP spectra and responses (OGIP/92-007 and CAL/GEN/92-002), without HEASoft."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from xtiming._typing import FloatArray, IntArray
from xtiming._version import __version__
from xtiming.data.bands import Bands
from xtiming.io.response import Response

#: The characters of a header card that its value and comment can share.
_CARD_TEXT_LENGTH = 55


def to_ascii(text: object) -> str:
    """Convert text to the printable ASCII that FITS headers allow. Accents are dropped."""
    decomposed = unicodedata.normalize("NFKD", str(text).replace("–", "-"))
    letters = [letter for letter in decomposed if not unicodedata.combining(letter)]
    return "".join(letter if " " <= letter <= "~" else "?" for letter in letters)


def make_table_hdu(name: str, columns: list[fits.Column], cards: Mapping[str, Any]) -> Any:
    """Make an OGIP binary table. Each card is a value, or a (value, comment) pair."""
    hdu = fits.BinTableHDU.from_columns(columns, name=name)
    all_cards = {"HDUCLASS": "OGIP", **cards, "CREATOR": f"xtiming {__version__}"}
    for keyword, card in all_cards.items():
        value, comment = card if isinstance(card, tuple) else (card, "")
        if isinstance(value, str):
            value = to_ascii(value)
            if len(value) + len(comment) >= _CARD_TEXT_LENGTH:
                comment = ""
        hdu.header[keyword] = (value, comment)
    return hdu


def make_fits_file(*tables: Any) -> Any:
    """Put tables behind an empty primary header."""
    return fits.HDUList([fits.PrimaryHDU(), *tables])


def diagonal_response(bands: Bands) -> Response:
    """Make a unit response, with which XSPEC gives each band the integral of a model over it."""
    # XSPEC needs contiguous photon bins, so a gap between two bands gets a row of zeros.
    edges = np.unique(bands.pairs.astype(np.float32)).astype(float)
    photon_bins = Bands(edges[:-1], edges[1:])
    return Response(photon_bins, bands, bands.membership(photon_bins).T)


def _channel_cards(response: Response) -> dict[str, Any]:
    return {
        "TELESCOP": response.mission or "UNKNOWN",
        "INSTRUME": response.instrument or "UNKNOWN",
        "FILTER": "NONE",
        "CHANTYPE": "PI",
        "DETCHANS": len(response.bands),
    }


def make_response_file(response: Response) -> Any:
    """Make an RSP file, with channels numbered from 1."""
    n_rows, n_channels = response.matrix.shape
    cards = _channel_cards(response) | {"HDUCLAS1": "RESPONSE", "HDUVERS": "1.3.0"}

    matrix_columns = [
        fits.Column("ENERG_LO", "E", "keV", array=response.photon_bins.low),
        fits.Column("ENERG_HI", "E", "keV", array=response.photon_bins.high),
        fits.Column("N_GRP", "I", array=np.ones(n_rows)),
        fits.Column("F_CHAN", "J", array=np.ones(n_rows)),
        fits.Column("N_CHAN", "J", array=np.full(n_rows, n_channels)),
        fits.Column("MATRIX", f"{n_channels}E", "cm2", array=response.matrix),
    ]
    matrix_cards = {
        "HDUCLAS2": "RSP_MATRIX",
        "HDUCLAS3": "FULL",
        "TLMIN4": 1,
        "TLMAX4": n_channels,
        "LO_THRES": 0.0,
    }
    ebounds_columns = [
        fits.Column("CHANNEL", "J", array=np.arange(1, n_channels + 1)),
        fits.Column("E_MIN", "E", "keV", array=response.bands.low),
        fits.Column("E_MAX", "E", "keV", array=response.bands.high),
    ]
    ebounds_cards = {"HDUCLAS2": "EBOUNDS", "TLMIN1": 1, "TLMAX1": n_channels}
    return make_fits_file(
        make_table_hdu("MATRIX", matrix_columns, cards | matrix_cards),
        make_table_hdu("EBOUNDS", ebounds_columns, cards | ebounds_cards),
    )


def make_spectrum_file(
    *,
    rate: FloatArray,
    error: FloatArray,
    quality: IntArray,
    response: Response,
    response_name: str,
    cards: Mapping[str, Any],
) -> Any:
    """Make a PHA file of values with Gaussian errors."""
    columns = [
        fits.Column("CHANNEL", "J", array=np.arange(1, len(rate) + 1)),
        fits.Column("RATE", "D", "count/s", array=rate),
        fits.Column("STAT_ERR", "D", "count/s", array=error),
        fits.Column("QUALITY", "I", array=quality),
    ]
    required_cards = {
        "HDUCLAS1": "SPECTRUM",
        "HDUCLAS2": "NET",
        "HDUCLAS3": "RATE",
        "HDUVERS": "1.2.1",
        "EXPOSURE": 1.0,
        "AREASCAL": 1.0,
        "BACKSCAL": 1.0,
        "CORRSCAL": 1.0,
        "SYS_ERR": 0.0,
        "RESPFILE": response_name,
        "ANCRFILE": "NONE",
        "BACKFILE": "NONE",
        "CORRFILE": "NONE",
        "POISSERR": False,
        "GROUPING": 0,
        "TLMIN1": 1,
        "TLMAX1": len(rate),
    }
    all_cards = _channel_cards(response) | required_cards | dict(cards)
    return make_fits_file(make_table_hdu("SPECTRUM", columns, all_cards))
