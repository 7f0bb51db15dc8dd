"""What aliasing looks like: a level that depends on where the picture lies."""

import torch

from scripts.benchmark_restoration.transforms import PERIOD, Transform, dual_tree, impulse_energies, ours, separable
from scripts.paper_figures.drawing import Figure, canvas

SIDE, RADIUS = 128, 42
LEVEL = 2  # the third, whose samples lie eight pixels apart


def shift_invariance() -> Figure:
    """Above, a disc rebuilt from one level. Below, that level's band energies as an impulse moves."""
    transforms = {
        "separable sym4": separable(),
        '"frame"': ours("frame"),
        "dual tree": dual_tree(),
        '"compact-complex"': ours("compact-complex"),
        '"complex"': ours("complex"),
    }
    page, axes = canvas(2, len(transforms), 2.5, 2.4)
    for (name, transform), above, below in zip(transforms.items(), *axes.reshape(2, -1), strict=True):
        above.imshow(_disc_from_one_level(transform), cmap="gray", vmin=-0.25, vmax=0.25)
        above.set(title=name, xticks=[], yticks=[])
        energies = impulse_energies(transform, SIDE)[LEVEL].diagonal().T
        below.plot(range(PERIOD), energies / energies.mean(0), ".-")
        below.set(xlabel="diagonal shift, in pixels", xticks=range(0, PERIOD, 4), ylim=(0, 2.5))
    axes[len(transforms)].set_ylabel("subband energy over its mean")
    return page


def _disc_from_one_level(transform: Transform) -> torch.Tensor:
    x = torch.arange(SIDE) - SIDE / 2
    low, bands = transform.forward((RADIUS - torch.hypot(x[:, None], x)).clamp(0, 1)[None])
    return transform.inverse(0 * low, [band * (level == LEVEL) for level, band in enumerate(bands)])[0]
