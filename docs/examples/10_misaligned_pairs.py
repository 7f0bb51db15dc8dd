"""Can a network learn to deblur from targets that are misaligned?

The pairs are simulated: the input is a blurred, noisy patch, and the target is the sharp patch, shifted at random by up
to two pixels on each axis. One small network is trained with each loss, and measured on four other photos.
"""

import statistics
from collections.abc import Callable

import common
import torch
from torch import Tensor, nn
from torch.nn import functional as F

import qdwt

SHIFT = 2
DETAIL = ..., slice(100, 196), slice(220, 316)  # of the second photo


def fourier_loss(prediction: Tensor, target: Tensor) -> Tensor:
    """The usual remedy: compare Fourier amplitudes, which no shift changes, and coarse means."""
    amplitudes = [torch.fft.rfft2(x, norm="ortho").abs() for x in (prediction, target)]
    return F.l1_loss(*amplitudes) + F.avg_pool2d(prediction - target, 8).abs().mean() / 8


LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "L1": F.l1_loss,
    "Fourier amplitudes": fourier_loss,
    "MagnitudeLoss": qdwt.nn.MagnitudeLoss(misalignment=SHIFT),
}


def blur(x: Tensor) -> Tensor:
    bell = torch.exp(-0.5 * (torch.arange(-4, 5) / 1.2) ** 2)
    kernel = torch.outer(bell, bell) / bell.sum() ** 2
    return F.conv2d(F.pad(x, (4,) * 4, "reflect"), kernel[None, None]) + 0.01 * torch.randn_like(x)


def crop(x: Tensor, down: int = 0, right: int = 0) -> Tensor:
    """The middle 40×40 of patches of 48×48, moved by so many pixels."""
    return x[..., 4 + down : 44 + down, 4 + right : 44 + right]


def trained(loss: Callable[[Tensor, Tensor], Tensor], steps: int) -> nn.Module:
    """A network that gives what to add to a blurred image."""
    torch.manual_seed(0)
    first, last = nn.Conv2d(1, 16, 5, padding=2, padding_mode="replicate"), nn.Conv2d(16, 1, 5, padding=2)
    nn.init.zeros_(last.weight)
    model = nn.Sequential(first, nn.ReLU(), last).to(memory_format=torch.channels_last)

    def error(sharp: Tensor) -> Tensor:
        shifts = torch.randint(-SHIFT, SHIFT + 1, (len(sharp), 2)).tolist()
        targets = torch.stack([crop(patch, *shift) for patch, shift in zip(sharp, shifts, strict=True)])
        blurred = crop(blur(sharp))
        return loss(blurred + model(blurred - 0.5), targets)

    common.train(model, error, steps, seed=0)
    return model.requires_grad_(False)


def main() -> None:
    options = common.arguments(__doc__)
    steps, names = (3, common.TEST_PHOTOS[:2]) if options.small else (600, common.TEST_PHOTOS)
    torch.manual_seed(0)
    sharp = [common.photo(name) for name in names]
    results = {"simulated blur": (blurred := [blur(x) for x in sharp])}
    for name, loss in LOSSES.items():
        model = trained(loss, steps)
        results[name] = [x + model(x - 0.5) for x in blurred]
    rows = [[name, f"{statistics.mean(map(common.psnr, images, sharp)):.2f}"] for name, images in results.items()]
    common.print_table(["", "PSNR, dB"], rows)
    panels = {name: images[1][DETAIL] for name, images in ({"original": sharp} | results).items()}
    common.save_panels(panels, options.output)


if __name__ == "__main__":
    main()
