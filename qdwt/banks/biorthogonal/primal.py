"""Step 5 of Algorithm 1: the primal filters from the duals. The same solve completes a frame."""

import numpy as np

from qdwt.banks.bank import FilterBank
from qdwt.banks.biorthogonal.matrices import EveryOrbit, as_filters, to_matrices, where
from qdwt.banks.geometry import Lattice
from qdwt.banks.orbits import Orbits


def primal_filters(duals: np.ndarray, *, lattice: Lattice = "quincunx") -> np.ndarray:
    """Step 5: solve M̃(ω) m(ω) = (1, 0, .., 0) for m_0 .. m_6, given m̃_0 .. m̃_6. Both are complex (7, H, W).

    The m_0 that comes back is the one of step 3, since the solution is unique. On the dyadic lattice four filters
    make a basis too, and seven make a frame, which has many solutions: this is the least. Where there is no exact
    one a `ValueError` names the frequencies.

    >>> from qdwt import filter_bank
    >>> duals = filter_bank("orthonormal", (16, 16)).analysis
    >>> np.allclose(primal_filters(duals), duals)
    True
    """
    duals = as_filters(duals, "duals", (7,) if lattice == "quincunx" else (4, 7), lattice)
    primal = np.empty_like(duals)
    for block in EveryOrbit.of(duals.shape[1:], lattice).blocks():
        block.put(primal, solve_primal(block.take(duals), block))
    return primal


def dual_frame(filters: np.ndarray) -> FilterBank:
    """A pair of frames on the dyadic lattice: `filters` (7, H, W) as the duals, and the least primals to match.

    The duals do the analysis, and the primals are as smooth as they are. `qdwt.banks.frame_bounds` gives the bounds of
    the result, and the layers accept it if the filters are those of real wavelets.

    >>> from qdwt.banks import filter_bank, frame_bounds
    >>> bank = dual_frame(2 * filter_bank("frame", (16, 16)).analysis)
    >>> [round(bound, 6) for bound in frame_bounds(bank)]
    [4.0, 4.0]
    """
    filters = as_filters(filters, "filters", (7,), "dyadic")
    return FilterBank(filters, primal_filters(filters, lattice="dyadic"), "dyadic")


def solve_primal(duals: np.ndarray, orbits: Orbits) -> np.ndarray:
    """`primal_filters` on some orbits, (J, n, R, C). Column k of the inverse of M̃(ω) is m(ω + π_k)."""
    matrices = to_matrices(duals)
    members = matrices.shape[-2]
    # The lowpass mixes only the shifts of one coset of Γ0, so it has a column for each coset.
    own_coset = np.arange(members)[:, None] % (members // 4) == np.arange(members // 4)
    matrices = np.concatenate([matrices[..., :1] * own_coset, matrices[..., 1:]], -1)
    try:
        inverse = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # a frame, or a singular matrix, which the check below finds
        inverse = np.linalg.pinv(matrices)
    low, bands = np.split(inverse, [members // 4], -2)
    low *= own_coset.T

    residual = abs(matrices @ inverse - np.eye(members)).max((-2, -1))
    failing = ~(residual < 1e-9) | (abs(inverse).max((-2, -1)) * abs(duals).max() > 1e12)
    if failing.any():
        raise ValueError(
            f"no primal filters reconstruct from these duals at {where(failing, orbits.shape, orbits.rows.start)}; "
            "the filters must tell every frequency from its shifts, and the bands of a basis must pass `check_ranks`"
        )
    return np.concatenate([low.sum(-2, keepdims=True), bands], -2).transpose(2, 3, 0, 1)
