"""What the examples share: their command line, pictures, Haar wavelets, training, timing and reports."""

import argparse
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import matplotlib.figure
import skimage
import torch
from torch import Tensor, nn
from torch.nn import functional as F

TRAINING_PHOTOS = ("astronaut", "coffee", "brick", "grass")
TEST_PHOTOS = ("chelsea", "camera", "rocket", "gravel")
BATCH, PATCH = 8, 48  # the number and the side of the patches of a training step

_HAAR = torch.tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).view(4, 1, 2, 2) / 2


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--small", action="store_true", help="finish in seconds, with figures that mean nothing")
    parser.add_argument("--output", default=Path(sys.argv[0]).stem + ".png", help="where to write the picture")
    return parser.parse_args()


def photo(name: str) -> Tensor:
    """One of scikit-image's own photos in grey, (1, 1, H, W) in [0, 1], cut to a multiple of 16."""
    pixels = skimage.img_as_float32(getattr(skimage.data, name)())
    grey = torch.from_numpy(skimage.color.rgb2gray(pixels) if pixels.ndim == 3 else pixels)
    return grey[None, None, : grey.shape[0] // 16 * 16, : grey.shape[1] // 16 * 16]


def patches(photos: Sequence[Tensor], count: int, side: int) -> Tensor:
    """Random squares (count, 1, side, side), from each photo in turn."""
    squares = []
    for index in range(count):
        x = photos[index % len(photos)]
        top, left = (int(torch.randint(length - side + 1, ())) for length in x.shape[-2:])
        squares.append(x[..., top : top + side, left : left + side])
    return torch.cat(squares)


def haar(x: Tensor) -> Tensor:
    """One level by a grouped convolution, as most wavelet networks have it: (B, C, H, W) to (B, 4C, H/2, W/2)."""
    return F.conv2d(x, _HAAR.repeat(x.shape[1], 1, 1, 1), stride=2, groups=x.shape[1])


def inverse_haar(y: Tensor) -> Tensor:
    return F.conv_transpose2d(y, _HAAR.repeat(y.shape[1] // 4, 1, 1, 1), stride=2, groups=y.shape[1] // 4)


def train(model: nn.Module, loss: Callable[[Tensor], Tensor], steps: int, seed: int) -> None:
    """Minimise `loss(clean patches)`. A seed fixes the patches."""
    photos = [photo(name) for name in TRAINING_PHOTOS]
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, max_lr=3e-3, total_steps=steps)
    torch.manual_seed(seed)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(patches(photos, BATCH, PATCH)).backward()
        optimiser.step()
        schedule.step()


def psnr(result: Tensor, clean: Tensor) -> float:
    return float(-10 * F.mse_loss(result.clamp(0, 1), clean).log10())


def timings(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, list[float]]:
    """The seconds of each run of each job. The jobs take turns, and a first round warms them up."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(1 + repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: times[1:] for name, times in seconds.items()}


def spread(values: Sequence[float], digits: int = 2) -> str:
    """The mean and the standard deviation."""
    return f"{statistics.mean(values):.{digits}f} ± {statistics.stdev(values):.{digits}f}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")


def save_panels(panels: Mapping[str, Tensor], path: str, columns: int | None = None) -> None:
    """Grey or RGB pictures in [0, 1] side by side, each under its name."""
    columns = columns or len(panels)
    rows = -(-len(panels) // columns)
    figure = matplotlib.figure.Figure((2 * columns, 2.25 * rows), layout="constrained")
    for index, (title, picture) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        pixels = torch.as_tensor(picture).squeeze()
        pixels = pixels.movedim(0, -1).clamp(0, 1) if pixels.ndim == 3 else pixels
        axes.imshow(pixels.numpy(), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(path, dpi=100)
