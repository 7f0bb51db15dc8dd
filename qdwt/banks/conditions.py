"""The paper's conditions, as functions of any bank. Each residual is zero when its condition holds.

A complex bank is judged by its `real_filters`, since the real and the imaginary parts of its wavelets are the frame.
"""

import numpy as np

from qdwt.banks.bank import FilterBank
from qdwt.banks.geometry import shifts
from qdwt.banks.orbits import adjoint, mirrored, shifted


def identity_summation(bank: FilterBank) -> float:
    """The largest |Σ_j m_j(ω) conj(m̃_j(ω)) - 1|, with m the synthesis and m̃ the analysis filters.

    >>> from qdwt import filter_bank
    >>> identity_summation(filter_bank("frame", (16, 16))) < 1e-12
    True
    """
    return float(abs(_alias(*bank.real_filters(), 0) - 1).max())


def shift_cancellation(bank: FilterBank) -> float:
    """The largest |Σ_j m_j(ω) conj(m̃_j(ω + π))| over the non-zero shifts π. The lowpass counts for those in Γ0.

    >>> from qdwt import filter_bank
    >>> shift_cancellation(filter_bank("shannon", (16, 16))) < 1e-12
    True
    """
    analysis, synthesis = bank.real_filters()
    return max(float(abs(_alias(analysis, synthesis, k)).max()) for k in shifts(bank.lattice)[1:])


def lowpass_condition(bank: FilterBank) -> float:
    """The largest |Σ_Γ0 m_0(ω + π) conj(m̃_0(ω + π)) - 1|. A basis must meet it; a frame need not.

    >>> from qdwt import filter_bank
    >>> [lowpass_condition(filter_bank(name, (16, 16))) < 1e-12 for name in ("orthonormal", "frame")]
    [True, False]
    """
    product = bank.synthesis[0] * bank.analysis[0].conj()
    return float(abs(np.sum([shifted(product, k) for k in shifts("dyadic")], axis=0) - 1).max())


def realness(bank: FilterBank) -> float:
    """The largest |m(-ω) - conj(m(ω))| over all filters: zero when the wavelets are real.

    Of a complex bank, this asks only that the lowpass be real.

    >>> from qdwt import filter_bank
    >>> realness(filter_bank("shannon", (16, 16))) < 1e-12
    True
    """
    return max(float(abs(mirrored(m) - m.conj()).max()) for side in bank.real_filters() for m in side)


def frame_bounds(bank: FilterBank) -> tuple[float, float]:
    """The best A and B with A‖x‖² ≤ ‖coefficients‖² ≤ B‖x‖² for one level. For a basis they are its Riesz bounds.

    >>> from qdwt import filter_bank
    >>> [round(bound, 9) for bound in frame_bounds(filter_bank("frame", (16, 16)))]
    [1.0, 1.0]
    """
    height, width = bank.shape
    members, (analysis, _) = shifts(bank.lattice), bank.real_filters()
    m = np.stack([shifted(analysis, k)[:, : height // 2, : 2 * width // len(members)].copy() for k in members])
    low, bands = np.split(m.transpose(2, 3, 0, 1), [1], -1)
    same_coset = np.subtract.outer(members, members) % 2 == 0
    energies = np.linalg.eigvalsh(bands @ adjoint(bands) + same_coset * (low @ adjoint(low)))
    return float(energies.min()), float(energies.max())


def _alias(analysis: np.ndarray, synthesis: np.ndarray, k: int) -> np.ndarray:
    """What the bank puts at ω for each unit that came in at ω + π_k."""
    return np.einsum("jhw,jhw->hw", synthesis[k % 2 :], shifted(analysis[k % 2 :], k).conj())
