"""Synthetic images: float64 arrays in [0, 1]. Frequencies are in radians per pixel, rows first."""

import numpy as np
from numpy.typing import NDArray


def zone_plate(size: tuple[int, int]) -> NDArray[np.float64]:
    """A map of the frequency square: the local frequency grows from 0 in the centre to π at the edges.

    >>> float(zone_plate((8, 8))[4, 4])
    1.0
    """
    height, width = size
    y, x = np.ogrid[:height, :width]
    return 0.5 + 0.5 * np.cos(np.pi * ((y - height // 2) ** 2 / height + (x - width // 2) ** 2 / width))


def grating(size: tuple[int, int], frequency: tuple[float, float], *, phase: float = 0.0) -> NDArray[np.float64]:
    """The plane wave (1 + cos(ω1·row + ω2·column + phase)) / 2, where `frequency` is (ω1, ω2).

    >>> grating((1, 4), (0, np.pi / 2)).round(2)
    array([[1. , 0.5, 0. , 0.5]])
    """
    y, x = np.ogrid[: size[0], : size[1]]
    return 0.5 + 0.5 * np.cos(frequency[0] * y + frequency[1] * x + phase)


def dead_leaves(
    size: tuple[int, int], *, grey: bool = False, seed: int = 0, striped: float = 0.0
) -> NDArray[np.float64]:
    """Opaque discs and rectangles dropped on one another: (H, W) if `grey`, otherwise (H, W, 3).

    Radii have a density proportional to 1/r³, which gives edges at every scale, as in photographs. A share `striped`
    of the leaves carries a grating.

    >>> dead_leaves((16, 24), seed=1).shape
    (16, 24, 3)
    """
    rng = np.random.default_rng(seed)
    image = np.zeros((*size, 3))
    uncovered = np.ones(size)
    smallest = rng.uniform(3, 16)
    while uncovered.max() > 0.01:  # from the top leaf down, so that the loop knows when to stop
        radius = smallest / np.sqrt(1 - rng.random())
        row, column = rng.uniform(0, size)
        window = np.s_[
            max(int(row - radius - 1), 0) : int(row + radius + 2),
            max(int(column - radius - 1), 0) : int(column + radius + 2),
        ]
        if uncovered[window].max() <= 0.01:
            continue
        height, width = uncovered[window].shape
        y, x = np.ogrid[:height, :width]
        cover, colour = _leaf(rng, y + window[0].start - row, x + window[1].start - column, radius, striped)
        image[window] += (cover * uncovered[window])[..., None] * colour
        uncovered[window] *= 1 - cover
    image = (image / (1 - uncovered[..., None])).clip(0, 1)
    return image.mean(-1) if grey else image


def _leaf(
    rng: np.random.Generator, y: NDArray[np.float64], x: NDArray[np.float64], radius: float, striped: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A random leaf at the offsets (y, x) from its centre: its antialiased cover, and its colour."""
    turn = np.exp(2j * np.pi * rng.random())
    z = (x + 1j * y) * turn
    if rng.random() < 0.5:
        depth = radius - abs(z)
    else:
        slope = rng.uniform(0.05, np.pi / 4)
        depth = np.minimum(radius * np.cos(slope) - abs(z.real), radius * np.sin(slope) - abs(z.imag))
    shade = rng.uniform(0.1, 0.9) + rng.normal(0, 0.1) * z.real / radius
    if rng.random() < striped:
        bent = z.imag + rng.normal(0, 0.2) * z.real**2 / radius
        shade = shade + rng.uniform(0.03, 0.25) * np.cos(rng.uniform(0.3, 2.4) * bent + rng.uniform(0, 2 * np.pi))
    return (depth + 0.5).clip(0, 1), shade[..., None] * rng.normal(1, 0.15, 3)
