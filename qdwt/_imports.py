"""Introducing qdwt to another library, whether that is imported before qdwt, after it, or never."""

import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Action = Callable[[ModuleType], None]


def when_imported(name: str, action: Action) -> None:
    """Call `action` with the module of this name: now if it has been imported, and otherwise as soon as it is."""
    if (module := sys.modules.get(name)) is None:
        sys.meta_path.insert(0, _Watcher(name, action))
    else:
        action(module)


class _Watcher:
    """An import finder that finds nothing itself, and only has one module loaded by a `_ReportingLoader`."""

    def __init__(self, name: str, action: Action) -> None:
        self._name, self._action = name, action

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != self._name:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = _ReportingLoader(spec.loader, self._action)  # type: ignore[assignment]
                return spec
        return None


class _ReportingLoader:
    """Stands in for a module's own loader until the module has run."""

    def __init__(self, loader: Any, action: Action) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
