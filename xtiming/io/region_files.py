"""Read the region files of DS9 and CIAO. Whatever cannot be followed is refused, never skipped.

The `regions` package reads neither CIAO's syntax nor operators, and it skips what it does not know.
So the text is read here, and that package does only the geometry.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

from xtiming._typing import PathLike
from xtiming.io.files import load_file
from xtiming.io.text import decode

HOW_TO_SAVE = "Save it from DS9, in the DS9 or CIAO format, in fk5 or physical coordinates."

#: The names of coordinate systems, with astropy's name for each. None stands for pixels.
_FRAMES = {
    "physical": None,
    "image": None,
    "fk5": "fk5",
    "j2000": "fk5",
    "icrs": "icrs",
    "fk4": "fk4",
    "b1950": "fk4",
    "galactic": "galactic",
    "ecliptic": "barycentricmeanecliptic",
}
#: The arguments that each shape may have: a position xy, a length r or an angle a.
_ARGUMENTS = {
    "circle": r"xyr",
    "annulus": r"xyrr+",
    "ellipse": r"xyrr|xy(rr)+a",
    "box": r"xyrr|xy(rr)+a",
    "rotbox": r"xyrra?",
    "rectangle": r"xyxy",
    "polygon": r"(xy){3,}",
    "sector": r"xyaa",
    "pie": r"xy(rr)?aa",
    "field": r"",
}
_WITHOUT_AREA = ("point", "line", "vector", "segment", "text", "ruler", "compass", "projection")

Shape = TypeVar("Shape")


@dataclass(frozen=True, kw_only=True)
class Term(Generic[Shape]):
    """The area inside all of `inside` and outside all of `outside`, to add or to take away."""

    inside: tuple[Shape, ...] = ()
    outside: tuple[Shape, ...] = ()
    is_excluded: bool = False
    is_background: bool = False


class Length(NamedTuple):
    """In degrees on the sky, or else in pixels."""

    value: float
    is_on_sky: bool


@dataclass(frozen=True, kw_only=True)
class WrittenShape:
    """One shape of a file."""

    text: str
    name: str
    #: Astropy's name for the system of the `positions`. For None, they are pixels from 1.
    frame: str | None
    positions: list[tuple[float, float]]
    lengths: list[Length]
    #: In degrees, anticlockwise from the x axis or, for a DS9 shape on the sky, from the west.
    angles: list[float]
    has_angles_on_sky: bool


def read_region_file(path: PathLike) -> list[Term[WrittenShape]]:
    """Return the terms of a file, in order."""
    file = load_file(path, may_be_text=True)
    if file.is_fits:
        raise ValueError(f"region: {file.name} is a FITS file. {HOW_TO_SAVE}")
    reader = _Reader()
    try:
        for statement, properties in _split_into_statements(decode(file)):
            reader.read(statement, properties)
        if reader.operator.strip("+"):
            raise ValueError("it ends with an operator")
    except ValueError as error:
        raise ValueError(
            f"region: {file.name} cannot be read: {error!s:.200}. {HOW_TO_SAVE}"
        ) from None
    if not reader.terms:
        raise ValueError(f"region: {file.name} holds no shape. {HOW_TO_SAVE}")
    return reader.terms


# Statements and their properties

#: The value of a property such as text={...}, which may hold any character.
_QUOTED = re.compile(r"""=\s*(\{[^}]*\}|"[^"]*"|'[^']*')""")
_PROPERTY = re.compile(r"(\w+)\s*=\s*\S+(?:\s+[-+.\d]+(?!\S))*")
_FLAGS = {"background", "source", "dash", "fill", "include"}
_HEADER = re.compile(r"(?i)#\s*(region file format|filename)")


def _split_into_statements(text: str) -> Iterator[tuple[str, str]]:
    """Yield what lies between semicolons and line ends, as the parts before and after a #."""
    for line in text.replace("′′", '"').replace("′", "'").splitlines():
        line = _QUOTED.sub("=text", line).strip()
        if line.startswith("#") and not _HEADER.match(line):
            continue
        for statement in line.split(";"):
            shapes, _, properties = statement.lower().partition("#")
            if shapes.strip():
                yield shapes.strip(), properties


def _read_properties(text: str) -> dict[str, bool]:
    """Return what some properties say about "is_excluded" and "is_background".

    The others only say how DS9 draws a shape.
    """
    found = {}
    for match in _PROPERTY.finditer(text):
        is_on = not re.match(r"\w+\s*=\s*(0|false|no)\b", match[0])
        if match[1] == "include":
            found["is_excluded"] = not is_on
        elif match[1] in ("source", "background"):
            found["is_background"] = is_on == (match[1] == "background")

    other_text = _PROPERTY.sub(" ", text)
    words = set(other_text.split())
    if re.search(rf"\b({'|'.join(_ARGUMENTS)})\s*\(", other_text):
        raise ValueError(f"a shape follows a #, in {text.strip()!r}; give it a line of its own")
    if "background" in words and words - _FLAGS:
        raise ValueError(
            f"it is unclear whether {text.strip()!r} is a comment or marks a background"
        )
    if words <= _FLAGS and words & {"source", "background"}:
        found["is_background"] = "background" in words
    return found


# Shapes and operators

#: An operator, or a name with its arguments. DS9 allows those without brackets.
_TOKEN = re.compile(
    r"\s*(?:(?P<operator>\|\||[-+*&|!])|(?P<name>[a-z][a-z0-9]*)\s*"
    r"(?:\((?P<in_brackets>[^()]*)\)|(?P<plain>(?<=\s)[-+.\d][-+.\d\s,:'\"dhmsrpie]*$))?)"
)
_SAME_OPERATORS = {"||": "+", "|": "+", "&": "*"}


class _Reader:
    """Gathers the `terms` of a file, statement by statement."""

    def __init__(self) -> None:
        self.terms: list[Term[WrittenShape]] = []
        #: The operators since the last shape.
        self.operator = ""
        self._frame: str | None = None
        self._global_properties: dict[str, bool] = {}

    def read(self, statement: str, properties: str) -> None:
        if re.match(r"global\b", statement):
            self._global_properties |= _read_properties(statement.removeprefix("global"))
            return
        marks = self._global_properties | _read_properties(properties)
        position = 0
        while position < len(statement):
            token = _TOKEN.match(statement, position)
            if token is None:
                raise ValueError(f"{statement[position:].strip()!r} is no shape or operator")
            position = token.end()
            arguments = token["in_brackets"] if token["plain"] is None else token["plain"]
            if token["operator"]:
                self.operator += _SAME_OPERATORS.get(token["operator"], token["operator"])
            elif token["name"] in _FRAMES and arguments is None:
                self._frame = _FRAMES[token["name"]]
            else:
                self._add(
                    _read_shape(token[0].strip(), token["name"], arguments, self._frame), marks
                )

    def _add(self, shape: WrittenShape, marks: dict[str, bool]) -> None:
        operator = self.operator
        self.operator = ""
        is_background = marks.get("is_background", False)
        if operator in ("", "+"):
            is_excluded = marks.get("is_excluded", False)
            self.terms.append(
                Term(inside=(shape,), is_excluded=is_excluded, is_background=is_background)
            )
        elif operator in ("-", "!", "+-"):
            self.terms.append(Term(inside=(shape,), is_excluded=True, is_background=is_background))
        elif operator == "+!":
            self.terms.append(Term(outside=(shape,), is_background=is_background))
        elif operator in ("*", "*!", "*-") and self.terms:
            last = self.terms[-1]
            if last.is_excluded or marks.get("is_excluded"):
                raise ValueError(
                    f"it is unclear what an exclusion applies to, at {shape.text}; write it as "
                    "a*!b*c"
                )
            if operator == "*":
                self.terms[-1] = replace(last, inside=(*last.inside, shape))
            else:
                self.terms[-1] = replace(last, outside=(*last.outside, shape))
        else:
            raise ValueError(f"{operator!r} cannot stand before {shape.text}")


def _read_shape(text: str, name: str, arguments: str | None, frame: str | None) -> WrittenShape:
    if name in _WITHOUT_AREA:
        raise ValueError(f"a {name} has no area, so remove {text}")
    # CIAO allows a name to be shortened.
    names = [each for each in _ARGUMENTS if len(name) >= 3 and each.startswith(name)]
    if len(names) != 1:
        raise ValueError(f"{name} is no shape or coordinate system that xtiming knows")
    values = re.findall(r"[^\s,]+", arguments or "")
    kinds = _kinds_of_arguments(names[0], len(values))
    if kinds is None:
        raise ValueError(f"{text} has the wrong number of values")

    def of_kind(kind: str) -> list[str]:
        return [value for value, its_kind in zip(values, kinds, strict=True) if its_kind == kind]

    # CIAO names no system. There the form of a position shows that it is on the sky.
    is_ciao_sky = frame is None and any(re.search(r"[:dh]", value) for value in of_kind("x"))
    position_frame = "fk5" if is_ciao_sky else frame
    try:
        positions = [
            _read_position(x, y, position_frame)
            for x, y in zip(of_kind("x"), of_kind("y"), strict=True)
        ]
        lengths = [_read_length(value, is_on_sky=frame is not None) for value in of_kind("r")]
        angles = [_read_length(value, is_on_sky=True).value for value in of_kind("a")]
    except ValueError:
        raise ValueError(f"{text} holds a value that is not understood") from None
    return WrittenShape(
        text=text,
        name=names[0],
        frame=position_frame,
        positions=positions,
        lengths=lengths,
        angles=angles,
        has_angles_on_sky=frame is not None,
    )


def _kinds_of_arguments(name: str, count: int) -> str | None:
    """Return a letter for each of so many arguments; None if the shape cannot have that many."""
    candidates = ["xy" * (count // 2)]
    candidates += ["xy" + "r" * (count - 2 - n_angles) + "a" * n_angles for n_angles in range(3)]
    allowed = [kinds for kinds in candidates if re.fullmatch(_ARGUMENTS[name], kinds)]
    return next((kinds for kinds in allowed if len(kinds) == count), None)


# Values

_DEGREES_PER_UNIT = {"''": 1 / 3600, '"': 1 / 3600, "'": 1 / 60, "d": 1.0, "r": math.degrees(1)}


def _read_number(text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text):
        raise ValueError(text)
    return float(text)


def _read_length(text: str, *, is_on_sky: bool) -> Length:
    """Read a length. `is_on_sky` says what a number without a unit is."""
    for unit, degrees in _DEGREES_PER_UNIT.items():
        if text.endswith(unit):
            return Length(_read_number(text.removesuffix(unit)) * degrees, True)
    if text.endswith(("p", "i")):
        return Length(_read_number(text[:-1]), False)
    return Length(_read_number(text), is_on_sky)


def _read_position(x: str, y: str, frame: str | None) -> tuple[float, float]:
    if frame is None:
        return _read_number(x.rstrip("pi")), _read_number(y.rstrip("pi"))

    from astropy.coordinates import Angle, Latitude

    def in_degrees(text: str, kind: Any, unit_with_colons: str) -> float:
        return float(kind(text.replace("r", "rad"), unit_with_colons if ":" in text else "deg").deg)

    is_equatorial = frame in ("fk5", "fk4", "icrs")
    return in_degrees(x, Angle, "hourangle" if is_equatorial else "deg"), in_degrees(
        y, Latitude, "deg"
    )
