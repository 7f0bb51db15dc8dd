"""A level's taps as the programs that the C++ kernel runs, one for analysis and one for its adjoint.

A program is a list of steps on lines of numbers, which the kernel runs once for each row (see ../README.md). Every
way to save multiplications is found here, in NumPy, so the kernel knows no wavelet.
"""

import numpy as np

from qdwt.banks import Design
from qdwt.banks.compact import Compact, CompactComplex
from qdwt.banks.mirror_lattice import complex_lattice
from qdwt.transform.compact.cpu.programs import dense, lifting, mirror, separable
from qdwt.transform.compact.cpu.programs.assembler import assemble_all


def compile_taps(taps: np.ndarray, design: Design | None) -> np.ndarray:
    """The numbers that `Filters` in kernel/program.h reads, for taps (1 + J, n, n) or those of a separable wavelet."""
    if taps.ndim == 2:  # it never has mirrored edges, and so needs no twins
        twins = np.zeros(4 * len(taps) ** 2)
        return np.concatenate([[separable.is_haar(taps)], twins, assemble_all(*separable.programs(taps))])
    programs = None
    if type(design) is Compact:  # a subclass may have other taps
        programs = lifting.programs(design)
    elif type(design) is CompactComplex:
        programs = mirror.programs(complex_lattice())
    code = assemble_all(*programs) if programs else dense.code(taps)
    return np.concatenate([[False], *_twins(taps, 1), *_twins(taps, 2), code])


def _twins(taps: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """If a mirror only permutes the filters: which one each becomes, and whether it changes its sign."""
    flat = taps.reshape(len(taps), -1)
    with np.errstate(all="ignore"):  # taps that are being learnt may have diverged
        products = np.flip(taps, dim).reshape(flat.shape) @ flat.T
        twins = np.abs(products / np.linalg.norm(flat, axis=1)).argmax(1)
    return twins, products[np.arange(len(taps)), twins] < 0
