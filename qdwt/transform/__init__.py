"""The transform, in torch: layers, functions and coefficients."""

from qdwt.transform.coefficients import Coefficients
from qdwt.transform.functional import clear_cache, decompose, reconstruct
from qdwt.transform.layers import IQDWT, QDWT
from qdwt.transform.thresholds import hard_threshold, keep_largest, soft_threshold

__all__ = [
    "IQDWT",
    "QDWT",
    "Coefficients",
    "clear_cache",
    "decompose",
    "hard_threshold",
    "keep_largest",
    "reconstruct",
    "soft_threshold",
]
