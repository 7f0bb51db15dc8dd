"""Can two photos with different focus be fused into a sharp one?

Yes: keep the larger of each two complex coefficients. The dual tree does it as well as qdwt's wavelets.

One copy of a photo is blurred inside a disc, and the other outside it.
"""

import statistics

import common
import skimage
import torch
from dual_tree import DualTree
from torch import Tensor

import qdwt

SIDE, LEVELS, BLURS = 256, 4, (1.5, 3)


def exposures(sharp: Tensor, blur: float) -> tuple[Tensor, Tensor]:
    blurred = torch.from_numpy(skimage.filters.gaussian(sharp.numpy(), (0, 0, blur, blur)))
    position = torch.arange(SIDE) - SIDE / 2
    is_near = torch.hypot(position[:, None], position) < SIDE / 3
    return sharp.where(is_near, blurred), blurred.where(is_near, sharp)


def fuse(layer: qdwt.QDWT, near: Tensor, far: Tensor) -> Tensor:
    a, b = layer(near), layer(far)
    sharper = a.map(lambda x, y: x.where(x.abs() > y.abs(), y), b)
    return layer.inverse(sharper.replace(low=(a.low + b.low) / 2))


def main() -> None:
    options = common.arguments(__doc__)
    names = (common.TEST_PHOTOS + common.TRAINING_PHOTOS)[: 1 if options.small else None]
    photos = [common.photo(name)[..., 16 : 16 + SIDE, 96 : 96 + SIDE] for name in names]
    wavelets = "compact", "complex", "compact-complex"
    layers = {"dual tree": DualTree(LEVELS)} | {f'"{w}"': qdwt.QDWT(LEVELS, w, mode="symmetric") for w in wavelets}
    rows = []
    for name, layer in layers.items():
        scores = [[common.psnr(fuse(layer, *exposures(x, blur)), x) for x in photos] for blur in BLURS]
        rows.append([name, *(f"{statistics.mean(column):.1f}" for column in scores)])
    common.print_table(["transform", *(f"dB at a blur of {blur}" for blur in BLURS)], rows)
    near, far = exposures(photos[0], BLURS[-1])
    fused = {name: fuse(layers[name], near, far) for name in ("dual tree", '"compact-complex"')}
    common.save_panels({"near focus": near, "far focus": far} | fused, options.output)


if __name__ == "__main__":
    main()
