"""What the transform, the context model and the clean-up each contribute."""

import numpy as np
from scipy.ndimage import convolve
from tqdm import tqdm

from qdwt._extras import require
from qdwt.codec import encode
from qdwt.codec.colour import ColourSpace
from qdwt.codec.container import pack, unpack
from qdwt.codec.margin import with_margin
from qdwt.codec.pyramid import Pyramid, analyse, synthesise
from scripts.benchmark_compression.curves import print_curves
from scripts.benchmark_compression.peers import Curve, curve, point
from scripts.common.quality import psnr


def without_cleanup(data: bytes) -> bytes:
    contents = unpack(data)
    return pack(contents._replace(rendering=contents.rendering and contents.rendering._replace(strengths=(0, 0, 0))))


def _plain_bits(band: np.ndarray) -> float:
    """The entropy of integers (..., h, w), given only how large the four neighbours above and to the left are."""
    causal = np.array([[0, 0, 0], [0, 0, 2], [1, 2, 1]]).reshape((1,) * (band.ndim - 2) + (3, 3))
    contexts = np.rint(1.5 * np.log2(1 + convolve(np.abs(band), causal, mode="constant")))
    counts = [np.unique(np.abs(band[contexts == context]), return_counts=True)[1] for context in np.unique(contexts)]
    return int(np.count_nonzero(band)) + sum(-(n * np.log2(n / n.sum())).sum() for n in counts)


def plain_curve(pixels: np.ndarray, separable: bool) -> Curve:
    """The codec's colours and canvas, then either wavelet, a dead zone, and the entropy under a simple context."""
    pywt = require("pywt", "benchmarks")
    space = ColourSpace.fit(pixels)
    canvas, points = with_margin(space.from_pixels(pixels)), []
    if separable:
        low, *details = pywt.wavedec2(canvas, "bior4.4", "periodization", level=5)
        bands = [np.stack(level, 1) for level in details]
    else:  # cells to bands, as they are stored
        low, cells = analyse(canvas)
        bands = [np.stack([level[:, ::2], level[:, 1::2]], 3).reshape(3, 6, -1, level.shape[3]) for level in cells]
    for step in (96, 56, 32, 18, 10, 5):
        symbols = [np.trunc(band / step + 0.375 * np.sign(band)).astype(int) for band in bands]
        coarse = np.rint(low / step)
        bits = sum(_plain_bits(plane) for band in symbols for plane in band)
        bits += sum(_plain_bits(np.diff(plane, prepend=0).astype(int)) for plane in coarse)
        if separable:
            colours = pywt.waverec2([coarse, *(tuple(s.swapaxes(0, 1)) for s in symbols)], "bior4.4", "periodization")
        else:
            planes = [np.stack([s[:, :, ::2], s[:, :, 1::2]], 2).reshape(3, 12, -1, s.shape[3]) for s in symbols]
            colours = synthesise(Pyramid(coarse, planes).map(lambda values: values.astype(np.float32)))
        decoded = space.to_pixels(colours[:, : len(pixels), : pixels.shape[1]], step, pixels.dtype, (0, 255))
        points.append((bits / pixels[..., 0].size, psnr(decoded / 255, pixels / 255)))
    return points


def parts(images: list[np.ndarray]) -> None:
    results: dict[str, list[Curve]] = {}
    for pixels in tqdm(images, leave=False):
        files = [encode(pixels, quality=quality) for quality in (15, 35, 55, 78)]
        rows = {
            "JPEG 2000": curve(pixels, "JPEG 2000"),
            "9/7 wavelet, plain coder (estimate)": plain_curve(pixels, separable=True),
            "quincunx basis, plain coder (estimate)": plain_curve(pixels, separable=False),
            "qdwt without the clean-up": [point(pixels, without_cleanup(data)) for data in files],
            "qdwt": [point(pixels, data) for data in files],
        }
        for name, points in rows.items():
            results.setdefault(name, []).append(points)
    print_curves(results)
