"""PSNR, SSIM and time of qdwt's denoisers beside their peers, on Gaussian noise or on real noisy and clean pairs.

    python -m scripts.benchmark_denoising SET12 --grey --sigma 15 25 50
    python -m scripts.benchmark_denoising CLEAN --noisy NOISY

Gaussian noise is seeded and not clipped, and every method but blind and noise-model is given sigma. For real noise
they are given what `estimate_sigma` finds. noise-model denoises each image with the model from `estimate_noise`.
Results are clipped to [0, 1] before scoring, and no image scores more than 50 dB.
"""

from pathlib import Path

import numpy as np

import qdwt
from datasets.folders import load_folder
from scripts.benchmark_denoising.methods import METHODS, as_planes, method_name
from scripts.benchmark_denoising.scores import add_noise, score
from scripts.common.arguments import new_parser
from scripts.common.quality import BEST_PSNR, psnr
from scripts.common.tables import print_header, print_row
from scripts.train_denoiser.pairs import load_pairs

Case = tuple[np.ndarray, np.ndarray, float]  # clean, noisy and sigma


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("images", type=Path, help="a folder of clean images")
    parser.add_argument("--noisy", type=Path, help="a folder of the same images with their real noise, named alike")
    parser.add_argument("--grey", action="store_true")
    parser.add_argument("--sigma", type=float, nargs="+", default=[25], help="on the 0..255 scale")
    parser.add_argument("--methods", nargs="+", type=method_name, choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=0, help="of the Gaussian noise")
    args = parser.parse_args(argv)
    try:
        real = real_cases(args.noisy, args.images) if args.noisy else []
        images = [] if real else [image / 255 for image in load_folder(args.images, grey=args.grey).values()]
    except (OSError, ValueError) as error:
        parser.error(str(error))

    print_header("σ", "method", "mean PSNR, dB", "mean SSIM", "median time, s")
    if real:
        report("real", real, args.methods)
        before = np.mean([psnr(noisy, clean, most=BEST_PSNR) for clean, noisy, _ in real])
        print_row("real", "none", f"{before:.2f}", "", "")
        return
    for level in args.sigma:
        seeded = enumerate(images, start=args.seed * len(images))
        cases = [(image, add_noise(image, level / 255, seed), level / 255) for seed, image in seeded]
        report(f"{level:g}", cases, args.methods)
        if level > 0:
            miss = np.mean([abs(estimate(noisy) / sigma - 1) for _, noisy, sigma in cases])
            print_row(f"{level:g}", f"estimate_sigma is off by {miss:.1%}", "", "", "")


def real_cases(noisy: Path, clean: Path) -> list[Case]:
    pairs = [
        [image.permute(1, 2, 0).squeeze(2).numpy() for image in pair[:2]] for pair in load_pairs(noisy, clean).values()
    ]
    return [(reference.astype(float), image, estimate(image)) for image, reference in pairs]


def estimate(image: np.ndarray) -> float:
    return float(qdwt.estimate_sigma(as_planes(image)))


def report(label: str, cases: list[Case], methods: list[str]) -> None:
    for name in methods:
        METHODS[name](*cases[0][1:])  # to warm it up
        psnrs, ssims, seconds = np.transpose([score(METHODS[name], *case) for case in cases])
        print_row(label, name, f"{psnrs.mean():.2f}", f"{ssims.mean():.4f}", f"{np.median(seconds):.3f}")


if __name__ == "__main__":
    main()
