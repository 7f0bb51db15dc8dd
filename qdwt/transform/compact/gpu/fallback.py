"""`split` and `merge` by the plain engine. They run wherever the Triton kernels do not."""

import math
from typing import Any

from torch import Tensor

from qdwt.transform.compact import plain
from qdwt.transform.compact.geometry import Axis, Depth, Grid
from qdwt.transform.compact.gpu.level import Level
from qdwt.transform.compact.volumes import Volumes

_HAAR = (math.sqrt(0.5), math.sqrt(0.5)), (math.sqrt(0.5), -math.sqrt(0.5))


def split(level: Level, x: Tensor, taps: Tensor) -> tuple[Tensor, Tensor]:
    engine, grid = _engine_and_grid(level)
    bands, low = engine.analyse(x, [plain.prepare(taps, None)], [grid], [level.paired])
    return _copied(level, low), _copied(level, bands)


def merge(level: Level, low: Tensor, bands: Tensor, taps: Tensor) -> Tensor:
    engine, grid = _engine_and_grid(level)
    return _copied(level, engine.synthesise([bands, low], [plain.prepare(taps, None)], [grid]))


def _engine_and_grid(level: Level) -> tuple[Any, Grid]:
    grid = Grid(level.rows, level.columns, level.taps, level.edges, level.adds_mirrored)
    if level.depth is None:
        return plain, grid
    return Volumes(plain), grid._replace(depth=Depth(Axis(level.depth, 0, level.low_shape[2]), level.edges, _HAAR))


def _copied(level: Level, x: Tensor) -> Tensor:
    """With the strides that the kernels give."""
    return x if x.stride() == level.strides(x.shape) else level.empty(x.shape, x.dtype).copy_(x)
