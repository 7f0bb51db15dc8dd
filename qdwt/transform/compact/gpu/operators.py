"""One level of a compact wavelet, borders included, as an operator for each direction.

`qdwt::split` takes images (B, C, H, W) to their lowpass and bands, and `qdwt::merge` is its adjoint. Their last
arguments are the fields of a `Grid`. Autograd's rules lie above the engines, so these have none.
"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from qdwt._torch.dtypes import COMPLEX, working
from qdwt._triton import guard
from qdwt._triton.runtime import check_tensors, operator
from qdwt.transform.compact.geometry import Axis, Grid
from qdwt.transform.compact.gpu import fallback, launch, trial


def _split_with(step: Callable) -> Callable:
    """An implementation of the operator, from a function like `launch.split`."""

    def split(x: Tensor, taps: Tensor, paired: bool, channels_last: bool, *fields: Any) -> tuple[Tensor, Tensor]:
        grid = _grid(x, taps, paired, *fields)
        check_tensors(x.dtype, x.device, (x, (*x.shape[:2], grid.rows.length, grid.columns.length)))
        return step(x, taps, paired, channels_last, grid)

    return split


def _merge_with(step: Callable) -> Callable:
    """An implementation of the operator, from a function like `launch.merge`."""

    def merge(low: Tensor, bands: Tensor, taps: Tensor, channels_last: bool, *fields: Any) -> Tensor:
        paired = bands.is_complex()
        grid = _grid(low, taps, paired, *fields)
        low_shape, bands_shape = launch.shapes_of_parts(low, taps, paired, grid)
        check_tensors(low.dtype, low.device, (low, low_shape))
        check_tensors(COMPLEX[low.dtype] if paired else low.dtype, low.device, (bands, bands_shape))
        return step(low, bands, taps, channels_last, grid)

    return merge


def _grid(x: Tensor, taps: Tensor, paired: bool, rows: Any, columns: Any, n: int, *edges: Any) -> Grid:
    """The grid with these fields, once the taps have been checked against it and against the images or lowpass `x`."""
    check_tensors(working(x.dtype), x.device, (taps, (2, taps.shape[1], n, n)))
    if not x.is_floating_point() or n % 2 or (paired and (taps.shape[1] % 2 == 0 or x.dtype not in COMPLEX)):
        raise RuntimeError(f"there is no such level: {x.dtype} images, taps of shape {tuple(taps.shape)}, {paired=}")
    if not isinstance(rows, Axis):  # the dispatcher has made lists of them
        rows, columns = Axis(*rows), Axis(*columns)
    return Grid(rows, columns, n, *edges)


def _guarded_split(x: Tensor, taps: Tensor, paired: bool, channels_last: bool, grid: Grid) -> tuple[Tensor, Tensor]:
    return guard.run(_trial(x, taps, grid), launch.split, fallback.split, x, taps, paired, channels_last, grid)


def _guarded_merge(low: Tensor, bands: Tensor, taps: Tensor, channels_last: bool, grid: Grid) -> Tensor:
    return guard.run(_trial(low, taps, grid), launch.merge, fallback.merge, low, bands, taps, channels_last, grid)


def _trial(x: Tensor, taps: Tensor, grid: Grid) -> guard.Trial:
    return trial.hold, x.device, x.dtype, taps.shape[1], grid.taps, grid.edges


_GRID = "bool channels_last, SymInt[] rows, SymInt[] columns, int n, str edges, bool adds_mirrored"

split = operator(
    f"split(Tensor x, Tensor taps, bool paired, {_GRID}) -> (Tensor, Tensor)",
    *map(_split_with, (_guarded_split, launch.allocate_parts, fallback.split)),
)
merge = operator(
    f"merge(Tensor low, Tensor bands, Tensor taps, {_GRID}) -> Tensor",
    *map(_merge_with, (_guarded_merge, launch.allocate_images, fallback.merge)),
)
