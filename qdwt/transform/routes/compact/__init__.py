"""The routes of the compact wavelets. They take images (B, C, H, W) and their `Taps`."""

from qdwt.transform.routes.compact import compiled, eager, eager_learnable, traced

__all__ = ["compiled", "eager", "eager_learnable", "traced"]
