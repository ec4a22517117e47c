"""Select events by their place on the sky."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from xtiming._typing import Array, PathLike
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import EventStream
from xtiming.io.files import is_path, load
from xtiming.io.header import Extension
from xtiming.io.text import decode


class Shape(Protocol):
    """A region of the `regions` package."""

    @property
    def meta(self) -> Mapping[str, Any]: ...


#: A DS9 file, or one or several objects of the `regions` package.
RegionLike: TypeAlias = PathLike | Shape | Sequence[Shape]

_SAVE = "Save it from DS9 in its own format, in fk5 or physical coordinates."
_WCS_KEYWORDS = {"CRVAL": "TCRVL", "CRPIX": "TCRPX", "CDELT": "TCDLT"}


@dataclass(frozen=True, eq=False)
class _Inside:
    """Keeps the rows in any `included` shape, if there is one, and in no `excluded` one."""

    included: list[Any]
    excluded: list[Any]

    def __call__(self, rows: Mapping[str, Array]) -> Array:
        from regions import PixCoord

        # The columns count pixels from 1, as FITS and DS9 do, and `regions` from 0.
        places = PixCoord(rows["x"] - 1.0, rows["y"] - 1.0)
        keep = np.full(len(places.x), not self.included)
        for shape in self.included:
            keep |= shape.covers(places)
        for shape in self.excluded:
            keep &= ~shape.covers(places)
        return keep


def sky_cards(table: Extension) -> dict[str, Any] | None:
    """The header of an image whose pixels are a table's X and Y, if it says where they point."""
    names, keywords = list(table.table.units), table.keywords
    cards: dict[str, Any] = {}
    for axis, name in enumerate("xy", 1):
        column = names.index(name) + 1 if name in names else 0
        cards[f"CTYPE{axis}"] = keywords.text(f"TCTYP{column}")
        try:
            cards |= {
                f"{k}{axis}": keywords.number(f"{v}{column}") for k, v in _WCS_KEYWORDS.items()
            }
            cards[f"CROTA{axis}"] = keywords.number(f"TCROT{column}") or 0.0
        except ValueError:  # only a region needs them
            return None
    if None in cards.values() or not cards["CTYPE1"].startswith(("RA--", "GLON")):
        return None
    if system := keywords.text("RADESYS") or keywords.text("RADECSYS"):
        cards["RADESYS"] = system
    if re.fullmatch(r"[12]\d{3}(\.\d*)?", equinox := keywords.text("EQUINOX")):
        cards["EQUINOX"] = float(equinox)
    return cards


def in_region(events: EventList, region: RegionLike | None) -> EventList:
    """The events inside a user's `region`."""
    if region is None:
        return events
    shapes = _shapes(region)
    streams = (replace(s, filters=(*s.filters, _filter(shapes, s, events))) for s in events.streams)
    kept = replace(events, streams=tuple(streams))
    if not any(good.any() for *_, good in kept.read_chunks()):
        x, y = (np.nanmedian(events.streams[0].read_chunk(0)[name]) for name in "xy")
        raise ValueError(
            f"region holds no event of {events.info.name}, whose events lie round X = {x:.0f}, "
            f"Y = {y:.0f}. Pixels of a binned image are not those of the events. {_SAVE}"
        )
    return kept


def _filter(shapes: list[Any], stream: EventStream, events: EventList) -> _Inside:
    from astropy.wcs import WCS
    from regions import SkyRegion

    if not {"x", "y"} <= set(stream.column_names):
        raise ValueError(
            f"region needs the columns X and Y, and {events.info.name} has only "
            f"{', '.join(stream.column_names)}. Choose rows by those with where=."
        )
    if stream.sky_cards is None and any(isinstance(shape, SkyRegion) for shape in shapes):
        raise ValueError(
            f"region is in sky coordinates, and {events.info.name} does not say where X and Y "
            "point (TCTYPn, TCRVLn, TCRPXn, TCDLTn). Give the region in physical coordinates."
        )
    sides: tuple[list[Any], list[Any]] = [], []
    for shape in shapes:
        pixels = shape.to_pixel(WCS(stream.sky_cards)) if isinstance(shape, SkyRegion) else shape
        sides[not shape.meta.get("include", True)].append(pixels)
    return _Inside(*sides)


def _shapes(region: Any) -> list[Any]:
    from regions import Region, Regions

    shapes = _read(region) if is_path(region) else region
    shapes = list(shapes) if isinstance(shapes, Regions | list | tuple) else [shapes]
    if not shapes or not all(isinstance(shape, Region) for shape in shapes):
        raise TypeError(
            "region must be a DS9 file, or one or more objects of the regions package; got "
            f"{region!r:.80}."
        )
    for shape in shapes:
        if (kind := type(shape).__name__).startswith(("Point", "Line", "Text")):
            raise ValueError(f"region holds a {kind}, which has no area. Remove it.")
        if kind.startswith("Compound") and _excludes(shape):
            raise ValueError("region joins a shape with include=False. Give the shapes as a list.")
    return shapes


def _excludes(shape: Any) -> bool:
    parts = [getattr(shape, name) for name in ("region1", "region2") if hasattr(shape, name)]
    return not shape.meta.get("include", True) or any(map(_excludes, parts))


def _read(path: PathLike) -> list[Any]:
    """The package skips, with a warning, what it does not know; here that is refused."""
    from regions import Regions

    file = load(path)
    if file.is_fits:
        raise ValueError(f"region: {file.name} is a FITS file. {_SAVE}")
    text = decode(file)
    lines = (line.partition("#") for line in text.splitlines())
    # Physical coordinates are the columns' own, and the default. Lines with only a comment go.
    kept = [
        f"{code}#{rest}" if "include" in rest else code for code, _, rest in lines if code.strip()
    ]
    text = re.sub(r"(?im)(^|;)\s*physical\b", r"\1image", "\n".join(["image", *kept]))
    try:
        if re.search(r"\)\s*[-&*|+!]", text.replace("\n", ";")):
            raise ValueError("it joins shapes with an operator; give one shape a line")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            shapes = list(Regions.parse(text, format="ds9"))
    except Exception as error:
        cause = str(error).removesuffix(", skipping.").rstrip(".")
        raise ValueError(f"region: {file.name} cannot be read ({cause:.200}). {_SAVE}") from None
    if not shapes:
        raise ValueError(f"region: {file.name} holds no shape. {_SAVE}")
    return shapes
