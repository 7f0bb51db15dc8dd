"""Section 6 of the paper: the steps of Algorithm 1. The hexagonal scheme of section 4.1 uses them too."""

from functools import cache

import numpy as np
from numpy import pi

from qdwt.banks import FilterBank, biorthogonal, cascade
from qdwt.banks.biorthogonal.matrices import inside_c0
from qdwt.banks.geometry import grid
from scripts.paper_figures.drawing import Figure, middle, panels, spectra, thumbnails

SHAPE, RING = (256, 256), 0.6


@cache
def paper_duals() -> np.ndarray:
    """The input as the paper describes it: cut off at the diagonals, and near zero at the edge of C_0."""
    amplitudes = biorthogonal.shearlet_amplitudes(SHAPE, diagonal=0, edge=0.2)
    return biorthogonal.check_ranks(biorthogonal.with_phases(amplitudes)).duals


@cache
def narrow_bank() -> FilterBank:
    dual_lowpass = biorthogonal.tensor_lowpass(SHAPE, ring=RING, narrow=True)
    return biorthogonal.algorithm_1(paper_duals(), dual_lowpass=dual_lowpass)


@cache
def wide_bank() -> FilterBank:
    return biorthogonal.algorithm_1(paper_duals(), dual_lowpass=biorthogonal.tensor_lowpass(SHAPE, ring=RING))


def stray_energy(bank: FilterBank) -> np.ndarray:
    """The share of each primal band filter's energy that lies strictly inside C_0, where its dual is zero."""
    energy = abs(bank.synthesis[1:]) ** 2
    return energy[:, inside_c0(*grid(bank.shape))].sum(1) / energy.sum((1, 2))


def input_duals() -> Figure:
    return spectra({rf"$|\tilde m_{j}|$": abs(m) for j, m in enumerate(paper_duals(), 1)}, 3)


def null_lowpass() -> Figure:
    m0 = biorthogonal.null_lowpass(paper_duals())
    return spectra({"Re $m_0$": m0.real, "Im $m_0$": m0.imag, "$|m_0|$": abs(m0)}, 3)


def optimised_lowpass() -> Figure:
    bank = biorthogonal.algorithm_1(paper_duals())
    dual, m0 = bank.analysis[0].real, bank.synthesis[0].real
    return spectra({"$m_0'$ (step 3)": m0, r"$\tilde m_0$ (step 4)": dual, "their product": m0 * dual}, 3)


def narrow_lowpass() -> Figure:
    bank = narrow_bank()
    m0 = abs(bank.synthesis[0])
    found = biorthogonal.smoothest_dual_lowpass(bank.synthesis[0], pinned=False)
    print(f"  the largest |m0| is {m0.max():.2g}; step 4 is within {abs(found - bank.analysis[0]).max():.1g}")
    return spectra({r"$\tilde m_0$": bank.analysis[0].real, r"$\log_{10} m_0'$ on $C_0$": np.log10(m0.clip(1))}, 2)


def narrow_primals() -> Figure:
    bank = narrow_bank()
    print(f"  primal energy inside C0: {stray_energy(bank).round(3)}")
    top = {f"$|m_{j}|$": abs(bank.synthesis[j]) for j in (1, 2, 3)}
    return spectra(top | {rf"$|m_{j} \tilde m_{j}|$": abs(bank.synthesis[j] * bank.analysis[j]) for j in (4, 5, 6)}, 3)


def dual_wavelets() -> Figure:
    wavelets = cascade(narrow_bank(), 2, side="analysis")[1:]
    whole = {rf"$\tilde ψ^{j}$": psi for j, psi in enumerate(wavelets, 1)}
    return thumbnails(whole | {f"{title}, ×8": middle(psi, 32) for title, psi in whole.items()}, 6)


def wide_lowpass() -> Figure:
    bank = wide_bank()
    print(f"  the largest |m0| is {abs(bank.synthesis[0]).max():.2g}")
    return spectra({r"$\tilde m_0$": bank.analysis[0].real, "$m_0'$": bank.synthesis[0].real}, 2)


def wide_primals() -> Figure:
    bank = wide_bank()
    print(f"  primal energy inside C0: {stray_energy(bank).round(3)}")
    return spectra({f"$|m_{j}|$": abs(bank.synthesis[j]) for j in range(1, 7)}, 3)


def hexagonal() -> Figure:
    w1, _ = grid((96, 96))
    duals, primals = biorthogonal.hexagonal_filters(np.exp(-1j * w1) * np.sin(w1 / 2) ** 2)
    y, x = np.mgrid[-4.5:4.5:200j, -4.5:4.5:200j]
    w = np.stack([y, np.sqrt(3) / 2 * x - y / 2])  # the plane in the lattice's coordinates
    rows, columns = np.round(w / (2 * pi) * 96).astype(int) % 96
    cell = np.max([abs(w[0] - w[1]), abs(2 * w[0] + w[1]), abs(w[0] + 2 * w[1])], 0) <= 2 * pi
    sides = ((r"\tilde m", duals), ("m", primals))
    return panels({f"$|{m}_{j}|$": abs(side[j, rows, columns]) * cell for m, side in sides for j in range(4)}, 4)


FIGURES = (
    input_duals,
    null_lowpass,
    optimised_lowpass,
    narrow_lowpass,
    narrow_primals,
    dual_wavelets,
    wide_lowpass,
    wide_primals,
    hexagonal,
)
