"""The libraries that only some files need."""

import importlib
import importlib.util
from types import ModuleType


def find_imagecodecs() -> ModuleType | None:
    """imagecodecs, which has no wheel for some platforms. Without it, Pillow and tifffile do what they can in full."""
    return _find("imagecodecs")


def find_pillow_heif() -> ModuleType | None:
    return _find("pillow_heif")


def is_installed(module: str) -> bool:
    """Whether a module can be found, without the time that importing it takes."""
    return importlib.util.find_spec(module) is not None


def lacking(package: str, purpose: str) -> ValueError:
    """The error for a file that cannot be read without `package`."""
    return ValueError(f"{purpose} needs {package}; run: pip install {package}")


def needed(module: str, purpose: str) -> ModuleType:
    """Import a module, or raise that error."""
    if (found := _find(module)) is None:
        raise lacking(module.partition(".")[0], purpose)
    return found


def _find(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
