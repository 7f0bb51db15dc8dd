"""Algorithm 1 from end to end, and the freedom that is left in its result."""

import numpy as np

from qdwt.banks.bank import FilterBank
from qdwt.banks.biorthogonal.lowpass import null_lowpass, regular_lowpass, smoothest_dual_lowpass
from qdwt.banks.biorthogonal.matrices import as_array
from qdwt.banks.biorthogonal.primal import primal_filters
from qdwt.banks.biorthogonal.ranks import check_ranks
from qdwt.banks.geometry import shifts
from qdwt.banks.orbits import shifted


def algorithm_1(duals: np.ndarray, *, dual_lowpass: np.ndarray | None = None) -> FilterBank:
    """Complete six dual band filters (6, H, W) to a basis whose analysis they do.

    A `dual_lowpass` (H, W) chosen by hand, such as `tensor_lowpass`, takes the place of step 4. The grid lines are
    repaired if need be: `check_ranks` tells where.

    >>> from qdwt.banks.biorthogonal import shearlet_amplitudes, with_phases
    >>> algorithm_1(with_phases(shearlet_amplitudes((32, 32))))
    FilterBank(shape=(32, 32), lattice='quincunx')
    """
    duals = check_ranks(duals).duals  # step 1
    m0 = null_lowpass(duals)  # step 2
    m0 = regular_lowpass(m0, dual=dual_lowpass)  # step 3
    if dual_lowpass is None:
        dual_lowpass = smoothest_dual_lowpass(m0)  # step 4
    duals = np.concatenate([[dual_lowpass], duals])
    return FilterBank(duals, primal_filters(duals), "quincunx")  # step 5


def rescale(bank: FilterBank, factors: np.ndarray) -> FilterBank:
    """Multiply each synthesis filter by c_j(ω) and divide its analysis filter by conj(c_j(ω)).

    `factors` are c_0, c_1 and so on, in a shape that broadcasts to the filters'. Reconstruction stays perfect because
    none may vanish and each must repeat under its filter's shifts. The wavelets stay real if c_j(-ω) = conj(c_j(ω)).

    >>> from qdwt.banks import filter_bank, frame_bounds
    >>> bank = rescale(filter_bank("shannon", (8, 8)), np.array([2, 1, 1, 1, 1, 1, 1])[:, None, None])
    >>> [round(bound, 6) for bound in frame_bounds(bank)]
    [0.25, 1.0]
    """
    c = as_array(factors, "factors")
    try:
        c = np.broadcast_to(c, bank.analysis.shape)
    except ValueError:
        raise ValueError(f"factors must broadcast to {bank.analysis.shape}, got shape {c.shape}") from None
    for j, factor in enumerate(c):
        if abs(factor).min() <= 1e-15 * abs(factor).max():
            raise ValueError(f"c_{j} must not vanish, but its modulus falls to {abs(factor).min():.3g}")
        for k in shifts(bank.lattice if j else "dyadic"):
            if not np.allclose(shifted(factor, k), factor, rtol=1e-11, atol=0):
                raise ValueError(f"c_{j} must repeat under its filter's shifts, but c_{j}(ω + π_{k}) ≠ c_{j}(ω)")
    return FilterBank(bank.analysis / c.conj(), bank.synthesis * c, bank.lattice, is_complex=bank.is_complex)
