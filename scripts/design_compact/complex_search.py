"""The complex frame's start: a lattice whose filters are close to ideal one-sided wedges."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from qdwt.banks.windows import one_sided_wedges
from scripts.design_compact import measures
from scripts.design_compact.descent import descend_all
from scripts.design_compact.mirror_parameters import FIRST_SIZE, STAGE_SIZE, join, mirror_taps, split

GRID = 32
#: The ideal is a softer `ComplexFrame`, since few taps cannot make steep edges.
CUTOFF, OVERLAP, OUTER = 1.9, 0.35, 0.4
#: An error in the lowpass returns at every later level.
FILTER_WEIGHTS = (16, 1, 1, 1, 1, 1, 1)
POPULATION, SURVIVORS, GENERATIONS, STEPS = 48, 12, 10, 200


@cache
def ideal() -> Tensor:
    """The wanted amplitudes (7, GRID, GRID), at `measures.frequencies`."""
    w = measures.frequencies(GRID).numpy()
    fade = np.pi / 2 * np.minimum((w[:, None] ** 4 + w**4) ** 0.25 / CUTOFF, 1) ** 2
    wedges = one_sided_wedges(w[:, None], w[None], 6, overlap=OVERLAP, outer=OUTER)[0]
    return torch.tensor(np.concatenate([[np.cos(fade)], np.sqrt(2) * np.sin(fade) * wedges]))


def ideal_taps(side: int) -> Tensor:
    """The middle of the ideal's impulse responses."""
    waves = measures.waves(measures.frequencies(GRID), side)
    wavelets = 2 * waves.mH @ (ideal() + 0j) @ waves.conj() / GRID**2
    return torch.cat([wavelets[:1].real, torch.stack([wavelets[1:].real, -wavelets[1:].imag], 1).flatten(0, 1)])


def misfit(taps: Tensor) -> Tensor:
    """The mean square distance of the amplitudes from the ideal."""
    amplitudes = measures.amplitudes(measures.powers(taps, measures.frequencies(GRID)))
    return (amplitudes - ideal().to(taps.dtype)).square().mean((-2, -1)) @ taps.new_tensor(FILTER_WEIGHTS)


def search(stages: int) -> Tensor:
    """The parameters of the lattice whose taps come nearest to the ideal's.

    No gradient changes the sign of a determinant, and the local minima are many. So the best lattices of each
    generation are changed in one stage, and fitted again.
    """
    wanted = ideal_taps(2 + 2 * stages).float()
    weights = torch.tensor([4.0] + [1.0] * 12)

    def distance(parameters: Tensor) -> Tensor:
        return (mirror_taps(parameters) - wanted).square().sum((-2, -1)) @ weights

    lattices, distances = descend_all(distance, torch.randn(POPULATION, FIRST_SIZE + stages * STAGE_SIZE), STEPS, 0.15)
    for _ in range(GENERATIONS):
        best = _distinct(distances)[:SURVIVORS]
        parents = lattices[best[torch.arange(POPULATION - len(best)) % len(best)]]
        children = torch.stack([_changed(parent) for parent in parents])
        lattices, distances = descend_all(distance, join(*split(torch.cat([lattices[best], children]))), STEPS, 0.08)
        print("distances", *(f"{d:.4f}" for d in distances.sort().values[:6]), flush=True)
    return join(*split(lattices[distances.argmin()].double()))


def _distinct(distances: Tensor) -> Tensor:
    """The indices in rising order, without those that seem to be the same minimum as the one before."""
    ordered, indices = distances.sort()
    return indices[torch.cat([torch.tensor([True]), ordered[1:] > 1.002 * ordered[:-1]])]


def _changed(parameters: Tensor) -> Tensor:
    """The lattice with one stage drawn afresh, or with the other determinant in one of its turns."""
    first, factors = split(parameters)
    stage, choice = int(torch.randint(len(factors[0]), ())), int(torch.randint(3, ()))
    if choice:
        factors[-choice][stage, :, -1] *= -1
    else:
        for factor in factors:
            factor[stage].normal_()
    return join(first, factors)
