"""The wavelets that check_compact.cpp tries."""

import numpy as np

from qdwt.banks import Compact, CompactComplex
from qdwt.transform.compact.cpu.programs import compile_taps


def compact_cases(variant: str, cases: int) -> bytes:
    """For each program: the count and the side of its 2-D taps, whether it is dense, those taps, and its code."""
    real, complex_, numbers = Compact(), CompactComplex(), []
    haar, separable = np.sqrt(0.5) * np.array([[1, 1], [1, -1]]), np.sin(np.arange(12).reshape(2, 6) * 99) / 2
    designed = (haar, None), (real.taps, real), (separable, None), (complex_.taps, complex_)
    for taps, design in *designed, (haar, None), (np.sin(real.taps * 99) / 8, None):
        code, is_dense = compile_taps(taps, design), design is None and taps.ndim == 3
        square = taps if taps.ndim == 3 else np.array([np.outer(down, across) for across in taps for down in taps])
        numbers += [*square.shape[:2], int(is_dense), len(code), *square.flat, *code]
    return " ".join(map(str, numbers)).encode()
