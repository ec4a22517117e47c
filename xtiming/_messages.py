"""Warnings, and the wording that error messages share."""

import difflib
import inspect
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep

#: Words that users often try, and the valid names that they probably mean.
_SYNONYMS = {
    "lag": ("time_lag", "phase"),
    "phase_lag": ("phase",),
    "delay": ("time_lag",),
    "psd": ("power",),
    "cross": ("real", "imag", "modulus"),
}

Name = TypeVar("Name", bound=str)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class XtimingWarning(UserWarning):
    """A result was computed, but something about it needs your attention.

    Examples
    --------
    In a script that nobody watches, turn these warnings into errors:

    >>> import warnings
    >>> warnings.simplefilter("error", xt.XtimingWarning)
    """


_collected_warnings: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Put xtiming's warnings in a list, for a dashboard to show. Other threads are not affected."""
    messages: list[str] = []
    token = _collected_warnings.set(messages)
    try:
        yield messages
    finally:
        _collected_warnings.reset(token)


#: While a call runs, its warnings so far: by cause, and then by the place that gave them.
_warnings_of_call: ContextVar[dict[object, dict[object, list[str]]] | None] = ContextVar(
    "warnings_of_call", default=None
)


def one_warning_per_cause(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function that goes through many files or observations warn once for each cause."""

    @wraps(function)
    def call_and_warn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        by_cause: dict[object, dict[object, list[str]]] = {}
        token = _warnings_of_call.set(by_cause)
        try:
            result = function(*args, **kwargs)
        finally:
            _warnings_of_call.reset(token)
        for cause, by_place in by_cause.items():
            first, *others = dict.fromkeys(next(iter(by_place.values())))
            more = f" The same applies to {len(others)} more of the inputs." if others else ""
            warn(first + more, cause=cause)
        return result

    return call_and_warn


def warn(message: str, *, cause: object = None) -> None:
    """Give a warning that points at the user's own line of code.

    Each place in the code counts as a cause of its own, unless several name the same `cause`.
    """
    by_cause = _warnings_of_call.get()
    if by_cause is not None:
        caller = cast(Any, inspect.currentframe()).f_back
        place = (caller.f_code, caller.f_lineno)
        by_cause.setdefault(cause or place, {}).setdefault(place, []).append(message)
        return
    collected = _collected_warnings.get()
    if collected is not None:
        collected.append(message)
        return
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, XtimingWarning, stacklevel=stacklevel)


def check_choice(value: object, options: Collection[Name], argument: str) -> Name:
    """Return `value` if it is one of `options`. Otherwise raise an error that lists them."""
    for option in options:
        if isinstance(value, str) and value == option:
            return option

    word = str(value).lower()
    synonyms = _SYNONYMS.get(word.removesuffix("s"), ())
    suggestions = [synonym for synonym in synonyms if synonym in options]
    if not suggestions:
        suggestions = difflib.get_close_matches(word, options, n=1, cutoff=0.5)
    hint = ""
    if suggestions:
        hint = f" Did you mean {' or '.join(map(repr, suggestions))}?"
    listed = ", ".join(map(repr, options))
    raise ValueError(f"Unknown {argument} {value!r}.{hint} Choose from {listed}.")


def number_text(value: float, digits: int) -> str:
    """Write a number with this many significant digits, but never round its whole part."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def printable(text: object) -> str:
    """Return one line of text, with "?" in place of each character that cannot be printed."""
    return "".join(character if character.isprintable() else "?" for character in str(text))
