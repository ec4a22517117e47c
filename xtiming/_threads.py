"""Keep BLAS on one thread, where starting more would take longer than the work."""

import sys
from functools import lru_cache
from typing import Any


def one_blas_thread() -> Any:
    """Return a context in which the BLAS libraries that are loaded now use a single thread."""
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(1)
def _controller(n_modules: int) -> Any:
    """Finding the libraries is slow, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
