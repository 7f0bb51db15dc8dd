"""The engine for ordinary CPU tensors: the optional C++ kernel in `kernel/`, which does its own FFTs.

The kernel takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

import ctypes
import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX

_LIBRARIES = "libtorch_cpu.so", "libtorch_cpu.dylib", "torch_cpu.dll"
_POOL_ENTRIES = "torch_parallel_for", "GOMP_parallel"  # the first is in torch 2.10 and later
_UNSUPPORTED = {"AVX512": (), "AVX2": ("avx512",)}  # by torch's word for the CPU; any other has neither
_HUGE_PAGE = 2 << 20

_kernel: Any
try:
    _kernel, _problem = importlib.import_module("qdwt.transform._fused"), ""
except ModuleNotFoundError:
    _kernel, _problem = None, "not built: reinstall qdwt with a C++17 compiler at hand"
except ImportError as error:
    _kernel, _problem = None, f"cannot be loaded ({error}): reinstall qdwt"
if _kernel and not hasattr(_kernel, "variants"):
    _kernel, _problem = None, "left over from an older version: reinstall qdwt"

available = _kernel is not None


def _find_variants() -> dict[str, int]:
    unsupported = _UNSUPPORTED.get(torch.backends.cpu.get_cpu_capability(), ("avx512", "avx2"))
    return {name: size for name, size in _kernel.variants() if name not in unsupported}


#: The variants that this CPU can run, fastest first, each with the bytes in its vectors.
variants = _find_variants() if available else {}

#: The one in use. Filters are prepared for a variant, so call `qdwt.clear_cache` after changing it.
variant = next(iter(variants), "")


def find_pool() -> list[int]:
    """The addresses of the ways into torch's pool of threads, with 0 for each that this build of torch lacks."""
    paths = [path for name in _LIBRARIES if (path := Path(torch.__file__).with_name("lib") / name).exists()]
    library = ctypes.CDLL(str(paths[0])) if paths else None
    return [ctypes.cast(getattr(library, name, 0), ctypes.c_void_p).value or 0 for name in _POOL_ENTRIES]


if available:
    _kernel.use_pool(*find_pool())
    if hasattr(os, "register_at_fork"):  # OpenMP would wait for ever for threads that a child does not have
        os.register_at_fork(after_in_child=lambda: _kernel.use_pool(0, 0))


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return f"{variant}, {8 * variants[variant]}-bit vectors" if available else _problem


def release() -> int:
    """Free the kernel's scratch memory, and return how many bytes that was."""
    return _kernel.release() if _kernel else 0


def last_scratch() -> int:
    """The bytes of scratch memory that the last call held, whether or not they were kept."""
    return _kernel.last_scratch() if _kernel else 0


def empty(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """A tensor that is about to be filled. On Linux a large one gets huge pages, which are far quicker to touch."""
    x = torch.empty(shape, dtype=dtype, device="cpu")
    if _kernel and x.nbytes >= _HUGE_PAGE:
        _kernel.prefer_huge_pages(x.data_ptr(), x.nbytes)
    return x


def prepare(filters: Tensor, width: int) -> Tensor:
    """The filters as `kernel/filters.h` lays them out."""
    (count, members, rows, columns), dtype, prepared = filters.shape, filters.real.dtype, list[Tensor]()
    filters = _plain(filters, filters.shape, COMPLEX[dtype])

    def allocate(parts: int) -> int:
        prepared[:] = [empty(_prepared_shape(parts, count - 1, members, rows, columns, dtype), dtype)]
        prepared[0].view(-1)[parts * filters.numel() :] = 0
        return prepared[0].data_ptr()

    _kernel.prepare(dtype == torch.float64, (filters.data_ptr(), tuple(filters.shape), width, _lanes(dtype), allocate))
    return prepared[0]


def analyse(x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool]) -> list[Tensor]:
    layouts = _part_layouts(x.shape, x.dtype, filters, paired)
    parts = [empty(*layout) for layout in layouts]
    _run(_kernel.analyse, _plain(x, x.shape, x.dtype), parts, filters)
    return parts


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor]) -> Tensor:
    (batch, height, width), dtype = parts[-1].shape, parts[-1].dtype
    shape = batch, height << len(filters), width << len(filters)
    layouts = _part_layouts(shape, dtype, filters, [band.is_complex() for band in parts[:-1]])
    x = empty(shape, dtype)
    _run(_kernel.synthesise, x, [_plain(part, *layout) for part, layout in zip(parts, layouts, strict=True)], filters)
    return x


def _part_layouts(
    shape: Sequence[int], dtype: torch.dtype, filters: Sequence[Tensor], paired: Sequence[bool]
) -> list[tuple[tuple[int, ...], torch.dtype]]:
    """The shape and dtype of each part of the transform of such images, if the filters suit them."""
    (batch, height, width), members, layouts = shape, filters[0].shape[2], []
    if dtype not in COMPLEX or members not in (4, 8) or min(shape) < 1:
        raise RuntimeError(
            f"the CPU kernel cannot take {dtype} images of shape {tuple(shape)} with orbits of {members}"
        )
    for level, is_paired in zip(filters, paired, strict=True):
        bands, rows, band_width = level.shape[1] - 1, height // 2, 2 * width // members
        expected = _prepared_shape(level.shape[0], bands, members, rows, band_width // 2 + 1, dtype)
        fits = not (bands % 2 or height % (members // 2) or width % (members // 2))
        if not (fits and level.shape == expected and level.dtype == dtype and level.is_cpu and level.is_contiguous()):
            raise RuntimeError(f"these filters were not prepared for a {dtype} level of size {(height, width)}")
        layouts.append(
            ((batch, bands // 2, rows, band_width), COMPLEX[dtype])
            if is_paired
            else ((batch, bands, rows, band_width), dtype)
        )
        height, width = height // 2, width // 2
    return [*layouts, ((batch, height, width), dtype)]


def _prepared_shape(
    parts: int, bands: int, members: int, rows: int, columns: int, dtype: torch.dtype
) -> tuple[int, ...]:
    """Room for the strips, for the phases, and for a last vector to be read whole."""
    return parts, 1 + bands, members, rows * columns + rows + columns + _lanes(dtype)


def _lanes(dtype: torch.dtype) -> int:
    return variants[variant] // dtype.itemsize


def _plain(x: Tensor, shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """`x` with its values in a plain array, if it has this shape and dtype."""
    if x.shape != shape or x.dtype != dtype or not x.is_cpu:
        raise RuntimeError(
            f"the CPU kernel needs a {dtype} tensor of shape {tuple(shape)}, "
            f"got a {x.dtype} one of shape {tuple(x.shape)} on {x.device}"
        )
    return x.resolve_conj().resolve_neg().contiguous()


def _run(direction: Any, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor]) -> None:
    levels = tuple(
        (level.data_ptr(), bands.data_ptr(), level.shape[1] - 1, level.shape[0], bands.is_complex())
        for level, bands in zip(filters, parts[:-1], strict=True)
    )
    is_double, members, threads = x.dtype == torch.float64, filters[0].shape[2], torch.get_num_threads()
    direction(variant, is_double, x.data_ptr(), parts[-1].data_ptr(), tuple(x.shape), members, levels, threads)
