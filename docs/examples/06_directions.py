"""Can two crossing hatchings be pulled apart?

Yes, with directional subbands. A separable wavelet such as Haar's puts a slope and its mirror image into the same
subbands, so no weights can separate them.

A disc is hatched one way and a square the mirrored way, and the two are added. To get the disc back, each subband of
the sum is weighted by the disc's share of its energy.
"""

import math

import common
import torch
from torch import Tensor

import qdwt

SIDE, LEVELS = 128, 3
WAVELETS = ("orthonormal", "frame", "compact", "complex", "compact-complex")
PERIOD, ANGLE = 6, math.radians(34)  # of the hatching


def shapes() -> tuple[Tensor, Tensor]:
    """The hatched disc and the hatched square, each (1, 1, SIDE, SIDE) and with soft borders."""
    y, x = torch.meshgrid(*2 * [torch.arange(SIDE) - SIDE / 2], indexing="ij")
    disc = torch.sigmoid(38 - torch.hypot(y + 12, x + 12))
    square = torch.sigmoid(34 - torch.maximum((y - 14).abs(), (x - 14).abs()))
    rising, falling = (
        torch.cos(2 * math.pi / PERIOD * (y * math.cos(ANGLE) + sign * x * math.sin(ANGLE))) for sign in (1, -1)
    )
    return (disc * rising)[None, None], (square * falling)[None, None]


def weighted(wanted: Tensor, other: Tensor) -> Tensor:
    """The sum of two sets of bands, each weighted by the first's share of its energy."""
    energy, other_energy = (bands.abs().square().sum((-2, -1), keepdim=True) for bands in (wanted, other))
    return (wanted + other) * energy / (energy + other_energy)


def separate(wanted: Tensor, other: Tensor, wavelet: str) -> Tensor:
    first, second = (qdwt.decompose(x, LEVELS, wavelet) for x in (wanted, other))
    bands = [weighted(*pair) for pair in zip(first.bands, second.bands, strict=True)]
    return qdwt.reconstruct(first.replace(low=weighted(first.low, second.low), bands=bands))


def separate_by_haar(wanted: Tensor, other: Tensor, levels: int = LEVELS) -> Tensor:
    if levels == 0:
        return weighted(wanted, other)
    first, second = common.haar(wanted), common.haar(other)
    low = separate_by_haar(first[:, :1], second[:, :1], levels - 1)
    return common.inverse_haar(torch.cat([low, weighted(first[:, 1:], second[:, 1:])], 1))


def main() -> None:
    options = common.arguments(__doc__)
    disc, square = shapes()
    results = {"Haar": separate_by_haar(disc, square)}
    results |= {f'"{name}"': separate(disc, square, name) for name in WAVELETS}
    errors = [[name, f"{100 * (result - disc).norm() / disc.norm():.0f}"] for name, result in results.items()]
    common.print_table(["wavelet", "error in the disc, %"], errors)
    panels = {"both": disc + square, "the disc": disc} | results
    common.save_panels({name: 0.5 + x / 3 for name, x in panels.items()}, options.output, columns=4)


if __name__ == "__main__":
    main()
