"""Compare .qdw with Pillow's JPEG, JPEG 2000, WebP and AVIF, from real file sizes.

    python -m scripts.benchmark_compression curves PHOTOS [--crop 481x321] [-o curves.png]
    python -m scripts.benchmark_compression speed PHOTOS
    python -m scripts.benchmark_compression large PHOTOS
    python -m scripts.benchmark_compression parts PHOTOS

curves: PSNR at equal rates, and BD-rates. speed: times beside JPEG 2000's and AVIF's. large: time and memory for
mosaics of up to 24 megapixels. parts: what the transform, the context model and the clean-up each contribute.
"""

import argparse
import io
import itertools
import resource
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import convolve
from skimage.metrics import peak_signal_noise_ratio
from tqdm import tqdm

from datasets.folders import load_folder
from qdwt._extras import require
from qdwt.codec import DEFAULT_QUALITY, decode, encode, register_pillow
from qdwt.codec.colour import ColourSpace
from qdwt.codec.container import pack, unpack
from qdwt.codec.margin import with_margin
from qdwt.codec.pyramid import Pyramid, analyse, synthesise

RATES = 0.25, 0.5, 1.0
TARGETS = 0.125, *RATES, 2.0

# Each codec's options for Pillow's `save` at a setting, and the settings of its curve.
CODECS: dict[str, tuple[Callable[[float], dict], tuple[float, ...]]] = {
    "JPEG": (lambda q: {"format": "JPEG", "quality": q, "optimize": True}, (2, 5, 10, 18, 30, 50, 70, 85, 93)),
    "JPEG 2000": (
        lambda bpp: {"format": "JPEG2000", "irreversible": True, "mct": 1, "quality_layers": [24 / bpp]},
        TARGETS,
    ),
    "WebP": (lambda q: {"format": "WEBP", "quality": q, "method": 6}, (0, 5, 20, 45, 70, 85, 93)),
    "AVIF": (lambda q: {"format": "AVIF", "quality": q, "subsampling": "4:4:4", "speed": 6}, (5, 22, 38, 54, 70, 86)),
    "qdwt": (lambda bpp: {"format": "QDW", "bpp": bpp}, TARGETS),
}

Curve = list[tuple[float, float]]  # bits a pixel and PSNR

register_pillow()


def compress(pixels: np.ndarray, codec: str, setting: float) -> bytes:
    Image.fromarray(pixels).save(file := io.BytesIO(), **CODECS[codec][0](setting))
    return file.getvalue()


def decompress(data: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(data)))


def point(pixels: np.ndarray, data: bytes) -> tuple[float, float]:
    return 8 * len(data) / pixels[..., 0].size, peak_signal_noise_ratio(pixels, decompress(data))


def curve(pixels: np.ndarray, codec: str) -> Curve:
    return [point(pixels, compress(pixels, codec, setting)) for setting in CODECS[codec][1]]


def psnr_at(points: Curve, rates: Iterable[float]) -> np.ndarray:
    """Monotone cubic in log(rate), continued beyond the ends along the nearest chord."""
    bpp, psnr = _rising(points)
    x, wanted = np.log(bpp), np.log(list(rates))
    inside, slopes = wanted.clip(x[0], x[-1]), np.diff(psnr) / np.diff(x)
    return PchipInterpolator(x, psnr)(inside) + (wanted - inside) * np.where(wanted < x[0], slopes[0], slopes[-1])


def bd_rate(points: Curve, anchor: Curve) -> float:
    """Bjøntegaard's mean change of size at equal PSNR, in percent, over the PSNRs that both curves reach."""
    curves = [_rising(points), _rising(anchor)]
    low, high = max(psnr[0] for _, psnr in curves), min(psnr[-1] for _, psnr in curves)
    ours, theirs = (PchipInterpolator(psnr, np.log(bpp)).integrate(low, high) for bpp, psnr in curves)
    return 100 * np.expm1((ours - theirs) / (high - low))


def _rising(points: Curve) -> np.ndarray:
    kept: Curve = []
    for bpp, psnr in sorted(points):
        if not kept or (bpp > kept[-1][0] and psnr > kept[-1][1]):
            kept.append((bpp, psnr))
    return np.array(kept).T


def print_table(title: str, results: dict[str, list[Curve]], ours: str | None = None) -> None:
    print(f"{title:44}" + "".join(f"{rate:>8g}" for rate in RATES) + "    mean" + "  BD-rate of qdwt" * bool(ours))
    for name, curves in results.items():
        means = np.mean([psnr_at(points, RATES) for points in curves], 0)
        change = f"{np.mean(list(map(bd_rate, results[ours], curves))):+16.1f}%" if ours and name != ours else ""
        print(f"{name:44}" + "".join(f"{value:8.2f}" for value in (*means, means.mean())) + change)


def draw(results: dict[str, list[Curve]], path: Path) -> None:
    figure = require("matplotlib.figure", "benchmarks").Figure(figsize=(9, 3.6), layout="constrained")
    absolute, relative = figure.subplots(1, 2, sharex=True)
    rates = np.geomspace(RATES[0], TARGETS[-1], 25)
    means = {name: np.mean([psnr_at(points, rates) for points in curves], 0) for name, curves in results.items()}
    for name, psnr in reversed(means.items()):
        absolute.plot(rates, psnr, label=name)
        relative.plot(rates, psnr - means["JPEG 2000"])
    for axes, label in ((absolute, "mean RGB PSNR (dB)"), (relative, "dB above JPEG 2000")):
        axes.set(xscale="log", xlabel="bits a pixel", ylabel=label)
        axes.set_xticks(TARGETS[1:], [f"{rate:g}" for rate in TARGETS[1:]])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    absolute.legend()
    figure.savefig(path, dpi=110)


def curves(images: list[np.ndarray], output: Path | None) -> None:
    results = {codec: [curve(pixels, codec) for pixels in tqdm(images, codec, leave=False)] for codec in CODECS}
    print_table("mean RGB PSNR at bits a pixel", results, "qdwt")
    used = np.array(results["qdwt"])[..., 0] / TARGETS
    print(f"qdwt's files take {used.min():.2%} to {used.max():.2%} of their targets")
    if output:
        draw(results, output)


def _seconds(function: Callable[[], object]) -> float:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def speed(images: list[np.ndarray]) -> None:
    print("quality    bpp   decode ms  JPEG 2000  ratio   encode ms   AVIF  ratio   (means; the better of two runs)")
    for quality, avif_quality in ((30, 25), (50, 45), (DEFAULT_QUALITY, 70)):
        rows = []
        for pixels in images:
            data = encode(pixels, quality=quality)
            bpp = 8 * len(data) / pixels[..., 0].size
            jobs: list[Callable[[], object]] = [
                partial(decode, data),
                partial(decompress, compress(pixels, "JPEG 2000", bpp)),
                partial(encode, pixels, quality=quality),
                partial(compress, pixels, "AVIF", avif_quality),
            ]
            rows.append([bpp, *(1000 * _seconds(job) for job in jobs)])
        bpp, ours, j2k, encoding, avif = np.mean(rows, 0)
        decoding = f"{ours:12.0f}{j2k:11.1f}{ours / j2k:7.1f}"
        print(f"{quality:7}{bpp:7.2f}{decoding}{encoding:12.0f}{avif:7.0f}{encoding / avif:7.1f}")


def large(images: list[np.ndarray]) -> None:
    tiles = itertools.cycle([np.asarray(Image.fromarray(pixels).crop((0, 0, 500, 500))) for pixels in images])
    print("megapixels    bpp  encode s  decode s  peak GB   (CPU seconds, summed over the threads)")
    for rows, columns in ((2, 3), (4, 6), (8, 12)):
        pixels = np.vstack([np.hstack(list(itertools.islice(tiles, columns))) for _ in range(rows)])
        start = time.process_time()
        data = encode(pixels, quality=50)
        middle = time.process_time()
        decode(data)
        times = f"{middle - start:10.1f}{time.process_time() - middle:10.1f}"
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts in KiB
        print(f"{pixels.size / 3e6:10.1f}{24 * len(data) / pixels.size:7.2f}{times}{peak:9.2f}")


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
        decoded = space.to_pixels(step * colours[:, : len(pixels), : pixels.shape[1]], pixels.dtype)
        points.append((bits / pixels[..., 0].size, peak_signal_noise_ratio(pixels, decoded)))
    return points


def parts(images: list[np.ndarray]) -> None:
    results: dict[str, list[Curve]] = {}
    for pixels in tqdm(images, leave=False):
        files = [encode(pixels, quality=quality) for quality in (15, 35, 55, 78)]
        rows = {
            "JPEG 2000": curve(pixels, "JPEG 2000"),
            "9/7 wavelet, plain coder (estimate)": plain_curve(pixels, separable=True),
            "quincunx basis, plain coder (estimate)": plain_curve(pixels, separable=False),
            "qdwt without the clean-up": [point(pixels, pack(unpack(data)._replace(strength=0))) for data in files],
            "qdwt": [point(pixels, data) for data in files],
        }
        for name, points in rows.items():
            results.setdefault(name, []).append(points)
    print_table("mean RGB PSNR at bits a pixel", results)


def centre_crop(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """Turned to match an upright photo."""
    if pixels.shape[0] > pixels.shape[1]:
        width, height = height, width
    top, left = max(pixels.shape[0] - height, 0) // 2, max(pixels.shape[1] - width, 0) // 2
    return pixels[top : top + height, left : left + width]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measurement", choices=["curves", "speed", "large", "parts"])
    parser.add_argument("photos", type=Path, help="a folder of colour photos")
    parser.add_argument("--crop", metavar="WxH", type=lambda text: tuple(map(int, text.split("x"))), help="the middle")
    parser.add_argument("--every", metavar="N", type=int, default=1, help="use only every N-th photo")
    parser.add_argument("-o", "--output", type=Path, help="where to draw the curves")
    args = parser.parse_args()
    images = list(load_folder(args.photos).values())[:: args.every]
    if args.crop:
        images = [centre_crop(pixels, *args.crop) for pixels in images]
    if args.measurement == "curves":
        curves(images, args.output)
    else:
        {"speed": speed, "large": large, "parts": parts}[args.measurement](images)


if __name__ == "__main__":
    main()
