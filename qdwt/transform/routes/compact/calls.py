"""Running a convolution engine on tensors as they come, outside autograd."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.private import materialised
from qdwt.transform.compact.geometry import Grid, is_channels_last, laid_out
from qdwt.transform.engines import CONVOLUTIONS


def run_analysis(
    engine: str, x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]
) -> list[Tensor]:
    """`ConvolutionEngine.analyse`."""
    parts = CONVOLUTIONS[engine].analyse(_readable(engine, x), filters, grids, paired)
    return [_like(engine, part, x) for part in parts]


def run_synthesis(engine: str, parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    """`ConvolutionEngine.synthesise`."""
    x = CONVOLUTIONS[engine].synthesise([_readable(engine, part) for part in parts], filters, grids)
    return _like(engine, x, parts[-1])


def tap_gradient(engine: str, x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    """`ConvolutionEngine.tap_gradient`, for tensors in at least single precision."""
    return CONVOLUTIONS[engine].tap_gradient(materialised(x), materialised(bands), materialised(low), grid)


def _readable(engine: str, x: Tensor) -> Tensor:
    """`x` with its values in memory, in a dtype that the engine takes. Only Triton sums half precision in float32."""
    if engine != "gpu" and x.dtype in (torch.float16, torch.bfloat16):
        return x.float()
    return materialised(x)


def _like(engine: str, result: Tensor, x: Tensor) -> Tensor:
    """`result` in the precision and the layout of the input."""
    result = result if result.dtype == x.dtype or result.is_complex() else result.to(x.dtype)
    if engine != "plain":
        return result
    dense = laid_out(result, is_channels_last(x))  # that engine's results are slices of one tensor, in one layout
    return dense.clone() if dense is result else dense
