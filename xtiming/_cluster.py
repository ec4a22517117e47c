"""Find the user's cluster, without importing Dask."""

import sys
from typing import Any


def current_client() -> Any:
    """The user's `dask.distributed` client, or None."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
