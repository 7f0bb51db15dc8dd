"""The named wavelets: what they look like, and how well conditioned the biorthogonal one is."""

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, eigsh

from qdwt import QDWT
from qdwt.banks import FilterBank, biorthogonal, cascade, filter_bank, frame_bounds
from qdwt.banks.catalog import WAVELETS
from scripts.paper_figures.drawing import Figure, canvas, middle, thumbnails


def functions(bank: FilterBank) -> dict[str, np.ndarray]:
    """A row of real functions for each side of a bank, or each part of a complex one, by its mark in TeX."""
    if bank.is_complex:
        return {r"\mathrm{Re}\,": cascade(bank).real, r"\mathrm{Im}\,": cascade(bank).imag.round(12)}
    if bank.synthesis is bank.analysis:
        return {"": cascade(bank)}
    return {"": cascade(bank), r"\tilde ": cascade(bank, side="analysis")}


def cascades() -> Figure:
    images = {}
    for name in [name for name, design in WAVELETS.items() if design().directions == 6]:  # a row holds six directions
        label = name + ("\n" if "-" in name else " ")
        for mark, (phi, *wavelets) in functions(filter_bank(name, (256, 256))).items():
            images[f"{label}${mark}φ$"] = middle(phi, 64)
            images |= {f"{label}${mark}ψ^{j}$": middle(psi, 64) for j, psi in enumerate(wavelets, 1)}
    page = thumbnails(images, 7)
    page.set_dpi(74)
    return page


def riesz_bounds(size: int, levels: int) -> tuple[float, float]:
    """Of `wavelet="biorthogonal"`, by Lanczos steps. The lower bound is 1 / the upper bound of the other side."""

    def upper(design: biorthogonal.Biorthogonal) -> float:
        layer = QDWT(levels, design)

        def gram(x: np.ndarray) -> np.ndarray:
            return layer.adjoint(layer(torch.tensor(x).reshape(size, size))).numpy().ravel()

        start = np.random.default_rng(0).normal(size=size**2)
        return float(eigsh(LinearOperator((size**2,) * 2, gram, dtype=float), 1, v0=start, tol=1e-3)[0][0])

    return 1 / upper(biorthogonal.Biorthogonal(analysis="primal")), upper(biorthogonal.Biorthogonal())


def conditioning() -> Figure:
    page, (ax,) = canvas(1, 1, 4.5, 3)
    sizes = [64, 128, 256, 512]
    one = [frame_bounds(filter_bank("biorthogonal", (n, n))) for n in sizes]
    for label, bounds, colour in (("1 level", one, "C0"), ("5 levels", [riesz_bounds(n, 5) for n in sizes], "C1")):
        print(f"  {label}: {dict(zip(sizes, np.round(bounds, 3).tolist(), strict=True))}")
        ax.loglog(sizes, bounds, "o-", color=colour, label=[label, "_"], base=2)
    ax.set(xlabel="side of the image", title="Riesz bounds")
    ax.legend()
    return page


FIGURES = (
    cascades,
    conditioning,
)
