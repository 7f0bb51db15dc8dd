"""Sections 2 to 4 of the paper: the partition of the frequency square, and its shifts."""

from typing import Any

import numpy as np
from numpy import pi

from qdwt.banks import boundaries, region
from qdwt.banks.geometry import SHIFTS, grid
from scripts.paper_figures.drawing import Axes, Figure, canvas

SQUARE = (-pi, pi, pi, -pi)


def frequency_square(ax: Axes, labels: np.ndarray, **style: Any) -> None:
    ticks, names = np.linspace(-pi, pi, 5), ["-π", "-π/2", "0", "π/2", "π"]
    ax.imshow(labels, extent=SQUARE, interpolation="nearest", **{"cmap": "Pastel1", "vmin": 0, "vmax": 8, **style})
    ax.set(xticks=ticks, xticklabels=names, yticks=ticks, yticklabels=names, xlabel="$ω_2$", ylabel="$ω_1$")


def fine_grid() -> np.ndarray:
    return np.fft.fftshift(grid((600, 600)), (1, 2)) + np.array([1e-3, 2e-3])[:, None, None]


def triangles(w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    scale = 3 / np.maximum(abs(w1), abs(w2))
    return region(scale * w1, scale * w2)


def name_bands(ax: Axes, letter: str) -> None:
    for j, (w1, w2) in enumerate([(2.4, 1.6), (2.4, 0), (2.4, -1.6), (1.6, -2.4), (0, 2.4), (1.6, 2.4)], 1):
        for sign in (1, -1):
            ax.text(sign * w2, sign * w1, f"${letter}_{j}$", ha="center", va="center")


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


def boundary_classes() -> Figure:
    page, (ax,) = canvas(1, 1, 4, 4)
    frequency_square(ax, region(*fine_grid()), alpha=0.4)
    for piece in boundaries():
        w1, w2 = zip(piece.start, piece.end, strict=True)
        ax.plot(w2, w1, color="gold" if piece.regular else "red", linewidth=3, clip_on=False, zorder=3)
    ax.set_title("Singular (red) and regular (yellow)")
    return page


def triangle_partition() -> Figure:
    page, (ax,) = canvas(1, 1, 4, 4)
    w1, w2 = fine_grid()
    labels = triangles(w1, w2)
    frequency_square(ax, labels)
    ax.imshow(np.where(labels == 1, 0.8 - 0.35 * (w2 / w1 > 2 / 3), np.nan), "gray", vmin=0, vmax=1, extent=SQUARE)
    name_bands(ax, "T")
    ax.set_title("$T_1^-$ is dark grey and $T_1^+$ light grey")
    return page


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


FIGURES = (
    partition,
    boundary_classes,
    triangle_partition,
    shifted_sectors,
)
