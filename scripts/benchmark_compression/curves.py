"""Rate-distortion curves: scores at equal rates, BD-rates, and their chart."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.interpolate import PchipInterpolator
from tqdm import tqdm

from qdwt._extras import require
from scripts.benchmark_compression.peers import CODECS, RATES, TARGETS, Curve, compress, curve, decompress, point

PERCEPTUAL_RATES = 0.6, 1.3
AVIF_QUALITIES = 22, 40, 58, 74, 88  # for any photo, these span those rates


def score_at(points: Curve, rates: Iterable[float]) -> np.ndarray:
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
        means = np.mean([score_at(points, RATES) for points in curves], 0)
        change = f"{np.mean(list(map(bd_rate, results[ours], curves))):+16.1f}%" if ours and name != ours else ""
        print(f"{name:44}" + "".join(f"{value:8.2f}" for value in (*means, means.mean())) + change)


def draw(results: dict[str, list[Curve]], path: Path) -> None:
    figure = require("matplotlib.figure", "benchmarks").Figure(figsize=(9, 3.6), layout="constrained")
    absolute, relative = figure.subplots(1, 2, sharex=True)
    rates = np.geomspace(RATES[0], TARGETS[-1], 25)
    means = {name: np.mean([score_at(points, rates) for points in curves], 0) for name, curves in results.items()}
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
    codecs = [codec for codec in CODECS if "perceptual" not in codec]
    results = {codec: [curve(pixels, codec) for pixels in tqdm(images, codec, leave=False)] for codec in codecs}
    print_table("mean RGB PSNR at bits a pixel", results, "qdwt")
    used = np.array(results["qdwt"])[..., 0] / TARGETS
    print(f"qdwt's files take {used.min():.2%} to {used.max():.2%} of their targets")
    if output:
        draw(results, output)


def ssimulacra2(pixels: np.ndarray, data: bytes) -> float:
    with tempfile.TemporaryDirectory() as folder:  # the package reads only files
        paths = Path(folder, "original.bmp"), Path(folder, "decoded.bmp")
        for path, picture in zip(paths, (pixels, decompress(data)), strict=True):
            Image.fromarray(picture).save(path)
        return require("ssimulacra2", "benchmarks").compute_ssimulacra2(*paths)


def perceptual(images: list[np.ndarray]) -> None:
    results = {}
    for codec in ("AVIF", "qdwt", "qdwt, perceptual"):
        rows = []
        for pixels in tqdm(images, codec, leave=False):
            files = [compress(pixels, codec, x) for x in (AVIF_QUALITIES if codec == "AVIF" else PERCEPTUAL_RATES)]
            psnrs = [point(pixels, data) for data in files]
            scores = [(bpp, ssimulacra2(pixels, data)) for (bpp, _), data in zip(psnrs, files, strict=True)]
            rows.append([score_at(points, PERCEPTUAL_RATES) for points in (scores, psnrs)])
        results[codec] = np.array(rows)
    print(f"at {PERCEPTUAL_RATES} bits a pixel: mean SSIMULACRA2, mean PSNR, and the photos that score above AVIF's")
    for codec, table in results.items():
        wins = (table[:, 0] > results["AVIF"][:, 0]).sum(0)
        print(f"{codec:18}" + "".join(f"{value:8.2f}" for value in table.mean(0).flat), *wins, sep="  ")
