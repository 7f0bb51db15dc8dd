"""Steps 2 to 4 of Algorithm 1: the lowpass m_0, its regularisation, and the dual lowpass m̃_0."""

from typing import Any

import numpy as np

from qdwt.banks.biorthogonal.matrices import ZERO, EveryOrbit, as_array, as_filters, to_matrices, where

Sparse = Any  # a scipy.sparse array. scipy is imported only when a program is solved


def null_lowpass(duals: np.ndarray) -> np.ndarray:
    """Step 2: m_0, complex (H, W), from the null vector of the even rows of M̃.

    `duals` are the band filters (6, H, W) from `check_ranks`, or the three of a dyadic basis. Each quadruple of m_0
    has length 1, and whatever phase the solver gave it.

    >>> from qdwt import filter_bank
    >>> filters = filter_bank("orthonormal", (16, 16)).analysis
    >>> np.allclose(abs(null_lowpass(filters[1:])), abs(filters[0]))
    True
    """
    duals = as_filters(duals, "duals", (6, 3), "dyadic")
    orbits = EveryOrbit.of(duals.shape[1:], "dyadic")
    u, sigma, _ = np.linalg.svd(to_matrices(orbits.take(duals)))
    failing = (sigma > ZERO * abs(duals).max()).sum(-1) != 3
    if failing.any():
        raise ValueError(f"rank M̃[even] = 3 fails at {where(failing, orbits.shape)}; use the duals of `check_ranks`")
    m0 = np.empty(orbits.shape, complex)
    orbits.put(m0, u[..., 3].conj().transpose(2, 0, 1))
    return m0


def regular_lowpass(m0: np.ndarray, *, dual: np.ndarray | None = None) -> np.ndarray:
    """Step 3: c(ω) m_0(ω), complex (H, W), for the π-periodic c that makes each quadruple sum to 1.

    Given a `dual` lowpass (H, W), c makes the two meet the identity condition instead. That is the paper's shortcut,
    and step 4 is then not needed. For any other c, see `rescale`.

    >>> regular_lowpass(np.array([[2j, 0], [0, 0]])).real
    array([[1., 0.],
           [0., 0.]])
    """
    m0 = as_lowpass(m0)
    dual = np.ones_like(m0) if dual is None else as_array(dual, "dual")
    if dual.shape != m0.shape:
        raise ValueError(f"dual must have the shape of m0, {m0.shape}, got {dual.shape}")
    index = quadruples(m0.shape)
    a, b = m0.flat[index], dual.flat[index]
    total = (a * b.conj()).sum(-1)
    if (failing := abs(total) <= 1e-13 * abs(a).max(-1) * abs(dual).max()).any():
        raise ValueError(
            f"Σ m0 conj(dual) over the shifts is zero at {where(failing, m0.shape)}; "
            "give a dual lowpass that does not vanish on C_0"
        )
    return m0 / np.tile(total, (2,) * m0.ndim)


def smoothest_dual_lowpass(m0: np.ndarray, *, penalty: float | np.ndarray = 0.0, pinned: bool = True) -> np.ndarray:
    """Step 4: the m̃_0 of least ‖∇m̃_0‖² + Σ penalty |m̃_0|² that meets the identity condition with m_0.

    Args:
        m0: the lowpass, (H, W) or in one dimension (N,), with even sides. The result is complex, of the same shape.
        penalty: a number, or one for each frequency. The appendix uses 1, and 600 |ω|². ∇ is a difference divided by
            the grid's spacing, so a penalty means the same on every grid.
        pinned: hold m̃_0 at 0 on the lines ω_i = ±π, which makes it 1/m_0 at the origin. With neither this nor a
            penalty, as the paper prints the program, the answer for m_0 = 1 on C_0 is a constant.

    >>> smoothest_dual_lowpass(np.array([1, 1, 0.5, 0, 0, 0, 0.5, 1])).real.round(3)
    array([1. , 1. , 1. , 0.5, 0. , 0.5, 1. , 1. ])
    """
    from scipy import sparse

    m0 = as_lowpass(m0)
    weights = np.asarray(penalty)
    valid = weights.dtype.kind in "iuf" and np.all((weights >= 0) & (weights < np.inf))
    if not valid or weights.shape not in ((), m0.shape):
        raise ValueError(f"penalty must be a finite number ≥ 0 or an array of them of shape {m0.shape}, got {penalty}")
    energy = roughness(m0.shape) + sparse.diags_array(np.broadcast_to(weights, m0.shape).ravel().astype(float))

    # Each row of A x = 1 fixes the entry of x with the largest coefficient, which leaves x = start + basis z.
    free = off_edges(m0.shape) if pinned else np.ones(m0.size, bool)
    a = constraint(m0, free)
    pivots = np.ravel(abs(a).argmax(axis=1))  # SciPy 1.12 gives a column
    rows = np.arange(len(pivots))
    lift = sparse.csr_array((1 / a[rows, pivots], (pivots, rows)), shape=a.shape[::-1])
    free[pivots] = False
    start, basis = lift @ np.ones(len(rows)), (sparse.eye_array(m0.size) - lift @ a).tocsc()[:, free]
    z = factorise(basis.conj().T @ energy @ basis).solve(-basis.conj().T @ (energy @ start)) if free.any() else []
    return (start + basis @ np.asarray(z)).conj().astype(complex).reshape(m0.shape)


def as_lowpass(m0: np.ndarray) -> np.ndarray:
    """A complex copy of `m0`, which must have one or two even sides."""
    m0 = as_array(m0, "m0")
    if m0.ndim not in (1, 2) or any(n % 2 or n == 0 for n in m0.shape):
        raise ValueError(f"m0 must have shape (H, W) or (N,) with even sides, got {m0.shape}")
    return m0


def quadruples(shape: tuple[int, ...]) -> np.ndarray:
    """The flat indices (H/2, W/2, 4) of each frequency's shifts by Γ0. In one dimension they are pairs, (N/2, 2)."""
    parts = [np.arange(np.prod(shape)).reshape(shape)]
    for axis in range(len(shape)):
        parts = [half for part in parts for half in np.split(part, 2, axis)]
    return np.stack(parts, -1)


def off_edges(shape: tuple[int, ...]) -> np.ndarray:
    """Which points of the flattened grid lie on none of the lines ω_i = ±π."""
    return np.all([index != n // 2 for index, n in zip(np.indices(shape), shape, strict=True)], 0).ravel()


def constraint(m0: np.ndarray, free: np.ndarray) -> Sparse:
    """The paper's A, a row for each quadruple, for an x that is 0 unless `free`. It is real if it can be."""
    from scipy import sparse

    index = quadruples(m0.shape)
    values = np.real_if_close((m0.ravel() * free)[index])
    used = abs(values) > 1e-13 * abs(m0.flat[index]).max(-1, keepdims=True)  # rounding errors would fill the factors
    if (empty := ~used.any(-1)).any():
        fault = "zero" if free.all() else "zero or pinned"
        raise ValueError(
            f"no dual lowpass exists: m0 is {fault} at {where(empty, m0.shape)}, and at all their shifts by π"
        )
    rows = np.nonzero(used.reshape(-1, index.shape[-1]))[0]
    return sparse.csr_array((values[used], (rows, index[used])), shape=(rows[-1] + 1, m0.size))


def roughness(shape: tuple[int, ...]) -> Sparse:
    """The paper's D*D, where D is the gradient on the periodic grid."""
    from scipy import sparse

    index = np.arange(np.prod(shape)).reshape(shape)
    eye = sparse.eye_array(index.size, format="csr")
    d = sparse.vstack([(eye[np.roll(index, -1, axis).ravel()] - eye) * n / (2 * np.pi) for axis, n in enumerate(shape)])
    return (d.T @ d).tocsr()


def factorise(matrix: Sparse) -> Any:
    """The sparse LU factors of a positive definite matrix, which needs no pivoting."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
