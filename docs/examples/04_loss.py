"""Does WaveletLoss improve super-resolution?

No: an L1 norm of a tight frame's coefficients trains much as L1 on the pixels does.

A small network learns to double the size of grey photos that were shrunk bicubically. It is trained with L1 alone, and
with WaveletLoss added, from the same weights on the same patches. It is measured on four other photos.
"""

import statistics
from collections.abc import Callable

import common
import torch
from torch import Tensor, nn
from torch.nn import functional as F

import qdwt

LOSSES = {
    "L1": [nn.L1Loss()],
    'L1 + "frame"': [nn.L1Loss(), qdwt.nn.WaveletLoss()],
    'L1 + "compact"': [nn.L1Loss(), qdwt.nn.WaveletLoss(wavelet="compact", mode="zero")],
}


def shrink(x: Tensor) -> Tensor:
    return F.interpolate(x, scale_factor=0.5, mode="bicubic", antialias=True)


def bicubic(small: Tensor) -> Tensor:
    return F.interpolate(small, scale_factor=2, mode="bicubic")


def trial(losses: list[nn.Module], steps: int, seed: int) -> Callable[[Tensor], Tensor]:
    """A trained enlarger."""
    torch.manual_seed(seed)
    width = 24
    hidden = [layer for _ in range(3) for layer in (nn.Conv2d(width, width, 3, padding=1), nn.ReLU())]
    first, last = nn.Conv2d(1, width, 3, padding=1), nn.Conv2d(width, 4, 3, padding=1)
    model = nn.Sequential(first, nn.ReLU(), *hidden, last, nn.PixelShuffle(2))

    def enlarge(small: Tensor) -> Tensor:
        return bicubic(small) + model(small - 0.5)

    def total(clean: Tensor) -> Tensor:
        result = enlarge(shrink(clean))
        return sum(loss(result, clean) for loss in losses)

    common.train(model, total, steps, seed)
    return torch.no_grad()(enlarge)


def main() -> None:
    options = common.arguments(__doc__)
    steps, seeds, names = (3, 2, common.TEST_PHOTOS[:1]) if options.small else (1000, 3, common.TEST_PHOTOS)
    clean = [common.photo(name) for name in names]
    small = [shrink(x) for x in clean]
    crop = (..., slice(85, 149), slice(140, 204))
    rows = [["none: bicubic", f"{statistics.mean(map(common.psnr, map(bicubic, small), clean)):.2f}"]]
    panels = {"original": clean[0][crop], "bicubic": bicubic(small[0])[crop]}
    for name, losses in LOSSES.items():
        enlargers = [trial(losses, steps, seed) for seed in range(seeds)]
        scores = [statistics.mean(map(common.psnr, map(enlarge, small), clean)) for enlarge in enlargers]
        rows.append([name, common.spread(scores)])
        panels[name] = enlargers[0](small[0])[crop]
    common.print_table(["loss", "PSNR, dB"], rows)
    common.save_panels(panels, options.output)


if __name__ == "__main__":
    main()
