"""The engine for every device but the CPU."""

from qdwt.transform.engines.portable import analyse, prepare, synthesise

__all__ = ["analyse", "prepare", "synthesise"]
