"""A progress bar that appears only once work has proved slow."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

DELAY = 1.5  # seconds
_LISTENER: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


@contextmanager
def reported_to(listener: Callable[[float], None]) -> Iterator[None]:
    """Inside, each piece of work tells `listener` the share that is done, and shows no bar."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount of work done."""
    began, done = time.monotonic(), 0
    bar: Any = None

    def advance(amount: int) -> None:
        nonlocal bar, done
        done += amount
        if (listener := _LISTENER.get()) is not None:
            listener(done / total)
        elif bar is not None:
            bar.update(amount)
        elif done < total and time.monotonic() - began >= DELAY:
            from tqdm.auto import tqdm

            # disable=None keeps the bar out of log files and pipes.
            bar = tqdm(total=total, initial=done, unit=f" {unit}", leave=False, disable=None)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
