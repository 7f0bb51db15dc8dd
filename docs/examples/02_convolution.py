"""What does WaveletConv2d cost, and how large is its receptive field?

Its time goes to the depthwise convolutions more than to the transform, and its receptive field is several times as wide
as theirs.

The block runs forward and backward on 32×96×56×56 maps with two levels, beside the same block on Haar convolutions.
Each transform and its inverse are also timed alone. The picture shows the receptive field of the output's centre.
"""

import functools
import statistics
from collections.abc import Callable, Sequence

import common
import torch
from torch import Tensor, nn

import qdwt

LEVELS = 2
WAVELETS = ("frame", "compact", "orthonormal")


class Haar(nn.Module):
    """Haar wavelets by grouped convolutions, called like `qdwt.QDWT`."""

    is_compact = True

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        bands = []
        for _ in range(LEVELS):
            low, details = common.haar(x).unflatten(1, (-1, 4)).split([1, 3], 2)
            x = low.squeeze(2)
            bands.append(details)
        return x, bands

    def inverse(self, coeffs: tuple[Tensor, list[Tensor]], size: Sequence[int]) -> Tensor:
        x, bands = coeffs
        for details in reversed(bands):
            x = common.inverse_haar(torch.cat([x.unsqueeze(2), details], 2).flatten(1, 2))
        return x


def blocks(channels: int) -> dict[str, nn.Module]:
    on_haar = qdwt.nn.WaveletConv2d(channels, levels=LEVELS)
    on_haar.transform = Haar()
    on_haar.band_weights = nn.ParameterList(kernels[: 3 * channels].detach() for kernels in on_haar.band_weights)
    ours = {name: qdwt.nn.WaveletConv2d(channels, levels=LEVELS, wavelet=name) for name in WAVELETS}
    return ours | {"Haar": on_haar}


def round_trip(block: nn.Module, x: Tensor) -> Tensor:
    return block.transform.inverse(block.transform(x), size=x.shape[-2:])


def forward_and_backward(function: Callable[[Tensor], Tensor], x: Tensor) -> None:
    x.grad = None
    function(x).backward(x.detach())


def receptive_field(block: nn.Module, channels: int) -> Tensor:
    """The gradient of the output's centre with respect to each pixel, on a logarithmic scale of four decades."""
    x = torch.zeros(1, channels, 56, 56, requires_grad=True)
    block(x)[..., 28, 28].sum().backward()
    influence = x.grad.abs().mean(1)
    return 1 + (influence / influence.max()).clamp_min(1e-4).log10() / 4


def main() -> None:
    options = common.arguments(__doc__)
    (batch, channels), repeats = ((2, 8), 2) if options.small else ((32, 96), 5)
    torch.manual_seed(0)
    x, candidates = torch.randn(batch, channels, 56, 56, requires_grad=True), blocks(channels)
    jobs = {}
    for name, block in candidates.items():
        jobs[name] = functools.partial(forward_and_backward, block, x)
        jobs[f"{name} alone"] = functools.partial(forward_and_backward, functools.partial(round_trip, block), x)
    seconds = {name: statistics.median(times) for name, times in common.timings(jobs, repeats).items()}
    rows = []
    for name in candidates:
        whole, alone = seconds[name], seconds[f"{name} alone"]
        ratio = whole / seconds["Haar"]
        rows.append([name, f"{1000 * whole:.0f}", f"{ratio:.2f}×", f"{1000 * alone:.0f}", f"{alone / whole:.0%}"])
    common.print_table(["wavelet", "block, ms", "of Haar's time", "transform, ms", "its share"], rows)
    plain = {"depthwise 5×5": nn.Conv2d(channels, channels, 5, padding=2, groups=channels)}
    fields = {name: receptive_field(block, channels) for name, block in (plain | candidates).items()}
    common.save_panels(fields, options.output)


if __name__ == "__main__":
    main()
