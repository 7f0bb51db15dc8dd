"""The three-band hexagonal scheme of Cohen et al. that the paper reviews, as a second use of steps 2 to 5.

In the lattice's own coordinates it is a basis on the dyadic lattice, and a turn by 2π/3 sends (ω1, ω2) to
(ω2, -ω1 - ω2).
"""

import numpy as np

from qdwt.banks.biorthogonal.lowpass import null_lowpass, regular_lowpass, smoothest_dual_lowpass
from qdwt.banks.biorthogonal.matrices import as_array
from qdwt.banks.biorthogonal.primal import primal_filters


def hexagonal_filters(dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Complete one dual band filter m̃_1 (N, N), with N even, to m̃_0 .. m̃_3 and m_0 .. m_3, each complex (4, N, N).

    m̃_2 and m̃_3 are m̃_1 turned by 2π/3 and 4π/3, and both lowpass filters are unchanged by those turns.

    >>> w1 = 2 * np.pi * np.fft.fftfreq(8)[:, None] * np.ones(8)
    >>> duals, primals = hexagonal_filters(np.exp(-1j * w1) * np.sin(w1 / 2) ** 2)
    >>> np.allclose((primals * duals.conj()).sum(0), 1)
    True
    """
    dual = as_array(dual, "dual")
    if dual.ndim != 2 or dual.shape[0] != dual.shape[1]:
        raise ValueError(f"dual must have shape (N, N), got {dual.shape}")
    bands = _turns(dual)
    m0 = regular_lowpass(null_lowpass(bands))
    dual_lowpass = _turns(smoothest_dual_lowpass(m0)).mean(0)  # the identity condition is linear, so it survives
    duals = np.concatenate([[dual_lowpass], bands])
    return duals, primal_filters(duals, lattice="dyadic")


def _turns(m: np.ndarray) -> np.ndarray:
    """m(ω1, ω2), m(ω2, ω3) and m(ω3, ω1), where ω3 = -ω1 - ω2."""
    k1, k2 = np.indices(m.shape)
    k3 = -(k1 + k2) % len(m)
    return np.stack([m, m[k2, k3], m[k3, k1]])
