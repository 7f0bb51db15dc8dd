"""How much does a pooled map change when its input moves by one pixel?

Every pooling changes by a quarter or more, but after WaveletPool2d almost none of that is aliasing.

The change is relative to the standard deviation of the pooled map. Part of it is right, since the output should move by
half a pixel too. What remains once that move is undone is aliasing. The inputs are patches of photos, and the maps that
a random convolution and a ReLU make of them. The picture pools a zone plate: any second centre is an alias.
"""

from collections.abc import Callable

import common
import torch
from torch import Tensor, nn
from torch.nn import functional as F

import qdwt


def blur_pool(x: Tensor) -> Tensor:
    """The usual anti-aliasing: the filter [1, 2, 1] / 4 each way, at a stride of 2."""
    taps = torch.tensor([1.0, 2.0, 1.0]) / 4
    kernels = torch.outer(taps, taps).expand(x.shape[1], 1, 3, 3)
    return F.conv2d(F.pad(x, (1, 1, 1, 1), "circular"), kernels, stride=2, groups=x.shape[1])


POOLS = {
    "max": nn.MaxPool2d(2),
    "average": nn.AvgPool2d(2),
    "Haar": lambda x: common.haar(x)[:, ::4] / 2,
    "blur [1, 2, 1]": blur_pool,
} | {f'"{name}"': qdwt.nn.WaveletPool2d(wavelet=name) for name in ("compact", "frame", "compact-complex", "complex")}


def half_a_pixel_right(y: Tensor) -> Tensor:
    delay = torch.exp(-1j * torch.pi * torch.fft.rfftfreq(y.shape[-1]))
    return torch.fft.irfft(torch.fft.rfft(y) * delay, y.shape[-1])


def changes(pool: Callable[[Tensor], Tensor], x: Tensor) -> list[float]:
    """The whole change and its aliasing, in per cent. The maps wrap round, so nothing enters or leaves."""
    before, after = pool(x), pool(x.roll(1, -1))
    scale = (before - before.mean((-2, -1), keepdim=True)).norm()
    return [float(100 * (after - expected).norm() / scale) for expected in (before, half_a_pixel_right(before))]


@torch.no_grad()
def main() -> None:
    options = common.arguments(__doc__)
    seeds, count = (2, 4) if options.small else (5, 32)
    photos = [common.photo(name) for name in common.TRAINING_PHOTOS + common.TEST_PHOTOS]
    results: dict[str, list[list[float]]] = {name: [] for name in POOLS}
    for seed in range(seeds):
        torch.manual_seed(seed)
        x = common.patches(photos, count, side=128)
        features = nn.Conv2d(1, 16, 3, padding=1, padding_mode="circular", bias=False)(x - 0.5).relu()
        for name, pool in POOLS.items():
            results[name].append(changes(pool, x) + changes(pool, features))
    common.print_table(
        ["pooling", "photos: change, %", "aliasing, %", "feature maps: change, %", "aliasing, %"],
        [[name, *(common.spread(column, 1) for column in zip(*runs, strict=True))] for name, runs in results.items()],
    )
    position = torch.arange(-96.0, 96.0)
    rings = 0.5 + 0.4 * torch.cos(torch.pi * (position[:, None] ** 2 + position**2) / 192)[None, None]
    common.save_panels({name: pool(rings) for name, pool in POOLS.items()}, options.output, columns=4)


if __name__ == "__main__":
    main()
