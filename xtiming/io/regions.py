"""Select events by their position on the sky, with region files or the `regions` package.

Shapes apply in order, as in CFITSIO and CIAO: each adds its area, or takes it away.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np

from xtiming._messages import printable, warn
from xtiming._typing import Array, BoolArray, PathLike
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import EventStream
from xtiming.io.files import is_path
from xtiming.io.header import Extension
from xtiming.io.region_files import HOW_TO_SAVE, Length, Term, WrittenShape, read_region_file


class Shape(Protocol):
    """A region of the `regions` package."""

    @property
    def meta(self) -> Mapping[str, Any]: ...


#: A DS9 or CIAO file, or one or several objects of the `regions` package.
RegionLike: TypeAlias = PathLike | Shape | Sequence[Shape]

#: Beyond this many degrees, a projection could fold a position back among the events.
_MAX_SEPARATION = 80
_MAX_LISTED = 3
#: The WCS keywords of an image, and their names for a column of a table.
_WCS_KEYWORDS = {"CRVAL": "TCRVL", "CRPIX": "TCRPX", "CDELT": "TCDLT"}


@dataclass(frozen=True, eq=False)
class RegionFilter:
    """Keeps the rows in any `included` shape (or all rows, if none), and in no `excluded` one."""

    included: list[Any]
    excluded: list[Any]

    def __call__(self, rows: Mapping[str, Array]) -> BoolArray:
        positions = _read_positions(rows)
        keep = np.full(len(positions.x), not self.included)
        for shape in self.included:
            keep |= shape.covers(positions)
        for shape in self.excluded:
            keep &= ~shape.covers(positions)
        return keep


def _read_positions(rows: Mapping[str, Array]) -> Any:
    from regions import PixCoord

    # The columns count pixels from 1, as FITS and DS9 do. `regions` counts them from 0.
    return PixCoord(rows["x"] - 1.0, rows["y"] - 1.0)


@dataclass(frozen=True, eq=False)
class TermsInOrder:
    """The area that is left when each term is added or taken away in turn."""

    terms: Sequence[Term[Any]]

    def covers(self, positions: Any) -> BoolArray:
        is_covered = np.zeros(len(positions.x), bool)
        for term in self.terms:
            in_term = np.ones(len(positions.x), bool)
            for shape in term.inside:
                in_term &= shape.covers(positions)
            for shape in term.outside:
                in_term &= ~shape.covers(positions)
            is_covered[in_term] = not term.is_excluded
        return is_covered


@dataclass(frozen=True)
class Sector:
    """The directions from `first_angle` anticlockwise to `last_angle`, in degrees."""

    centre: Any
    first_angle: float
    last_angle: float

    def covers(self, positions: Any) -> BoolArray:
        angle = np.degrees(np.arctan2(positions.y - self.centre.y, positions.x - self.centre.x))
        width = (self.last_angle - self.first_angle) % 360 or 360
        return np.asarray((angle - self.first_angle) % 360 <= width)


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
    given: Any = region
    terms = _without_background(read_region_file(given) if is_path(given) else _as_terms(given))
    shapes = [shape for term in terms for shape in (*term.inside, *term.outside)]

    streams = []
    is_empty = np.ones(len(shapes), bool)
    for stream in events.streams:
        detector = _Detector(stream, events.info.name)
        areas = {id(shape): detector.to_pixels(shape) for shape in shapes}
        streams.append(stream.with_filters(_make_filter(terms, areas)))
        is_empty &= _find_empty([areas[id(shape)] for shape in shapes], stream)
    selected = replace(events, streams=tuple(streams))

    empty = [
        detector.describe(shape) for shape, empty in zip(shapes, is_empty, strict=True) if empty
    ]
    listed = "; ".join(empty[:_MAX_LISTED])
    if len(empty) > _MAX_LISTED:
        listed += f"; and {len(empty) - _MAX_LISTED} more"
    if not any(is_good.any() for _, _, is_good in selected.read_chunks()):
        rows = events.streams[0].read_chunk(0)
        of_shapes = f" No event lies in {listed}." if empty else ""
        raise ValueError(
            f"region holds no event of {events.info.name}, whose events lie round "
            f"X = {np.nanmedian(rows['x']):.0f}, Y = {np.nanmedian(rows['y']):.0f}.{of_shapes} "
            f"Pixels of a binned image are not those of the events. {HOW_TO_SAVE}"
        )
    if empty:
        warn(
            f"region: no event of {events.info.name} lies in {listed}. Check that the region was "
            "made for this observation, and in which coordinates."
        )
    return selected


def _without_background(terms: list[Term[Any]]) -> list[Term[Any]]:
    added = [term for term in terms if not term.is_excluded]
    if added and all(term.is_background for term in added):
        warn(
            "region holds only shapes that are marked as background, so those are used. For the "
            "source, give a region with a source shape."
        )
        return terms
    return [term for term in terms if not term.is_background]


def _make_filter(terms: list[Term[Any]], areas: dict[int, Any]) -> RegionFilter:
    """Exclusions that come first have nothing to act on yet, so they act on the final area."""
    in_pixels = [
        replace(
            term,
            inside=tuple(areas[id(shape)] for shape in term.inside),
            outside=tuple(areas[id(shape)] for shape in term.outside),
        )
        for term in terms
    ]
    n_first = next((index for index, term in enumerate(terms) if not term.is_excluded), len(terms))
    included = [TermsInOrder(in_pixels[n_first:])] if n_first < len(terms) else []
    return RegionFilter(included, [term.inside[0] for term in in_pixels[:n_first]])


def _find_empty(areas: list[Any], stream: EventStream) -> BoolArray:
    """Return which areas hold no row at all, whether it is selected or not."""
    is_empty = np.ones(len(areas), bool)
    for chunk in range(len(stream.chunk_times)):
        positions = _read_positions(stream.read_chunk(chunk))
        for index in np.flatnonzero(is_empty):
            is_empty[index] = not areas[index].covers(positions).any()
        if not is_empty.any():
            break
    return is_empty


class _Detector:
    """Converts shapes to the pixels of one stream of events."""

    def __init__(self, stream: EventStream, file_name: str) -> None:
        if not {"x", "y"} <= set(stream.column_names):
            raise ValueError(
                f"region needs the columns X and Y, and {file_name} has only "
                f"{', '.join(stream.column_names)}. To select by those columns, use where=."
            )
        self._sky_cards = stream.sky_cards
        self._file_name = file_name

    @cached_property
    def _wcs(self) -> Any:
        from astropy.wcs import WCS

        if self._sky_cards is None:
            raise ValueError(
                f"region is in sky coordinates, and {self._file_name} does not say where X and Y "
                "point (TCTYPn, TCRVLn, TCRPXn, TCDLTn). Give the region in physical coordinates."
            )
        return WCS(self._sky_cards)

    def _degrees_from_pointing(self, shape: Any) -> float | None:
        """Return how far a shape on the sky is from the reference pixel; None for one in pixels."""
        place = _place_on_sky(shape)
        if place is None:
            return None
        pointing = self._wcs.pixel_to_world(*(self._wcs.wcs.crpix - 1))
        return float(
            np.max(
                pointing.separation(place.transform_to(pointing.frame, merge_attributes=False)).deg
            )
        )

    def describe(self, shape: Any) -> str:
        text = (
            printable(shape.text)
            if isinstance(shape, WrittenShape)
            else f"a {type(shape).__name__}"
        )
        degrees = self._degrees_from_pointing(shape)
        if degrees is None:
            return f"{text:.80}"
        return f"{text:.80}, which is on the sky {degrees:.3g}° from the centre of the field"

    def to_pixels(self, shape: Any) -> Any:
        """Return an object whose `covers` takes positions in pixels."""
        from regions import SkyRegion

        if (self._degrees_from_pointing(shape) or 0) > _MAX_SEPARATION:
            raise ValueError(
                f"region: {self.describe(shape)}, belongs to another part of the sky than "
                f"{self._file_name}. Give the region that was made for this observation."
            )
        if isinstance(shape, WrittenShape):
            return self._written_shape_to_pixels(shape)
        return shape.to_pixel(self._wcs) if isinstance(shape, SkyRegion) else shape

    def _length_in_pixels(self, length: Length) -> float:
        if not length.is_on_sky:
            return length.value
        return float(length.value / abs(self._wcs.wcs.cdelt[1]))

    def _written_shape_to_pixels(self, shape: WrittenShape) -> Any:
        from astropy import units as u
        from regions import PixCoord

        lengths = [self._length_in_pixels(length) for length in shape.lengths]
        angles = shape.angles or [0.0]
        place = _place_on_sky(shape)
        if place is None:
            points = PixCoord(*(np.reshape(shape.positions, (-1, 2)).T - 1))
        else:
            points = PixCoord.from_sky(place, self._wcs)
            if shape.has_angles_on_sky:
                north = (
                    PixCoord.from_sky(place.directional_offset_by(0, 1 * u.arcsec), self._wcs)
                    - points
                )
                north_angle = np.degrees(np.arctan2(north.y[0], north.x[0]))
                is_mirrored = np.prod(self._wcs.wcs.cdelt) > 0  # east is then on the right
                angles = [north_angle + (90 - a if is_mirrored else a - 90) for a in angles]
                angles = angles[::-1] if is_mirrored else angles
        try:
            return _make_area(shape.name, points, lengths, angles)
        except ValueError:
            raise ValueError(
                f"region: {self.describe(shape)} has no area. Its sizes must be above zero, and "
                "the inner ones come first."
            ) from None


def _place_on_sky(shape: Any) -> Any:
    """Return the SkyCoord of a shape's centre or corners; None if it is in pixels."""
    from astropy.coordinates import SkyCoord

    if isinstance(shape, WrittenShape):
        if shape.frame is None or not shape.positions:
            return None
        return SkyCoord(*np.transpose(shape.positions), unit="deg", frame=shape.frame)
    if hasattr(shape, "region1"):
        return _place_on_sky(shape.region1)
    place = getattr(shape, "center", getattr(shape, "vertices", None))
    return place if isinstance(place, SkyCoord) else None


def _make_area(name: str, points: Any, lengths: list[float], angles: list[float]) -> Any:
    """Make the area of a shape of a file, from its values in pixels."""
    import regions
    from astropy import units as u

    if name == "field":
        return TermsInOrder([Term()])
    if name == "polygon":
        return regions.PolygonPixelRegion(points)
    if name == "rectangle":
        middle = regions.PixCoord(points.x.mean(), points.y.mean())
        return regions.RectanglePixelRegion(middle, np.ptp(points.x), np.ptp(points.y))

    centre = points[0]
    has_two_sizes = name in ("ellipse", "box", "rotbox")
    sizes = np.reshape(lengths, (-1, 2 if has_two_sizes else 1)).tolist()

    def outline(size: list[float]) -> Any:
        if name == "ellipse":  # files give the semi-axes
            return regions.EllipsePixelRegion(centre, 2 * size[0], 2 * size[1], angles[0] * u.deg)
        if has_two_sizes:
            return regions.RectanglePixelRegion(centre, size[0], size[1], angles[0] * u.deg)
        return regions.CirclePixelRegion(centre, size[0])

    # Of several sizes, the first is the hole, and the last is the outer edge.
    if np.any(np.diff(sizes, axis=0) <= 0):
        raise ValueError
    inside = [outline(size) for size in sizes[-1:]]
    outside = [outline(sizes[0])] if len(sizes) > 1 and any(sizes[0]) else []
    if name in ("pie", "sector"):
        inside.append(Sector(centre, *angles))
    return TermsInOrder([Term(inside=tuple(inside), outside=tuple(outside))])


def _as_terms(region: Any) -> list[Term[Any]]:
    """Check objects of the `regions` package, and make one term of each."""
    from regions import Region, Regions

    shapes = list(region) if isinstance(region, Regions | list | tuple) else [region]
    if not shapes or not all(isinstance(shape, Region) for shape in shapes):
        raise TypeError(
            "region must be a DS9 file, a CIAO file, or one or more objects of the regions "
            f"package; got {region!r:.80}."
        )
    terms = []
    for shape in shapes:
        kind = type(shape).__name__
        if kind.startswith(("Point", "Line", "Text")):
            raise ValueError(f"region holds a {kind}, which has no area. Remove it.")
        if kind.startswith("Compound") and _has_excluded_part(shape):
            raise ValueError("region joins a shape with include=False. Give the shapes as a list.")
        is_background = bool(shape.meta.get("background")) or not shape.meta.get("source", True)
        is_excluded = not shape.meta.get("include", True)
        terms.append(Term(inside=(shape,), is_excluded=is_excluded, is_background=is_background))
    return terms


def _has_excluded_part(shape: Any) -> bool:
    parts = [getattr(shape, name) for name in ("region1", "region2") if hasattr(shape, name)]
    return not shape.meta.get("include", True) or any(map(_has_excluded_part, parts))
