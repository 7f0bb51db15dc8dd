"""Draw the figures that the paper's captions describe, and print the numbers of docs/paper.md.

    python -m scripts.paper_figures docs/images/paper [NAME ...]

Needs the `paper` extra. As in the paper, ω1 runs down and ω2 to the right.
"""

import argparse
import io
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy import pi
from PIL import Image
from scipy.sparse.linalg import LinearOperator, eigsh

from qdwt._extras import require
from qdwt._files import atomic_write
from qdwt.banks import FilterBank, biorthogonal, boundaries, cascade, filter_bank, frame_bounds, region
from qdwt.banks.catalog import WAVELETS
from qdwt.banks.geometry import SHIFTS, grid
from qdwt.transform import QDWT

Figure = Any  # matplotlib's
new_figure = require("matplotlib.figure", "paper").Figure
pywt = require("pywt", "paper")

SHAPE = (256, 256)
SQUARE = (-pi, pi, pi, -pi)
FIGURES: dict[str, Callable[[], Figure]] = {}


def figure(draw: Callable[[], Figure]) -> Callable[[], Figure]:
    FIGURES[draw.__name__.replace("_", "-")] = draw
    return draw


# Drawing


def canvas(rows: int, columns: int, width: float = 3.2, height: float = 3.2) -> tuple[Figure, np.ndarray]:
    page = new_figure(figsize=(width * columns, height * rows), dpi=90, layout="constrained")
    return page, page.subplots(rows, columns, squeeze=False).ravel()


def panels(images: dict[str, np.ndarray], columns: int, *, bars: bool = True, signed: bool = False) -> Figure:
    """Centred real images in a grid: signed ones in blue and red, the others from dark to light."""
    page, axes = canvas(len(images) // columns, columns, *((2.9, 2.5) if bars else (1.5, 1.7)))
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        top = abs(image).max() or 1
        red_blue = signed or image.min() < -1e-3 * top
        shown = ax.imshow(image, cmap="RdBu_r" if red_blue else "viridis", vmin=-top * red_blue, vmax=top)
        ax.set(xticks=[], yticks=[])
        ax.set_title(title, fontsize=10)
        if bars:
            page.colorbar(shown, ax=ax)
    return page


def spectra(images: dict[str, np.ndarray], columns: int) -> Figure:
    """`panels` of real functions on the fft2 grid."""
    return panels({title: np.fft.fftshift(image) for title, image in images.items()}, columns)


def middle(images: np.ndarray, side: int) -> np.ndarray:
    start = (images.shape[-1] - side) // 2
    return images[..., start : start + side, start : start + side]


def frequency_square(ax: Any, labels: np.ndarray, **style: Any) -> None:
    ticks, names = np.linspace(-pi, pi, 5), ["-π", "-π/2", "0", "π/2", "π"]
    ax.imshow(labels, extent=SQUARE, interpolation="nearest", **{"cmap": "Pastel1", "vmin": 0, "vmax": 8, **style})
    ax.set(xticks=ticks, xticklabels=names, yticks=ticks, yticklabels=names, xlabel="$ω_2$", ylabel="$ω_1$")


def fine_grid() -> np.ndarray:
    return np.fft.fftshift(grid((600, 600)), (1, 2)) + np.array([1e-3, 2e-3])[:, None, None]


def triangles(w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    scale = 3 / np.maximum(abs(w1), abs(w2))
    return region(scale * w1, scale * w2)


def name_bands(ax: Any, letter: str) -> None:
    for j, (w1, w2) in enumerate([(2.4, 1.6), (2.4, 0), (2.4, -1.6), (1.6, -2.4), (0, 2.4), (1.6, 2.4)], 1):
        for sign in (1, -1):
            ax.text(sign * w2, sign * w1, f"${letter}_{j}$", ha="center", va="center")


# Sections 2 to 4: the geometry


@figure
def partition() -> Figure:
    page, (left, right) = canvas(1, 2)
    w1, w2 = fine_grid()
    labels = region(w1, w2)
    frequency_square(left, np.where(labels, labels, region(2 * w1, 2 * w2)))
    left.plot(pi / 2 * np.array([-1, 1, 1, -1, -1]), pi / 2 * np.array([-1, -1, 1, 1, -1]), "k", linewidth=1)
    name_bands(left, "C")
    left.set_title("Two levels of the partition")
    rows, columns = np.indices((9, 9))
    kept = (rows % 2 == 0) & ((rows + columns) % 4 == 0)
    right.scatter(columns, rows, s=np.where(kept, 60, 6), color="k")
    right.set(title="The dyadic quincunx lattice", aspect=1, ylim=(8.5, -0.5))
    return page


@figure
def boundary_classes() -> Figure:
    page, (ax,) = canvas(1, 1, 4, 4)
    frequency_square(ax, region(*fine_grid()), alpha=0.4)
    for piece in boundaries():
        w1, w2 = zip(piece.start, piece.end, strict=True)
        ax.plot(w2, w1, color="gold" if piece.regular else "red", linewidth=3, clip_on=False, zorder=3)
    ax.set_title("Singular (red) and regular (yellow)")
    return page


@figure
def triangle_partition() -> Figure:
    page, (ax,) = canvas(1, 1, 4, 4)
    w1, w2 = fine_grid()
    labels = triangles(w1, w2)
    frequency_square(ax, labels)
    ax.imshow(np.where(labels == 1, 0.8 - 0.35 * (w2 / w1 > 2 / 3), np.nan), "gray", vmin=0, vmax=1, extent=SQUARE)
    name_bands(ax, "T")
    ax.set_title("$T_1^-$ is dark grey and $T_1^+$ light grey")
    return page


@figure
def shifted_sectors() -> Figure:
    page, (ax,) = canvas(1, 1, 4.4, 4.4)
    w1, w2 = fine_grid()
    frequency_square(ax, triangles(w1, w2), alpha=0.5)
    for k, shift in enumerate(pi / 2 * np.array(SHIFTS)):
        inside = np.hypot((shift[0] - w1) % (2 * pi), (shift[1] - w2) % (2 * pi)) < 0.5
        ax.contourf(w2, w1, inside, [0.5, 1], colors="steelblue" if k else "red")
        ax.text(shift[1] - 0.5, shift[0] - 0.5, f"$+π_{k}$" if k else "$S_ρ$", ha="center")
    ax.set_title("$S_ρ$ and its shifts")
    return page


# Section 6: Algorithm 1


@cache
def paper_duals() -> np.ndarray:
    """The input as the paper describes it: cut off at the diagonals, and near zero at the edge of C_0."""
    amplitudes = biorthogonal.shearlet_amplitudes(SHAPE, diagonal=0, edge=0.2)
    return biorthogonal.check_ranks(biorthogonal.with_phases(amplitudes)).duals


@cache
def paper_bank(*, narrow: bool) -> FilterBank:
    dual_lowpass = biorthogonal.tensor_lowpass(SHAPE, ring=0.6, narrow=narrow)
    return biorthogonal.algorithm_1(paper_duals(), dual_lowpass=dual_lowpass)


def stray_energy(bank: FilterBank) -> np.ndarray:
    """The share of each primal band filter's energy that lies strictly inside C_0, where its dual is zero."""
    energy = abs(bank.synthesis[1:]) ** 2
    return energy[:, np.max(np.abs(grid(bank.shape)), 0) < pi / 2 - 1e-9].sum(1) / energy.sum((1, 2))


@figure
def input_duals() -> Figure:
    return spectra({rf"$|\tilde m_{j}|$": abs(m) for j, m in enumerate(paper_duals(), 1)}, 3)


@figure
def null_lowpass() -> Figure:
    m0 = biorthogonal.null_lowpass(paper_duals())
    return spectra({"Re $m_0$": m0.real, "Im $m_0$": m0.imag, "$|m_0|$": abs(m0)}, 3)


@figure
def optimised_lowpass() -> Figure:
    bank = biorthogonal.algorithm_1(paper_duals())
    dual, m0 = bank.analysis[0].real, bank.synthesis[0].real
    return spectra({"$m_0'$ (step 3)": m0, r"$\tilde m_0$ (step 4)": dual, "their product": m0 * dual}, 3)


@figure
def narrow_lowpass() -> Figure:
    bank = paper_bank(narrow=True)
    m0 = abs(bank.synthesis[0])
    found = biorthogonal.smoothest_dual_lowpass(bank.synthesis[0], pinned=False)
    print(f"  the largest |m0| is {m0.max():.2g}; step 4 is within {abs(found - bank.analysis[0]).max():.1g}")
    return spectra({r"$\tilde m_0$": bank.analysis[0].real, r"$\log_{10} m_0'$ on $C_0$": np.log10(m0.clip(1))}, 2)


@figure
def narrow_primals() -> Figure:
    bank = paper_bank(narrow=True)
    print(f"  primal energy inside C0: {stray_energy(bank).round(3)}")
    top = {f"$|m_{j}|$": abs(bank.synthesis[j]) for j in (1, 2, 3)}
    return spectra(top | {rf"$|m_{j} \tilde m_{j}|$": abs(bank.synthesis[j] * bank.analysis[j]) for j in (4, 5, 6)}, 3)


@figure
def dual_wavelets() -> Figure:
    wavelets = cascade(paper_bank(narrow=True), 2, side="analysis")[1:]
    whole = {rf"$\tilde ψ^{j}$": psi for j, psi in enumerate(wavelets, 1)}
    return panels(whole | {f"{title}, ×8": middle(psi, 32) for title, psi in whole.items()}, 6, bars=False, signed=True)


@figure
def wide_lowpass() -> Figure:
    bank = paper_bank(narrow=False)
    print(f"  the largest |m0| is {abs(bank.synthesis[0]).max():.2g}")
    return spectra({r"$\tilde m_0$": bank.analysis[0].real, "$m_0'$": bank.synthesis[0].real}, 2)


@figure
def wide_primals() -> Figure:
    bank = paper_bank(narrow=False)
    print(f"  primal energy inside C0: {stray_energy(bank).round(3)}")
    return spectra({f"$|m_{j}|$": abs(bank.synthesis[j]) for j in range(1, 7)}, 3)


# The appendices


def spline_pair(n: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """m_0 and m̃_0 of PyWavelets' bior3.5, real (n,): the half-sample delay that they share is taken out."""
    wavelet, w = pywt.Wavelet("bior3.5"), 2 * pi * np.fft.fftfreq(n)
    cosines = np.cos(np.outer(w, np.arange(12) - 5.5)) / np.sqrt(2)
    return cosines @ wavelet.dec_lo, cosines @ wavelet.rec_lo


def taps(m: np.ndarray) -> np.ndarray:
    """The 12 central taps, along each axis, of a filter like those of `spline_pair`."""
    cosines = np.cos(np.outer(np.arange(12) - 5.5, 2 * pi * np.fft.fftfreq(len(m)))) / len(m)
    return cosines @ m if m.ndim == 1 else cosines @ m @ cosines.T


def recover(m0: np.ndarray, truth: np.ndarray, penalty: float | np.ndarray) -> np.ndarray:
    found = biorthogonal.smoothest_dual_lowpass(m0, penalty=penalty, pinned=False).real
    print(f"  relative error {np.linalg.norm(found - truth) / np.linalg.norm(truth):.3f}")
    return found


def comparison(penalty: float | np.ndarray) -> Figure:
    m0, truth = (np.outer(m, m) for m in spline_pair())
    found = recover(m0, truth, penalty)
    images = {"solution": found, "ground truth": truth, "difference": found - truth}
    in_time = {f"{title}, taps": taps(image) for title, image in images.items()}
    return panels({title: np.fft.fftshift(image) for title, image in images.items()} | in_time, 3, signed=True)


@figure
def spline_filters() -> Figure:
    page, (top, bottom) = canvas(2, 1, 4.5, 1.8)
    for ax, title, m in zip((top, bottom), ("LoD", "LoR"), spline_pair(), strict=True):
        ax.stem(np.sqrt(2) * taps(m), basefmt="k")
        ax.set_title(title)
    return page


def plot_spectra(ax: Any, filters: dict[str, np.ndarray]) -> None:
    for label, m in filters.items():
        ax.plot(np.linspace(-pi, pi, len(m), endpoint=False), np.fft.fftshift(m), label=label)
    ax.set_xlabel("ω")
    ax.legend()


@figure
def spline_spectra() -> Figure:
    page, (ax,) = canvas(1, 1, 4.5, 3)
    plot_spectra(ax, dict(zip(("$m_0$", r"$\tilde m_0$"), spline_pair(), strict=True)))
    return page


@figure
def recovered_1d() -> Figure:
    page, (top, bottom) = canvas(2, 1, 4.5, 2.2)
    m0, truth = spline_pair()
    filters = {"solution": recover(m0, truth, 1), "ground truth": truth}
    plot_spectra(top, filters)
    for m in filters.values():
        bottom.plot(taps(m), "o-")
    bottom.set_xlabel("tap")
    return page


@figure
def recovered_2d() -> Figure:
    return comparison(1)


@figure
def recovered_2d_weighted() -> Figure:
    return comparison(600 * np.hypot(*grid((64, 64))) ** 2)


@figure
def joint_lowpass() -> Figure:
    duals = biorthogonal.check_ranks(biorthogonal.with_phases(biorthogonal.shearlet_amplitudes((24, 24)))).duals
    found = biorthogonal.joint_lowpass(biorthogonal.null_lowpass(duals))
    print(f"  {found}, gap {found.gap:.0e}")
    return spectra({"$c m_0$": found.lowpass.real, r"$\tilde m_0$": found.dual_lowpass.real}, 2)


# Around the paper


@figure
def hexagonal() -> Figure:
    w1, _ = grid((96, 96))
    duals, primals = biorthogonal.hexagonal_filters(np.exp(-1j * w1) * np.sin(w1 / 2) ** 2)
    y, x = np.mgrid[-4.5:4.5:200j, -4.5:4.5:200j]
    w = np.stack([y, np.sqrt(3) / 2 * x - y / 2])  # the plane in the lattice's coordinates
    rows, columns = np.round(w / (2 * pi) * 96).astype(int) % 96
    cell = np.max([abs(w[0] - w[1]), abs(2 * w[0] + w[1]), abs(w[0] + 2 * w[1])], 0) <= 2 * pi
    sides = ((r"\tilde m", duals), ("m", primals))
    return panels({f"$|{m}_{j}|$": abs(side[j, rows, columns]) * cell for m, side in sides for j in range(4)}, 4)


@figure
def cascades() -> Figure:
    images = {}
    for name in WAVELETS:
        bank = filter_bank(name, SHAPE)
        marks = {"": cascade(bank)}
        if not np.array_equal(bank.analysis, bank.synthesis):
            marks[r"\tilde "] = cascade(bank, side="analysis")
        for mark, (phi, *wavelets) in marks.items():
            images[f"{name} ${mark}φ$"] = middle(phi, 64)
            images |= {f"{name} ${mark}ψ^{j}$": middle(psi, 64) for j, psi in enumerate(wavelets, 1)}
    page = panels(images, 7, bars=False, signed=True)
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


@figure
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


def save(page: Figure, path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    page.savefig(buffer := io.BytesIO(), dpi=page.dpi)
    with atomic_write(path) as file:
        Image.open(buffer).convert("RGB").quantize(256).save(file, "PNG", optimize=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the pictures go")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all by default: {', '.join(FIGURES)}")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.names if name not in FIGURES]:
        parser.error(f"no figure is called {', '.join(unknown)}; choose from {', '.join(FIGURES)}")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.names or FIGURES:
        print(name)
        save(FIGURES[name](), args.folder / f"{name}.png")


if __name__ == "__main__":
    main()
