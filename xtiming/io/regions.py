"""Select events by their position on the sky, with DS9 files or the `regions` package."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from xtiming._typing import Array, BoolArray, PathLike
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import EventStream
from xtiming.io.files import is_path, load_file
from xtiming.io.header import Extension
from xtiming.io.text import decode


class Shape(Protocol):
    """A region of the `regions` package."""

    @property
    def meta(self) -> Mapping[str, Any]: ...


#: A DS9 file, or one or several objects of the `regions` package.
RegionLike: TypeAlias = PathLike | Shape | Sequence[Shape]

_HOW_TO_SAVE = "Save it from DS9 in its own format, in fk5 or physical coordinates."
#: The WCS keywords of an image, and their names for a column of a table.
_WCS_KEYWORDS = {"CRVAL": "TCRVL", "CRPIX": "TCRPX", "CDELT": "TCDLT"}


@dataclass(frozen=True, eq=False)
class RegionFilter:
    """Keeps the rows in any `included` shape (or all rows, if none), and in no `excluded` one."""

    included: list[Any]
    excluded: list[Any]

    def __call__(self, rows: Mapping[str, Array]) -> BoolArray:
        from regions import PixCoord

        # The columns count pixels from 1, as FITS and DS9 do. `regions` counts them from 0.
        positions = PixCoord(rows["x"] - 1.0, rows["y"] - 1.0)
        keep = np.full(len(positions.x), not self.included)
        for shape in self.included:
            keep |= shape.covers(positions)
        for shape in self.excluded:
            keep &= ~shape.covers(positions)
        return keep


def read_sky_cards(table: Extension) -> dict[str, Any] | None:
    """Return the WCS of the columns X and Y as the cards of an image; None if there is no WCS."""
    header = table.header
    cards: dict[str, Any] = {}
    for axis, column in ((1, "x"), (2, "y")):
        number = table.column_number(column) if column in table else 0
        cards[f"CTYPE{axis}"] = header.text(f"TCTYP{number}")
        try:
            for image_keyword, column_keyword in _WCS_KEYWORDS.items():
                cards[f"{image_keyword}{axis}"] = header.number(f"{column_keyword}{number}")
            cards[f"CROTA{axis}"] = header.number(f"TCROT{number}") or 0.0
        except ValueError:  # a damaged WCS matters only if a region is used
            return None
    if None in cards.values() or not cards["CTYPE1"].startswith(("RA--", "GLON")):
        return None

    system = header.text("RADESYS") or header.text("RADECSYS")
    if system:
        cards["RADESYS"] = system
    equinox = header.text("EQUINOX")
    if re.fullmatch(r"[12]\d{3}(\.\d*)?", equinox):
        cards["EQUINOX"] = float(equinox)
    return cards


def select_region(events: EventList, region: RegionLike | None) -> EventList:
    """Keep the events inside a user's `region`."""
    if region is None:
        return events
    shapes = _as_shapes(region)
    streams = tuple(
        stream.with_filters(_make_filter(shapes, stream, events.info.name))
        for stream in events.streams
    )
    selected = replace(events, streams=streams)
    if not any(is_good.any() for _, _, is_good in selected.read_chunks()):
        rows = events.streams[0].read_chunk(0)
        raise ValueError(
            f"region holds no event of {events.info.name}, whose events lie round "
            f"X = {np.nanmedian(rows['x']):.0f}, Y = {np.nanmedian(rows['y']):.0f}. Pixels of a "
            f"binned image are not those of the events. {_HOW_TO_SAVE}"
        )
    return selected


def _make_filter(shapes: list[Any], stream: EventStream, file_name: str) -> RegionFilter:
    from astropy.wcs import WCS
    from regions import SkyRegion

    if not {"x", "y"} <= set(stream.column_names):
        raise ValueError(
            f"region needs the columns X and Y, and {file_name} has only "
            f"{', '.join(stream.column_names)}. To select by those columns, use where=."
        )
    if stream.sky_cards is None and any(isinstance(shape, SkyRegion) for shape in shapes):
        raise ValueError(
            f"region is in sky coordinates, and {file_name} does not say where X and Y "
            "point (TCTYPn, TCRVLn, TCRPXn, TCDLTn). Give the region in physical coordinates."
        )
    included = []
    excluded = []
    for shape in shapes:
        in_pixels = shape.to_pixel(WCS(stream.sky_cards)) if isinstance(shape, SkyRegion) else shape
        if shape.meta.get("include", True):
            included.append(in_pixels)
        else:
            excluded.append(in_pixels)
    return RegionFilter(included, excluded)


def _as_shapes(region: Any) -> list[Any]:
    from regions import Region, Regions

    given = _read_ds9_file(region) if is_path(region) else region
    shapes = list(given) if isinstance(given, Regions | list | tuple) else [given]
    if not shapes or not all(isinstance(shape, Region) for shape in shapes):
        raise TypeError(
            "region must be a DS9 file, or one or more objects of the regions package; got "
            f"{region!r:.80}."
        )
    for shape in shapes:
        kind = type(shape).__name__
        if kind.startswith(("Point", "Line", "Text")):
            raise ValueError(f"region holds a {kind}, which has no area. Remove it.")
        if kind.startswith("Compound") and _has_excluded_part(shape):
            raise ValueError("region joins a shape with include=False. Give the shapes as a list.")
    return shapes


def _has_excluded_part(shape: Any) -> bool:
    parts = [getattr(shape, name) for name in ("region1", "region2") if hasattr(shape, name)]
    return not shape.meta.get("include", True) or any(map(_has_excluded_part, parts))


def _read_ds9_file(path: PathLike) -> list[Any]:
    """Read a DS9 file. Anything that `regions` would skip with a warning is refused instead."""
    from regions import Regions

    file = load_file(path, may_be_text=True)
    if file.is_fits:
        raise ValueError(f"region: {file.name} is a FITS file. {_HOW_TO_SAVE}")

    # Physical coordinates are the default. They are the values of X and Y, so they are read as
    # the image coordinates that `regions` knows.
    lines = ["image"]
    for line in decode(file).splitlines():
        shape, _, properties = line.partition("#")
        if shape.strip():
            lines.append(line if "include" in properties else shape)
    text = re.sub(r"(?im)(^|;)\s*physical\b", r"\1image", "\n".join(lines))

    try:
        if re.search(r"\)\s*[-&*|+!]", text.replace("\n", ";")):
            raise ValueError("it joins shapes with an operator; give one shape per line")
        with warnings.catch_warnings(action="error"):
            shapes = list(Regions.parse(text, format="ds9"))
    except Exception as error:
        cause = str(error).removesuffix(", skipping.").rstrip(".")
        raise ValueError(
            f"region: {file.name} cannot be read ({cause:.200}). {_HOW_TO_SAVE}"
        ) from None
    if not shapes:
        raise ValueError(f"region: {file.name} holds no shape. {_HOW_TO_SAVE}")
    return shapes
