"""Does a U-Net restore better with Downsample and Upsample?

No: at this size it restores as well as with Haar's wavelet or `pixel_unshuffle`.

A small U-Net learns to remove noise of sigma 25/255 from grey photos. Each kind of resampling gets the same number of
parameters (within 1%), the same patches and the same number of steps, and is measured on four other photos.
"""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import common
import torch
from torch import Tensor, nn

import qdwt

SIGMA = 25 / 255


class Resampling(NamedTuple):
    down: Callable[[Tensor], Tensor]
    up: Callable[[Tensor], Tensor]
    parts: int  # how many channels `down` makes of one
    bottom: int  # the width of the lowest stage, which evens out the numbers of parameters


RESAMPLINGS = {
    '"frame"': Resampling(qdwt.nn.Downsample(), qdwt.nn.Upsample(), parts=7, bottom=44),
    '"compact"': Resampling(qdwt.nn.Downsample("compact"), qdwt.nn.Upsample("compact"), parts=7, bottom=44),
    "Haar": Resampling(common.haar, common.inverse_haar, parts=4, bottom=48),
    "pixel_unshuffle": Resampling(nn.PixelUnshuffle(2), nn.PixelShuffle(2), parts=4, bottom=48),
}


class Residual(nn.Sequential):
    def __init__(self, width: int) -> None:
        super().__init__(nn.Conv2d(width, width, 3, padding=1), nn.ReLU(), nn.Conv2d(width, width, 3, padding=1))

    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


class HalfResolution(nn.Module):
    """One stage of the U: down, through `body`, up, and a skip connection round it all."""

    def __init__(self, resampling: Resampling, outer: int, inner: int, *body: nn.Module) -> None:
        super().__init__()
        self.resampling, stacked = resampling, resampling.parts * outer
        self.body = nn.Sequential(nn.Conv2d(stacked, inner, 1), *body, nn.Conv2d(inner, stacked, 1))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.resampling.up(self.body(self.resampling.down(x)))


def unet(resampling: Resampling) -> nn.Module:
    """A network that predicts the noise."""
    top, middle, bottom = 8, 24, resampling.bottom
    quarter = HalfResolution(resampling, middle, bottom, Residual(bottom))
    half = HalfResolution(resampling, top, middle, Residual(middle), quarter, Residual(middle))
    return nn.Sequential(nn.Conv2d(1, top, 3, padding=1), half, Residual(top), nn.Conv2d(top, 1, 3, padding=1))


def trial(resampling: Resampling, steps: int, seed: int) -> Callable[[Tensor], Tensor]:
    """A trained denoiser."""
    torch.manual_seed(seed)
    model = unet(resampling)

    def denoise(noisy: Tensor) -> Tensor:
        return noisy - model(noisy - 0.5)

    def loss(clean: Tensor) -> Tensor:
        return nn.functional.l1_loss(denoise(clean + SIGMA * torch.randn_like(clean)), clean)

    common.train(model, loss, steps, seed)
    return torch.no_grad()(denoise)


def step_seconds(repeats: int) -> dict[str, float]:
    """The time of each network's forward and backward pass on a training batch."""
    x = torch.rand(common.BATCH, 1, common.PATCH, common.PATCH)
    models = {name: unet(resampling) for name, resampling in RESAMPLINGS.items()}
    jobs = {name: lambda model=model: model(x).sum().backward() for name, model in models.items()}
    return {name: statistics.median(times) for name, times in common.timings(jobs, repeats).items()}


def main() -> None:
    options = common.arguments(__doc__)
    steps, seeds, names = (3, 2, common.TEST_PHOTOS[:1]) if options.small else (600, 3, common.TEST_PHOTOS)
    torch.manual_seed(0)
    clean = [common.photo(name) for name in names]
    noisy = [x + SIGMA * torch.randn_like(x) for x in clean]
    crop = (..., slice(70, 166), slice(125, 221))
    rows, panels = [], {"clean": clean[0][crop], "noisy": noisy[0][crop]}
    seconds = step_seconds(repeats=2 if options.small else 50)
    for name, resampling in RESAMPLINGS.items():
        parameters = sum(parameter.numel() for parameter in unet(resampling).parameters())
        scores = []
        for seed in range(seeds):
            denoise = trial(resampling, steps, seed)
            results = [denoise(x) for x in noisy]
            scores.append(statistics.mean(map(common.psnr, results, clean)))
        rows.append([name, parameters, common.spread(scores), f"{1000 * seconds[name]:.1f}"])
        panels[name] = results[0][crop]
    common.print_table(["resampling", "parameters", "PSNR, dB", "forward and backward, ms"], rows)
    common.save_panels(panels, options.output)


if __name__ == "__main__":
    main()
