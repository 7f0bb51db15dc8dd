"""Working through a large array a few rows at a time, so that temporaries stay small and memory is reused."""

from collections.abc import Iterator

import numpy as np

_POSITIONS = 1 << 15


def strips(height: int, width: int) -> Iterator[slice]:
    rows = max(_POSITIONS // width, 8)
    return (slice(top, min(top + rows, height)) for top in range(0, height, rows))


def with_halo(rows: slice, halo: int, height: int) -> np.ndarray:
    """The indices of `rows` and of `halo` more on either side, wrapping around."""
    return np.arange(rows.start - halo, rows.stop + halo) % height
