"""How far does a threshold get in denoising, and what does the network add?

Grey photos get white noise of sigma 25/255. Three wavelets are tried with hard thresholding, each at the best of five
thresholds. `qdwt.denoise` then runs with wavelet shrinkage, given sigma, and with its network, which estimates the
noise itself (blind denoising).
"""

import functools
from collections.abc import Callable

import common
import torch
from torch import Tensor

import qdwt

SIGMA = 25 / 255
THRESHOLDS = (1.5, 2, 2.5, 3, 3.5)  # in standard deviations of a band's noise
PHOTOS = ("astronaut", "chelsea", "coffee", "rocket")
DETAIL = ..., slice(40, 200), slice(145, 305)  # of the first photo


def threshold(noisy: Tensor, clean: Tensor, wavelet: str) -> Tensor:
    layer = qdwt.QDWT(4, wavelet, mode="symmetric")
    coeffs, noise = layer(noisy), SIGMA * layer.noise_gains(noisy.shape[-2:])
    results = [layer.inverse(qdwt.hard_threshold(coeffs, factor * noise)) for factor in THRESHOLDS]
    return max(results, key=lambda result: common.psnr(result, clean))


METHODS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "noisy": lambda noisy, clean: noisy,
    **{f'threshold, "{name}"': functools.partial(threshold, wavelet=name) for name in ("tuned", "frame", "complex")},
    'method="shrinkage"': lambda noisy, clean: qdwt.denoise(noisy, SIGMA, "shrinkage"),
    "qdwt.denoise(x)": lambda noisy, clean: qdwt.denoise(noisy),
}


@torch.no_grad()
def main() -> None:
    options = common.arguments(__doc__)
    names = PHOTOS[:1] if options.small else PHOTOS
    torch.manual_seed(0)
    photos = [common.photo(name) for name in names]
    pairs = [(clean + SIGMA * torch.randn_like(clean), clean) for clean in photos]
    rows, panels = [], {}
    for name, method in METHODS.items():
        results = [method(*pair) for pair in pairs]
        rows.append([name, *(f"{common.psnr(*pair):.2f}" for pair in zip(results, photos, strict=True))])
        panels[name] = results[0][DETAIL]
    common.print_table(["PSNR, dB", *names], rows)
    common.save_panels(panels, options.output)


if __name__ == "__main__":
    main()
