"""`fold` and `unfold` as one launch each of a kernel in `kernels`, on the current device and stream."""

import functools

import torch
from torch import Tensor, view_as_real

from qdwt._torch.dtypes import COMPLEX
from qdwt._triton import runtime
from qdwt._triton.runtime import LANES, parts, resolved
from qdwt.transform.fourier.gpu.level import Level

KERNELS = "qdwt.transform.fourier.gpu.kernels"
PANEL = 2048  # the orbits whose filters, at most 4 MB, stay in the cache while the whole batch goes by
MAX_PANELS = 65535  # CUDA's limit on a grid's second axis

#: The images that a lane takes, by the members of an orbit and the dtype: as many as its registers hold.
IMAGES = {(4, torch.complex64): 4, (4, torch.complex128): 2, (8, torch.complex64): 2, (8, torch.complex128): 1}


def fold(level: Level, spectrum: Tensor, filters: Tensor, divisor: int) -> tuple[Tensor, Tensor]:
    low, bands = spectrum.new_empty(*level.low_shape), spectrum.new_empty(*level.bands_shape)
    _launch("fold", level, divisor, _input(spectrum), _input(filters), view_as_real(low), view_as_real(bands))
    return low, bands


def unfold(level: Level, low: Tensor, bands: Tensor, filters: Tensor, divisor: int) -> Tensor:
    spectrum = low.new_empty(*level.image_shape)
    _launch("unfold", level, divisor, view_as_real(spectrum), _input(filters), _input(low), _input(bands))
    return spectrum


@functools.lru_cache(1024)
def divide(level: Level, dtype: torch.dtype) -> tuple[tuple[int, int], int]:
    """The grid of programs, and the orbits in each of its panels."""
    _, _, rows, columns = level.filters_shape
    orbits = rows // level.cosets * columns
    panels = min(parts(orbits, PANEL), MAX_PANELS)
    panel = parts(orbits, panels)
    return (parts(panel * parts(level.batch, IMAGES[level.members, dtype]), LANES), panels), panel


def _input(x: Tensor) -> Tensor:
    return view_as_real(resolved(x).contiguous())


def _launch(name: str, level: Level, divisor: int, *arrays: Tensor) -> None:
    dtype = COMPLEX[arrays[0].dtype]
    grid, panel = divide(level, dtype)
    runtime.launch(
        KERNELS,
        name,
        grid,
        *arrays,
        *(level.batch, level.height, level.width, level.bands_shape[-3], divisor, panel),
        COSETS=level.cosets,
        PAIRED=level.paired,
        IMAGES=IMAGES[level.members, dtype],
    )
