"""A level's taps as the programs that the C++ kernel runs, one for analysis and one for its adjoint.

A program is a list of steps on lines of numbers, which the kernel runs once for each row (see docs/kernels.md). Every
way to save multiplications is found here, in NumPy, so the kernel knows no wavelet.
"""

import numpy as np

from qdwt.banks import Design
from qdwt.banks.compact import Compact
from qdwt.transform.engines.convolution.programs import dense, lifting, symmetric


def compile_taps(taps: np.ndarray, design: Design | None) -> np.ndarray:
    """The numbers that `Filters` in kernel/program.h reads, for taps (1 + J, n, n)."""
    twins = symmetric.mirror_twins(taps)
    if isinstance(design, Compact):
        programs = lifting.programs(design)
    else:
        programs = None if design is None else symmetric.programs(design.taps, twins)  # type: ignore[attr-defined]
    analysis, synthesis = programs or dense.programs(taps)
    return np.concatenate([*twins.reshape(4, -1), [len(analysis)], analysis, synthesis])
