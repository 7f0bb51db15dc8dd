"""What the optional C++ extensions share: the headers in this folder, and loading them onto torch's threads."""

import ctypes
import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

POOL_ENTRIES = "torch_parallel_for", "GOMP_parallel"  # the first is in torch 2.10 and later

_LIBRARIES = "libtorch_cpu.so", "libtorch_cpu.dylib", "torch_cpu.dll"
_UNSUPPORTED = {"AVX512": (), "AVX2": ("avx512",)}  # by torch's word for the CPU; any other has neither
_CPU = torch.device("cpu")
_HUGE_PAGE = 2 << 20
_TRIMMERS = "malloc_trim", "malloc_zone_pressure_relief"  # glibc's and macOS's; given zeros, both give up all they can

_loaded: set[Any] = set()  # the extension modules


def find_pool() -> list[int]:
    """The addresses of the ways into torch's pool of threads, with 0 for each that this build of torch lacks."""
    paths = [path for name in _LIBRARIES if (path := Path(torch.__file__).with_name("lib") / name).exists()]
    library = ctypes.CDLL(str(paths[0])) if paths else None
    return [ctypes.cast(getattr(library, name, 0), ctypes.c_void_p).value or 0 for name in POOL_ENTRIES]


def share_pool(module: Any) -> None:
    """Have an extension module with a `use_pool` method (binding.h) run its teams on torch's threads."""
    module.use_pool(*find_pool())
    if hasattr(os, "register_at_fork"):  # OpenMP would wait for ever for threads that a child does not have
        os.register_at_fork(after_in_child=lambda: module.use_pool(0, 0))


def release_all() -> int:
    """Free the scratch memory of every loaded extension, and return how many bytes that was.

    The C library then hands back to the system whatever the process has freed, so call this after dropping the rest.
    """
    freed = sum(module.release() for module in list(_loaded))
    library = ctypes.CDLL(None) if os.name == "posix" else None
    for name in _TRIMMERS:
        if trim := getattr(library, name, None):
            trim(None, None)
    return freed


def is_supported(variant: str) -> bool:
    """Whether this CPU can run the variant of an extension for that instruction set."""
    return variant not in _UNSUPPORTED.get(torch.backends.cpu.get_cpu_capability(), ("avx512", "avx2"))


class Extension:
    """An extension module with the `EXTENSION_METHODS` of binding.h, or the reason why it cannot be used."""

    def __init__(self, name: str, newest: str = "variants") -> None:
        """A module that lacks the method `newest` was built from older sources."""
        #: None if it is missing.
        self.module: Any = None
        #: The variants that this CPU can run, fastest first, each with the bytes in its vectors.
        self.variants: dict[str, int] = {}
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError:
            self._problem = "not built: reinstall qdwt with a C++17 compiler at hand"
        except ImportError as error:
            self._problem = f"cannot be loaded ({error}): reinstall qdwt"
        else:
            self._problem = "left over from an older version: reinstall qdwt"
            if hasattr(module, newest):
                share_pool(module)
                _loaded.add(module)
                self.module = module
                self.variants = {variant: size for variant, size in module.variants() if is_supported(variant)}

    def describe(self, variant: str) -> str:
        """That variant in words, or why there is none."""
        return f"{variant}, {8 * self.variants[variant]}-bit vectors" if self.module else self._problem

    def release(self) -> int:
        """Free the scratch memory, and return how many bytes that was."""
        return self.module.release() if self.module else 0

    def last_scratch(self) -> int:
        """The bytes of scratch memory that the last call held, whether or not they were kept."""
        return self.module.last_scratch() if self.module else 0

    def empty(
        self, shape: Sequence[int], dtype: torch.dtype, memory_format: torch.memory_format = torch.contiguous_format
    ) -> Tensor:
        """A tensor that is about to be filled. On Linux a large one gets huge pages, which are far quicker to touch."""
        x = torch.empty(size=shape, dtype=dtype, device=_CPU, memory_format=memory_format)  # by name is quickest
        if self.module and x.nbytes >= _HUGE_PAGE:
            self.module.prefer_huge_pages(x.data_ptr(), x.nbytes)
        return x
