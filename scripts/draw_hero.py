"""Draw the README's picture: python -m scripts.draw_hero docs/images/hero.png

It inpaints scikit-image's coffee cup by the method of `benchmark_restoration`, with the dual-tree
complex wavelet transform and with ours.
"""

from functools import partial

import numpy as np
import skimage.data
import torch
from PIL import Image
from torch import Tensor

from qdwt import decompose, plot
from qdwt.plot.sheets import Panel, sheet, to_pixels
from scripts.benchmark_restoration import tasks
from scripts.benchmark_restoration.transforms import Transform, dual_tree, impulse_energies, noise_variances, ours
from scripts.common.arguments import new_parser
from scripts.common.quality import psnr

WAVELET, SIDE = "complex", 256
CUP = (100, 0, 500, 400)  # left, top, right, bottom


def inpainted(transform: Transform, damage: tasks.Projection, like: Tensor) -> Tensor:
    shrink = partial(tasks.shrink, transform, noise_variances(impulse_energies(transform, SIDE)))
    return tasks.alternate(shrink, damage, tasks.INPAINTING_THRESHOLDS, like).clamp(0, 1)


def panel(caption: str, planes: Tensor) -> Panel:
    return caption, to_pixels(planes.permute(1, 2, 0).numpy())


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("output")
    output = parser.parse_args().output
    photo = Image.fromarray(skimage.data.coffee()).resize((SIDE, SIDE), Image.Resampling.LANCZOS, CUP)
    clean = torch.tensor(np.array(photo)).permute(2, 0, 1) / 255
    known = torch.rand(SIDE, SIDE, generator=torch.Generator().manual_seed(0)) < tasks.KEPT_PIXELS

    hues = np.asarray(plot.directions(decompose(clean.mean(0), 2, WAVELET, mode="symmetric")))
    panels = [("edges, coloured by direction", hues), panel(f"{tasks.KEPT_PIXELS:.0%} of the pixels", clean * known)]
    for name, transform in {"dual-tree wavelet": dual_tree(), "qdwt": ours(WAVELET, "symmetric")}.items():
        result = inpainted(transform, lambda x: torch.where(known, clean, x), clean)
        panels.append(panel(f"inpainted, {name}: {psnr(result, clean):.1f} dB", result))
        print(panels[-1][0])
    Image.fromarray(sheet([panels])).save(output, optimize=True)


if __name__ == "__main__":
    main()
