"""Steps 3 and 4 at once: the appendix's joint optimisation of c(ω) and the dual lowpass."""

from dataclasses import dataclass, field

import numpy as np

from qdwt._extras import require
from qdwt.banks.biorthogonal.lowpass import as_lowpass, constraint, factorise, off_edges, regular_lowpass, roughness

MAX_POINTS = 576


@dataclass(frozen=True, eq=False)
class JointLowpass:
    """What `joint_lowpass` found.

    Attributes:
        lowpass: c(ω) m_0(ω), complex, of the shape of m_0.
        dual_lowpass: m̃_0, scaled to 1 at the origin. The two meet the identity condition.
        objective: ‖D x‖² for the rounded solution, before that scaling.
        bound: the relaxation's value, below which no solution lies. The solver's multipliers prove it.

    >>> JointLowpass(np.ones(2), np.ones(2), objective=2.0, bound=1.5).gap
    0.25
    """

    lowpass: np.ndarray = field(repr=False)
    dual_lowpass: np.ndarray = field(repr=False)
    objective: float
    bound: float

    @property
    def gap(self) -> float:
        """1 - bound / objective: the most by which the true optimum can be better, as a share."""
        return 1 - self.bound / self.objective


def joint_lowpass(m0: np.ndarray) -> JointLowpass:
    """Minimise ‖D x‖² subject to |A_0 x| ≥ 1, by semidefinite relaxation and rounding to rank one.

    `m0` is the lowpass of step 2, (H, W) or (N,), with at most 576 points. x is conj(m̃_0), held at 0 on the lines
    ω_i = ±π: without that the optimum is a constant, and with the paper's |A_0 x| > 0 it shrinks to zero. Needs the
    `paper` extra.

    >>> joint_lowpass(np.array([1, 1j, 0.7, 0, 0, 0, 0.7, -1])).gap < 1e-3  # doctest: +SKIP
    True
    """
    m0 = as_lowpass(m0)
    if m0.size > MAX_POINTS:
        raise ValueError(
            f"the semidefinite program takes grids of at most {MAX_POINTS} points, such as (24, 24), got {m0.shape}; "
            "`smoothest_dual_lowpass` handles large ones"
        )

    # For given y = A_0 x the smoothest x is linear in y, so the program shrinks to min y* S y with |y| ≥ 1.
    free = off_edges(m0.shape)
    a = _turned_real(constraint(m0, free).toarray()[:, free])
    response = factorise(roughness(m0.shape)[free][:, free].astype(a.dtype)).solve(a.conj().T)
    compliance = a @ response
    stiffness = np.linalg.inv(compliance)  # S

    relaxed, multipliers = _solve_relaxation(stiffness)
    y = _rounded(relaxed)
    x = np.zeros(m0.size, complex)
    x[free] = response @ stiffness @ y
    dual = (x / x[0]).conj().reshape(m0.shape)
    objective = float((y.conj() @ stiffness @ y).real)
    return JointLowpass(regular_lowpass(m0, dual=dual), dual, objective, _proven_bound(multipliers, compliance))


def _turned_real(a: np.ndarray) -> np.ndarray:
    """Each row turned so that its largest entry is positive, which loses nothing and undoes the phases of step 2."""
    largest = np.take_along_axis(a, abs(a).argmax(1)[:, None], 1)
    return np.real_if_close(a * np.exp(-1j * np.angle(largest)), tol=1e4)


def _solve_relaxation(stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best y y* if it may have any rank, and the multipliers of |y|² ≥ 1."""
    cp = require("cvxpy", "paper")
    is_complex = np.iscomplexobj(stiffness)
    real = cp.real if is_complex else lambda value: value
    y_y = cp.Variable(stiffness.shape, hermitian=is_complex, symmetric=not is_complex)
    at_least_one = real(cp.diag(y_y)) >= 1
    objective = real(cp.sum(cp.multiply(stiffness.conj() / abs(stiffness).max(), y_y)))
    cp.Problem(cp.Minimize(objective), [at_least_one, y_y >> 0]).solve(solver=cp.SCS, eps=1e-5, max_iters=5000)
    return y_y.value, at_least_one.dual_value


def _rounded(y_y: np.ndarray) -> np.ndarray:
    """The y of the nearest matrix of rank one, pushed out to |y| ≥ 1."""
    values, vectors = np.linalg.eigh(y_y)
    y = np.sqrt(values[-1]) * vectors[:, -1]
    return np.maximum(abs(y), 1) * np.exp(1j * np.angle(y))


def _proven_bound(multipliers: np.ndarray, compliance: np.ndarray) -> float:
    """Any μ ≥ 0 with S ⪰ diag(μ) proves the bound Σμ, so scaling the solver's to fit removes its inaccuracy."""
    root = np.sqrt(np.maximum(multipliers, 0))
    return float(root @ root / np.linalg.eigvalsh(root[:, None] * compliance * root)[-1])
