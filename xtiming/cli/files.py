"""Tell which reader the files on a command line need."""

from xtiming.io.files import listed, load
from xtiming.io.fits_table import extensions
from xtiming.io.sources import holds_rates


def reader_for(files: list[str]) -> str:
    """The name of the function that reads these files."""
    first = load(listed(files)[0])
    is_curve = not first.is_fits or any(map(holds_rates, extensions(first)))
    return "read_lightcurves" if is_curve else "read_events"
