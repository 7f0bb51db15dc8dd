"""`split` and `merge` as one launch each of a kernel in `kernels`, on the current device and stream."""

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.layout import empty
from qdwt._triton import runtime
from qdwt._triton.runtime import parts, resolved
from qdwt.banks import Design
from qdwt.transform.compact.geometry import Axis, Grid

KERNELS = "qdwt.transform.compact.gpu.kernels"

#: The planes that a lane takes, by the dtype of the taps: as many as its registers hold.
IMAGES = {torch.float32: 4, torch.float64: 2}


def prepare(taps: Tensor, design: Design | None) -> Tensor:
    """(2, 1 + J, n, n): the taps, then the same with their columns reversed, for what is mirrored at an edge."""
    return torch.stack([taps, taps.flip(2)]).contiguous()


def split(x: Tensor, taps: Tensor, paired: bool, channels_last: bool, grid: Grid) -> tuple[Tensor, Tensor]:
    low, bands = allocate_parts(x, taps, paired, channels_last, grid)
    _launch("split", x, taps, low, bands, channels_last, grid, grid.rows.outputs * grid.columns.outputs)
    return low, bands


def merge(low: Tensor, bands: Tensor, taps: Tensor, channels_last: bool, grid: Grid) -> Tensor:
    x = allocate_images(low, bands, taps, channels_last, grid)
    _launch("merge", x, taps, low, bands, channels_last, grid, _blocks(grid.rows) * _blocks(grid.columns))
    return x


def allocate_parts(x: Tensor, taps: Tensor, paired: bool, channels_last: bool, grid: Grid) -> tuple[Tensor, Tensor]:
    low, bands = shapes_of_parts(x, taps, paired, grid)
    return empty(low, x, x.dtype, channels_last), empty(
        bands, x, COMPLEX[x.dtype] if paired else x.dtype, channels_last
    )


def allocate_images(low: Tensor, bands: Tensor, taps: Tensor, channels_last: bool, grid: Grid) -> Tensor:
    return empty((*low.shape[:2], grid.rows.length, grid.columns.length), low, low.dtype, channels_last)


def shapes_of_parts(like: Tensor, taps: Tensor, paired: bool, grid: Grid) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Of the lowpass and of the bands, for the batch and the channels of `like`."""
    (batch, channels, _, _), rows, columns = like.shape, grid.rows.outputs, grid.columns.outputs
    count = taps.shape[1] // 2 if paired else taps.shape[1] - 1
    return (batch, channels, rows, columns), (batch, channels, count, rows, columns)


def _blocks(axis: Axis) -> int:
    """How many pairs of pixels cover an axis, if each starts where a coefficient's taps do."""
    return parts(axis.length + axis.before % 2, 2)


def _launch(
    name: str, x: Tensor, taps: Tensor, low: Tensor, bands: Tensor, channels_last: bool, grid: Grid, positions: int
) -> None:
    (batch, channels, _, _), images = x.shape, IMAGES[taps.dtype]
    x, low, bands = resolved(x), resolved(low), resolved(bands)
    bands = torch.view_as_real(bands) if bands.is_complex() else bands
    abreast = parts(channels, images) if channels_last else 1
    lanes = parts(batch * channels, abreast * images) * abreast * positions
    per_image, per_channel, per_band, per_row, per_column, *per_part = bands.stride()
    per_pair_and_part = (per_band, per_part[0]) if per_part else (2 * per_band, per_band)
    runtime.launch(
        KERNELS,
        name,
        (parts(lanes, runtime.LANES),),
        *(x, taps.contiguous(), low, bands),
        *x.stride(),
        *low.stride(),
        *(per_image, per_channel, per_row, per_column, *per_pair_and_part),
        *(batch, channels, abreast, *grid.rows, *grid.columns, int(grid.adds_mirrored)),
        FILTERS=taps.shape[1],
        TAPS=grid.taps,
        EDGES=grid.edges,
        PARTS=2 if name == "merge" else 1 << (taps.shape[1] - 1).bit_length(),  # an axis is a power of two long
        IMAGES=images,
    )
