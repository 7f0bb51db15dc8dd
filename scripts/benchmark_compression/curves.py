"""Rate-distortion curves: scores at equal rates, BD-rates, and their chart."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.interpolate import PchipInterpolator
from tqdm import tqdm

from qdwt._extras import require
from scripts.benchmark_compression.peers import (
    AVIF,
    PERCEPTUAL_AVIF,
    RATES,
    SLOW_AVIF,
    Curve,
    avif_qualities,
    compress,
    curve,
    decompress,
    point,
)
from scripts.common.tables import print_header, print_row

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


def print_curves(results: dict[str, list[Curve]], ours: str | None = None) -> None:
    extra = [f"BD-rate of {ours}", "photos on which it is smaller"] if ours else []
    print_header("mean RGB PSNR at bits a pixel", *(f"{rate:g}" for rate in RATES), "mean", *extra)
    for name, curves in results.items():
        means = np.mean([score_at(points, RATES) for points in curves], 0)
        cells = [f"{value:.2f}" for value in (*means, means.mean())]
        if ours:
            changes = np.array(list(map(bd_rate, results[ours], curves)))
            cells += [f"{changes.mean():+.1f}%", f"{(changes < 0).sum()}"] if name != ours else ["", ""]
        print_row(name, *cells)


def draw(results: dict[str, list[Curve]], targets: Sequence[float], path: Path) -> None:
    figure = require("matplotlib.figure", "benchmarks").Figure(figsize=(9, 3.6), layout="constrained")
    absolute, relative = figure.subplots(1, 2, sharex=True)
    ticks = [rate for rate in targets if rate >= RATES[0]]
    rates = np.geomspace(min(ticks), max(ticks), 25)
    means = {name: np.mean([score_at(points, rates) for points in curves], 0) for name, curves in results.items()}
    for name, psnr in reversed(means.items()):
        absolute.plot(rates, psnr, label=name)
        relative.plot(rates, psnr - means[SLOW_AVIF])
    for axes, label in ((absolute, "mean RGB PSNR (dB)"), (relative, "dB above AVIF at speed 3")):
        axes.set(xscale="log", xlabel="bits a pixel", ylabel=label)
        axes.set_xticks(ticks, [f"{rate:g}" for rate in ticks])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    absolute.legend(loc="lower right", fontsize="small", ncols=2)
    figure.savefig(path, dpi=110)


def photo_curves(pixels: np.ndarray, targets: Sequence[float]) -> dict[str, Curve]:
    found = {codec: curve(pixels, codec, targets) for codec in ("JPEG", "WebP", "JPEG 2000", AVIF)}
    found[SLOW_AVIF] = curve(pixels, SLOW_AVIF, avif_qualities(found[AVIF], targets))
    return found | {"qdwt": curve(pixels, "qdwt", targets)}


def curves(images: list[np.ndarray], targets: Sequence[float], output: Path | None) -> None:
    photos = [photo_curves(pixels, targets) for pixels in tqdm(images, leave=False)]
    results = {codec: [photo[codec] for photo in photos] for codec in photos[0]}
    print_curves(results, "qdwt")
    used = np.array(results["qdwt"])[..., 0] / targets
    print(f"\nqdwt's files take {used.min():.2%} to {used.max():.2%} of their targets")
    if output:
        draw(results, targets, output)


def ssimulacra2(pixels: np.ndarray, data: bytes) -> float:
    with tempfile.TemporaryDirectory() as folder:  # the package reads only files
        paths = Path(folder, "original.bmp"), Path(folder, "decoded.bmp")
        for path, picture in zip(paths, (pixels, decompress(data)), strict=True):
            Image.fromarray(picture).save(path)
        return require("ssimulacra2", "benchmarks").compute_ssimulacra2(*paths)


def perceptual(images: list[np.ndarray]) -> None:
    results = {}
    for codec in (PERCEPTUAL_AVIF, "qdwt", "qdwt, perceptual"):
        rows = []
        for pixels in tqdm(images, codec, leave=False):
            settings = AVIF_QUALITIES if codec == PERCEPTUAL_AVIF else PERCEPTUAL_RATES
            files = [compress(pixels, codec, setting) for setting in settings]
            psnrs = [point(pixels, data) for data in files]
            scores = [(bpp, ssimulacra2(pixels, data)) for (bpp, _), data in zip(psnrs, files, strict=True)]
            rows.append([score_at(points, PERCEPTUAL_RATES) for points in (scores, psnrs)])
        results[codec] = np.array(rows)
    kinds = "SSIMULACRA2", "PSNR", "photos above AVIF"
    print_header("means, at bits a pixel", *(f"{kind}, {rate}" for kind in kinds for rate in PERCEPTUAL_RATES))
    for codec, table in results.items():
        wins = (table[:, 0] > results[PERCEPTUAL_AVIF][:, 0]).sum(0)
        print_row(codec, *(f"{value:.2f}" for value in table.mean(0).flat), *wins)
