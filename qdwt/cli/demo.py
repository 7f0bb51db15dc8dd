"""`qdwt demo`: the whole product on one photo."""

import math
from pathlib import Path

import numpy as np
import skimage
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from qdwt import plot
from qdwt._files import atomic_write
from qdwt.cli.report import describe
from qdwt.cli.show import visible_planes
from qdwt.codec import decode, encode
from qdwt.denoising import denoise, estimate_sigma
from qdwt.images import Picture, read_picture, to_float, to_integer, write_picture
from qdwt.plot.sheets import sheet
from qdwt.transform import QDWT, decompose, keep_largest

_LONGEST_SIDE = 768
_ASTRONAUT = Path(skimage.__file__).parent / "data" / "astronaut.png"  # with pooch, `data_dir` is an empty cache
_GAMMA, _PHOTONS, _READ_NOISE, _SMEAR = 2.2, 200, 0.003, 0.7  # photons at white; read noise of white; smear in pixels
_FRACTION = 0.05
_FILES = ("directions.png", "bands.png", "denoising.png", "approximation.png", "compression.png", "photo.qdw")


def demo(*, image: Path | None, output: Path, max_pixels: int) -> int:
    """Print the errors of each step, and write its pictures."""
    image = image or _ASTRONAUT
    try:
        picture = read_picture(image, max_pixels=max_pixels)
    except ValueError as error:
        raise ValueError(describe(error, image)) from error
    if any((output / name).exists() and (output / name).samefile(image) for name in _FILES):
        raise ValueError(f"the demo would write over its input {image}; choose another folder with -o")
    output.mkdir(parents=True, exist_ok=True)

    planes, notes = visible_planes(picture, _LONGEST_SIDE)
    print(", ".join([f"{image.name}: {picture.colour.shape[1]}x{picture.colour.shape[0]}", *notes]))
    for step in (_transform, _denoise, _approximate, _compress):
        step(torch.from_numpy(planes), output)
    print(f"\nIn {output}: {', '.join(_FILES)}")
    return 0


def _transform(x: Tensor, folder: Path) -> None:
    for wavelet, method in (("frame", "FFTs"), ("compact", "8x8 convolutions")):
        print(f'\nThree levels of "{wavelet}", by {method}, six directions each')
        layer = QDWT(3, wavelet)
        coeffs = layer(x)
        print(f"  {'largest reconstruction error':<32}{(layer.inverse(coeffs) - x).abs().max():.1e}")
    write_picture(folder / "bands.png", Picture(colour=np.asarray(plot.coefficients(coeffs))))
    hues = np.asarray(plot.directions(decompose(x, 2, "compact-complex", mode="symmetric")))
    panels = [("original", to_integer(x.numpy())), ("direction as hue", hues)]
    write_picture(folder / "directions.png", Picture(colour=sheet([panels])))


def _denoise(x: Tensor, folder: Path) -> None:
    print("\nBlind denoising of a copy with simulated camera noise")
    noisy = with_camera_noise(x)
    with torch.no_grad():
        results = {
            "simulated camera noise": noisy,
            "taken for white noise": denoise(noisy, estimate_sigma(noisy)),
            "qdwt.denoise(x)": denoise(noisy),
        }
    _compare(x, results, folder / "denoising.png")


def with_camera_noise(x: Tensor) -> Tensor:
    """Photon and read noise in linear light, smeared over neighbouring pixels as demosaicing does."""
    light = x**_GAMMA
    grain = gaussian_filter(np.random.default_rng(0).standard_normal(x.shape, np.float32), (0, _SMEAR, _SMEAR))
    noise = torch.from_numpy(grain) * (2 * math.sqrt(math.pi) * _SMEAR) * (light / _PHOTONS + _READ_NOISE**2).sqrt()
    return (light + noise).clamp(0, 1) ** (1 / _GAMMA)


def _approximate(x: Tensor, folder: Path) -> None:
    print("\nApproximation in the tuned basis")
    layer = QDWT(4, "tuned")
    approximation = layer.inverse(keep_largest(layer(x), _FRACTION))
    _compare(x, {f"largest {_FRACTION:.0%} of coefficients": approximation}, folder / "approximation.png")


def _compress(x: Tensor, folder: Path) -> None:
    print("\nCompression to photo.qdw, at quality 50")
    with atomic_write(folder / "photo.qdw") as file:
        file.write(encode(to_integer(x.numpy()), quality=50))
    data = (folder / "photo.qdw").read_bytes()
    decoded = torch.from_numpy(to_float(Picture.from_pixels(decode(data)).colour))
    _compare(
        x, {f"{len(data)} bytes, {8 * len(data) / x[0].numel():.2f} bits/pixel": decoded}, folder / "compression.png"
    )


def _compare(original: Tensor, results: dict[str, Tensor], path: Path) -> None:
    """Print the PSNR of each result, and draw them after the original, two to a row."""
    panels = [("original", to_integer(original.numpy()))]
    for name, result in results.items():
        error = float((result - original).square().mean())
        psnr = -10 * math.log10(error) if error else math.inf
        print(f"  {name:<32}{psnr:.2f} dB")
        panels.append((f"{name}: {psnr:.2f} dB", to_integer(result.numpy())))
    write_picture(path, Picture(colour=sheet([panels[i : i + 2] for i in range(0, len(panels), 2)])))
