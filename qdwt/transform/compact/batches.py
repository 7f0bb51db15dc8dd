"""The transform of real images by a compact wavelet. Its engines see to the borders, and take any precision."""

import math
from collections.abc import Sequence

from torch import Tensor

from qdwt.banks.geometry import Shape
from qdwt.transform import routes
from qdwt.transform.compact.call import Taps
from qdwt.transform.settings import Settings, Side


def to_parts(
    x: Tensor, size: Shape, settings: Settings, side: Side, rotations: Tensor | None, paired: Sequence[bool]
) -> list[Tensor]:
    """Each level's bands and then the lowpass, for images (..., H, W)."""
    taps, leading = Taps(settings, size, side, rotations), x.shape[:-2]
    parts = routes.for_taps(x, taps).apply(_as_maps(x, 2), taps, paired)
    return parts if len(leading) == 2 else [part.reshape(*leading, *part.shape[2:]) for part in parts]


def to_images(parts: Sequence[Tensor], size: Shape, settings: Settings, side: Side, rotations: Tensor | None) -> Tensor:
    """The inverse of `to_parts` on the side "synthesis", and its adjoint on the side "analysis"."""
    taps, (*levels, low) = Taps(settings, size, side, rotations), parts
    x = routes.for_taps(low, taps).apply_adjoint([*(_as_maps(bands, 3) for bands in levels), _as_maps(low, 2)], taps)
    return x if low.ndim == 4 else x.reshape(*low.shape[:-2], *size)


def _as_maps(x: Tensor, dims: int) -> Tensor:
    """`x` with a batch and a channel dimension before its last `dims`."""
    leading = (1, 1, *x.shape[:-dims])
    return x if len(leading) == 4 else x.reshape(math.prod(leading[:-1]), leading[-1], *x.shape[-dims:])
