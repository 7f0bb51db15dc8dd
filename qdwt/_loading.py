"""Letting the default `torch.load` open saved coefficients, without importing torch to say so.

`torch.load` calls only the functions that it has been told to trust. `import qdwt` must tell it of ours whether torch
was imported before or is imported later, and must not import torch itself, which takes seconds.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import qdwt

_SERIALIZATION = "torch.serialization"


def load_coefficients(low: Any, bands: Any, context: Any) -> Any:
    """What a pickle of `Coefficients` calls. Saved files hold this function's name and module, so neither changes."""
    return qdwt.Coefficients._from_stored(low, bands, context)


def register_with_torch() -> None:
    """Have torch trust `load_coefficients`: now if it has been imported, and otherwise as soon as it is."""
    if sys.modules.get(_SERIALIZATION) is None:
        sys.meta_path.insert(0, _Watcher())
    else:
        from torch.serialization import add_safe_globals

        add_safe_globals([load_coefficients])


class _Watcher:
    """An import finder that finds nothing itself, and only has `torch.serialization` loaded by `_RegisteringLoader`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != _SERIALIZATION:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = _RegisteringLoader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


class _RegisteringLoader:
    """Stands in for a module's own loader until the module has run."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        module.add_safe_globals([load_coefficients])
