"""Warnings, and the wording that error messages share."""

import difflib
import inspect
import os
import warnings
from collections.abc import Collection

_PACKAGE = os.path.dirname(__file__) + os.sep
#: Words that users try, and the names that they mean but do not resemble.
_MEANINGS = {
    "lag": ("time_lag", "phase"),
    "phase_lag": ("phase",),
    "delay": ("time_lag",),
    "psd": ("power",),
    "cross": ("real", "imag", "modulus"),
}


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
    word = str(value).lower()
    close = [option for option in _MEANINGS.get(word.removesuffix("s"), ()) if option in options]
    close = close or difflib.get_close_matches(word, options, n=1, cutoff=0.5)
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    listed = ", ".join(map(repr, options))
    raise ValueError(f"Unknown {argument} {value!r}.{hint} Choose from {listed}.")


def printable(text: object) -> str:
    """One line of text that any encoding-aware writer accepts."""
    return "".join(c if c.isprintable() else "?" for c in str(text))
