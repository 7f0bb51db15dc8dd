"""Can a picture's colours be mended from another's lowpass?

Yes: keep the picture's subbands, and take the lowpass of the other. Generative upscalers need this, since their
colours drift. The peer is StableSR's "wavelet colour fix", whose lowpass is a cascade of [1, 2, 1] blurs.

The picture is a photo with a smooth random cast. The reference is that photo at a quarter of the size, with noise of
σ = 10 in 255, enlarged again. Each method is shown at five levels, as StableSR has it, and at its best number.
"""

import functools
import statistics

import common
import skimage
import torch
from torch import Tensor
from torch.nn import functional as F

import qdwt

SIDE, PHOTOS = 256, ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry")


def mend(picture: Tensor, reference: Tensor, levels: int, wavelet: str, mode: str) -> Tensor:
    layer = qdwt.QDWT(levels, wavelet, mode=mode)
    return layer.inverse(layer(picture).replace(low=layer.lowpass(reference)))


def mend_by_blur(picture: Tensor, reference: Tensor, levels: int) -> Tensor:
    taps, change = torch.tensor([1.0, 2.0, 1.0]) / 4, reference - picture
    for step in (2**level for level in range(levels)):
        padded = F.pad(change, (step,) * 4, "replicate")
        change = F.conv2d(padded, torch.outer(taps, taps).expand(3, 1, 3, 3), dilation=step, groups=3)
    return picture + change


METHODS = {
    "StableSR's blur": mend_by_blur,
    '"complex", periodic': functools.partial(mend, wavelet="complex", mode="periodic"),
    '"complex", symmetric': functools.partial(mend, wavelet="complex", mode="symmetric"),
}


def case(name: str) -> tuple[Tensor, Tensor, Tensor]:
    """The photo, the picture and the reference."""
    photo = torch.from_numpy(getattr(skimage.data, name)()).permute(2, 0, 1)[None, :, 16:, 96:][..., :SIDE, :SIDE] / 255
    cast = F.interpolate(0.08 * torch.randn(1, 3, 4, 4), SIDE, mode="bicubic", align_corners=True)
    small = F.interpolate(photo, SIDE // 4, mode="bicubic", antialias=True)
    return photo, photo + cast, F.interpolate(small + 10 / 255 * torch.randn_like(small), SIDE, mode="bicubic")


def main() -> None:
    options = common.arguments(__doc__)
    torch.manual_seed(0)
    cases = [case(name) for name in PHOTOS[: 1 if options.small else None]]
    rows, panels = [], {"the picture": cases[0][1], "the reference": cases[0][2]}
    for name, method in METHODS.items():
        scores = {n: statistics.mean(common.psnr(method(*pair, n), x) for x, *pair in cases) for n in (3, 4, 5, 6)}
        best = max(scores, key=scores.__getitem__)
        rows.append([name, f"{scores[5]:.1f}", f"{scores[best]:.1f}, at {best}"])
        panels[name] = method(*cases[0][1:], 5)
    common.print_table(["method", "dB at five levels", "dB at the best number"], rows)
    common.save_panels(panels, options.output)


if __name__ == "__main__":
    main()
