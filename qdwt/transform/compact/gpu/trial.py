"""Trying `split` and `merge` on a device, against the plain engine on the CPU."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX, widened, working
from qdwt._triton import guard
from qdwt.transform.compact.geometry import Axis, Edges
from qdwt.transform.compact.gpu import fallback, launch
from qdwt.transform.compact.gpu.level import Level

#: Volumes, of which images have no depth, and whether their channels are last. Between them: odd and even sides, a side
#: shorter than the taps, idle lanes, and several programs and strips. The second has complex bands if it can.
CASES = ((1, 5, 3, 3, 11), False), ((3, 6, 2, 37, 50), True)
_CPU = torch.device("cpu")


def hold(
    device: torch.device,
    name: str,
    dtype: torch.dtype,
    taps_shape: tuple[int, ...],
    is_volume: bool,
    edges: Edges,
    adds_mirrored: bool,
) -> None:
    """Raise unless `split` or `merge` gives the right results for this kind of level."""
    generator = torch.Generator("cpu").manual_seed(0)  # the user's random numbers stay as they are
    taps = sample_taps(taps_shape, working(dtype), generator)
    for shape, is_last in CASES:
        level = sample_level(shape if is_volume else shape[:2] + shape[3:], taps, edges, adds_mirrored)
        level = level._replace(dtype=dtype, channels_last=is_last)
        level = level._replace(
            paired=is_last and not level.is_separable and level.filters % 2 == 1 and dtype in COMPLEX
        )
        inputs = sample_inputs(name, level, generator)
        results = getattr(launch, name)(level._replace(device=device), *(x.to(device) for x in (*inputs, taps)))
        expected = getattr(fallback, name)(level, *map(widened, inputs), taps)
        for pair in zip(results, expected, strict=True) if name == "split" else [(results, expected)]:
            guard.compare(name, *pair)


def sample_taps(shape: Sequence[int], dtype: torch.dtype, generator: torch.Generator | None = None) -> Tensor:
    """Random taps on the CPU. Unless separable, each filter is even or odd on each axis, as mirrored edges need."""
    taps = torch.randn(shape, generator=generator, dtype=dtype, device=_CPU) / shape[-1]
    if len(shape) == 3:
        index = torch.arange(shape[0], device=_CPU)[:, None, None]
        for dim, is_odd in ((1, index % 2), (2, index // 2 % 2)):
            taps = taps + (1 - 2 * is_odd) * taps.flip(dim)
    return taps


def sample_level(shape: Sequence[int], taps: Tensor, edges: Edges, adds_mirrored: bool) -> Level:
    """A first level with real bands, for images or volumes of this shape with the dtype and device of the taps."""
    n = taps.shape[-1]
    before, after = (n - 2 + (taps.ndim == 3 and n % 4 == 0), n - 1) if edges == "open" else (n // 2 - 1, n // 2)
    rows, columns = (Axis(side, before, (side + before + after - n) // 2 + 1) for side in shape[-2:])
    depth = shape[2] if len(shape) == 5 else None
    kind = taps.dtype, taps.device, tuple(taps.shape), False, False
    return Level(shape[0], shape[1], *kind, depth, rows, columns, edges, adds_mirrored)


def sample_inputs(name: str, level: Level, generator: torch.Generator | None = None) -> list[Tensor]:
    """Noise for `split` or for `merge`. The coefficients of a true image would hide half of the faults."""
    parts = [(level.low_shape, level.dtype), (level.bands_shape, level.bands_dtype)]
    kinds = [(level.image_shape, level.dtype)] if name == "split" else parts
    return [level.empty(shape, dtype).normal_(generator=generator) for shape, dtype in kinds]
