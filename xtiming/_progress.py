"""Signs of work: a busy sign, and a progress bar that appears only if the work is slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: Seconds of work before the bar appears.
DELAY = 1.5

_LISTENER: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def is_in_notebook() -> bool:
    """Return whether this is a Jupyter kernel. IPython is not imported just to ask."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def busy_html(text: str) -> str:
    """Return a moving bar, followed by some text."""
    return f'<span class="xt-busy"><progress style="width:60px"></progress> {text}</span>'


@contextmanager
def busy_sign(text: str) -> Iterator[None]:
    """In a notebook, show this text under the cell while the work inside is done."""
    if not is_in_notebook():
        yield
        return

    from IPython.display import display

    handle = display({"text/html": busy_html(text), "text/plain": text}, raw=True, display_id=True)
    try:
        yield
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def report_progress_to(listener: Callable[[float], None]) -> Iterator[None]:
    """Show no bar inside this context, and call `listener` with the fraction done instead."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call each time that some of the `total` is done."""
    start_time = time.monotonic()
    done = 0
    bar: Any = None

    def advance(amount: int) -> None:
        nonlocal bar, done
        done += amount
        listener = _LISTENER.get()
        if listener is not None:
            listener(done / total)
        elif bar is not None:
            bar.update(amount)
        elif done < total and time.monotonic() - start_time >= DELAY:
            from tqdm.auto import tqdm

            # disable=None keeps the bar out of log files and pipes.
            bar = tqdm(total=total, initial=done, unit=f" {unit}", leave=False, disable=None)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
