"""How well each basis rebuilds grey images from its largest coefficients, and how localised its filters are.

python -m scripts.benchmark_sparsity IMAGES [--fraction 0.05] [--levels 5]
"""

from pathlib import Path

import numpy as np
import torch

import qdwt
from datasets.folders import load_folder
from qdwt._extras import require
from qdwt.banks.catalog import WAVELETS
from qdwt.banks.geometry import grid
from scripts.common.arguments import new_parser
from scripts.common.quality import psnr
from scripts.common.tables import print_header, print_row
from scripts.design_compact.measures import far_from_regions


def approximate(image: np.ndarray, wavelet: str, levels: int, fraction: float) -> np.ndarray:
    return qdwt.reconstruct(qdwt.keep_largest(qdwt.decompose(torch.tensor(image), levels, wavelet), fraction)).numpy()


def approximate_separably(image: np.ndarray, levels: int, fraction: float) -> np.ndarray:
    pywt = require("pywt", "benchmarks")
    array, layout = pywt.coeffs_to_array(pywt.wavedec2(image, "bior4.4", "periodization", levels))
    array.flat[np.argsort(abs(array), axis=None)[: array.size - round(fraction * array.size)]] = 0
    rebuilt = pywt.waverec2(pywt.array_to_coeffs(array, layout, "wavedec2"), "bior4.4", "periodization")
    return rebuilt[: image.shape[0], : image.shape[1]]


def localisation(wavelet: str, size: int = 256) -> tuple[float, float]:
    """The worst analysis filter's share of energy beyond 16 pixels, and further than π/4 from its region."""
    m, (w1, w2) = qdwt.filter_bank(wavelet, (size, size)).analysis, grid((size, size))
    energy, power = abs(np.fft.ifft2(m)) ** 2, abs(m) ** 2
    tails = energy[:, np.hypot(w1, w2) > 16 * 2 * np.pi / size].sum(1) / energy.sum((1, 2))
    leaks = (power * far_from_regions(size)).sum((1, 2)) / power.sum((1, 2))
    return tails.max(), leaks.max()


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("images", type=Path, help="a folder, such as Set12")
    parser.add_argument("--fraction", type=float, default=0.05)
    parser.add_argument("--levels", type=int, default=5)
    args = parser.parse_args()
    images = {name: image / 255 for name, image in load_folder(args.images, grey=True).items()}
    print_header("wavelet", "mean PSNR", "energy beyond 16 px", "energy over π/4 outside the region", *images)
    six_directions = [name for name, design in WAVELETS.items() if design().directions == 6]  # as the regions have
    for name in [*six_directions, "separable 9/7"]:
        if name in WAVELETS:
            results = [approximate(x, name, args.levels, args.fraction) for x in images.values()]
        else:
            results = [approximate_separably(x, args.levels, args.fraction) for x in images.values()]
        scores = list(map(psnr, results, images.values()))
        shares = [f"{share:.1e}" for share in localisation(name)] if name in WAVELETS else ["", ""]
        print_row(name, f"{np.mean(scores):.2f}", *shares, *(f"{score:.2f}" for score in scores))


if __name__ == "__main__":
    main()
