"""The engine for ordinary CPU tensors."""

from qdwt.transform.engines.portable import analyse, prepare, synthesise

__all__ = ["analyse", "available", "describe", "prepare", "release", "synthesise"]

available = False


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return "not built"


def release() -> None:
    """Free the kernel's scratch memory."""
