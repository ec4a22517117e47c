"""Type names shared by the package."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]

#: A number, nested sequence or array in the default unit, or the same as an astropy Quantity.
Physical: TypeAlias = Any
