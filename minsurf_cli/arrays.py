"""Array types shared by every layer."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Window = tuple[slice, slice]
EVERYWHERE: Window = (slice(None), slice(None))


class Raster(Protocol):
    """Pixels, (height, width, channels), read by window. They need not be in memory."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, window: Window, /) -> Array: ...


class Canvas(Protocol):
    """Somewhere to put (height, width, channels) pixels, window by window."""

    def __setitem__(self, window: Window, values: Array, /) -> None: ...
