"""Warnings, and the wording that error messages share."""

import difflib
import inspect
import os
import warnings
from collections.abc import Collection

_PACKAGE = os.path.dirname(__file__) + os.sep


class XtimingWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Warn, pointing at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XtimingWarning, stacklevel=level)


def choice(value: object, options: Collection[str], argument: str) -> str:
    """Return `value` if it is one of `options`; otherwise say what would work."""
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), options, n=1, cutoff=0.5)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(map(repr, options))
    raise ValueError(f"Unknown {argument} {value!r}.{hint} Choose from {listed}.")


def printable(text: object) -> str:
    """One line of text that any encoding-aware writer accepts."""
    return "".join(c if c.isprintable() else "?" for c in str(text))
