"""A call that a release accepted still binds to the same parameters, with the same defaults."""

from pathlib import Path

import pytest
from signatures import surface

PINS = sorted((Path(__file__).parent / "stored").glob("signatures-*.txt"))
#: Defaults that have become None, which means the same but where that gave a wrong result.
CORRECTED = ("errors='energy'",)


def complaints(released, present):
    """How a list of parameters, as `signatures.parameters` writes them, breaks a released one."""
    names = [text.lstrip("*").partition("=")[0] for text in present]
    open_ended = any(text.startswith("**") for text in present)
    found, known = [], set()
    for position, text in enumerate(released):
        name, _, default = text.lstrip("*").partition("=")
        known.add(name)
        if name not in names:
            found += [f"{name} is gone"] * (not (open_ended and text[0] == "*"))
            continue
        now = present[names.index(name)]
        if text[0] != "*" and (now[0] == "*" or names.index(name) != position):
            found.append(f"{name} has moved")
        if default and text.lstrip("*") not in CORRECTED and now.partition("=")[2] != default:
            found.append(f"{name} has another default")
    for name, text in zip(names, present, strict=True):
        if name not in known and "=" not in text and not text.startswith("**"):
            found.append(f"{name} is new and required")
    return found


@pytest.mark.parametrize("pin", PINS, ids=lambda pin: pin.stem)
def test_released_calls_still_bind(pin):
    present, broken = surface(), {}
    for line in pin.read_text().splitlines():
        name, *released = line.split()
        if found := complaints(released, present[name]) if name in present else ["it is gone"]:
            broken[name] = found
    assert broken == {}


@pytest.mark.parametrize(
    ("present", "expected"),
    [
        ("a b=1 *c=2 *d=3", []),
        ("a b=1 c=2", []),
        ("a b=1 **rest", []),
        ("b=1 a *c=2", ["a has moved", "b has moved"]),
        ("a *b=1 *c=2", ["b has moved"]),
        ("a b=5", ["b has another default", "c is gone"]),
        ("a b=1 *c=2 *d", ["d is new and required"]),
    ],
)
def test_each_kind_of_break_is_seen(present, expected):
    assert complaints(["a", "b=1", "*c=2"], present.split()) == expected
