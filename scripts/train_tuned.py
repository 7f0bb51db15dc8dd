"""Train the kernels of `wavelet="tuned"`: an orthonormal basis in which photographs are sparse.

    python -m scripts.train_tuned PHOTOS -o tuned.npz

The shipped kernels came from the default settings, on the gb82 and CLIC 2025 photographs (see datasets/README.md).
The codec's basis came from the same with `--share 0`.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps
from torch import Tensor
from tqdm import trange

from datasets.folders import load_folder
from qdwt import QDWT, filter_bank
from qdwt._files import atomic_write
from qdwt.banks.geometry import grid, region
from qdwt.banks.learned import RADIUS, TUNED_VERSION, Blank, Learned, waves
from qdwt.banks.orbits import Orbits
from qdwt.denoising.tiling.borders import make_periodic
from scripts.common.arguments import new_parser

CROP, LEVELS, BATCH = 128, 4, 16
WRAPPED = 5  # crops in a batch that keep their jumps across the borders, which whole images have in periodic mode
KNEE = 10  # the size of a coefficient, in grey levels, beyond which its cost grows only slowly
RATE = 2e-3
SPREAD = 0.005  # the weight of a wavelet's tails
START_TAPER, START_EXACTNESS, START_SPREAD = 50, 100, 0.1  # a Gaussian's 2σ², and two weights


def starting_kernels(size: int = 48) -> np.ndarray:
    """Short kernels that are nearly orthonormal by themselves, and about as directional as that allows.

    Training through the exact projection cannot cross a singular point, and the smoothed basis has some. Here
    orthonormality is only a penalty, so they can be left behind first.
    """
    orbits, taps = Orbits.of((size, size), "quincunx"), np.arange(-RADIUS, RADIUS + 1)
    rows, columns = map(torch.tensor, waves(orbits))
    window = abs(filter_bank("frame", (size, size)).analysis)
    outside = torch.tensor(orbits.take(1 - window / window.max((1, 2), keepdims=True)))
    radius = torch.tensor(np.hypot(taps[:, None], taps))
    cosets = (torch.arange(8) % 2 == torch.arange(2)[:, None])[..., None, None]
    responses = np.fft.ifft2(filter_bank("orthonormal", (128, 128)).analysis).real[:, taps][:, :, taps]
    kernels = (torch.tensor(responses) * torch.exp(-(radius**2) / START_TAPER)).contiguous().requires_grad_()
    optimiser = torch.optim.LBFGS([kernels], max_iter=250, history_size=12, line_search_fn="strong_wolfe")

    def cost() -> Tensor:
        m = rows @ (kernels + 0j)[:, None] @ columns
        u = torch.cat([m[:1] * cosets, m[1:]]).permute(2, 3, 0, 1)
        error, stray = (torch.view_as_real(t).square().sum() for t in (u @ u.mH - torch.eye(8), m * outside))
        total = (START_EXACTNESS * error + stray) / m[0, 0].numel() + START_SPREAD * (kernels * radius).square().sum()
        optimiser.zero_grad()
        total.backward()
        return total

    optimiser.step(cost)
    return kernels.detach().numpy()


def crops(images: list[np.ndarray], rng: np.random.Generator) -> Tensor:
    """A batch of random crops, each flipped and transposed at random."""
    batch = []
    for index in rng.integers(len(images), size=BATCH):
        top, left = (rng.integers(n - CROP + 1) for n in images[index].shape)
        crop = np.rot90(images[index][top : top + CROP, left : left + CROP], int(rng.integers(4)))
        batch.append(crop.T if rng.integers(2) else crop)
    x = torch.tensor(np.stack(batch), dtype=torch.float32)
    return torch.cat([x[:WRAPPED], make_periodic(x[WRAPPED:], strip=1)])


def penalty(layer: QDWT, share: float, size: int = 48) -> Tensor:
    """The cost of long tails, and of any band that takes less than `share` of its own region's energy."""
    units = torch.zeros(7, 7, size // 2, size // 2)
    units[range(7), range(7), 0, 0] = 1
    wavelets = layer.inverse((units[:, 0], [units[:, 1:, :, : size // 4]]), size=(size, size))
    distance = torch.fft.fftfreq(size, 1 / size).abs()
    spread = (wavelets**2 * (torch.maximum(distance[:, None], distance) - RADIUS).clamp(min=0)).sum()
    own = torch.tensor(region(*grid((size, size)))) == torch.arange(1, 7)[:, None, None]
    shares = (torch.fft.fft2(wavelets[1:]).abs() ** 2 * own).sum((1, 2)) / size**2
    return SPREAD * spread + (share - shares).relu().square().sum()


def train(images: list[np.ndarray], steps: int, seed: int, share: float) -> np.ndarray:
    """Minimise Σ log(1 + (c / KNEE)²) over the band coefficients c, on the 0..255 scale."""
    rng = np.random.default_rng(seed)
    start = Learned(Blank(), starting_kernels())
    layer, one_level = QDWT(LEVELS, start, learnable=True), QDWT(1, start, learnable=True)
    one_level.kernels = layer.kernels
    optimiser = torch.optim.Adam(layer.parameters(), RATE, betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, steps, pct_start=0.1, cycle_momentum=False)
    for _ in trange(steps, disable=None):
        x = crops(images, rng)
        cost = sum(torch.log1p((bands / KNEE) ** 2).sum() for bands in layer(x).bands) / x.numel()
        optimiser.zero_grad()
        (cost + penalty(one_level, share)).backward()
        optimiser.step()
        schedule.step()
    return layer.state_dict()["kernels"].numpy()


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("photos", type=Path, help="a folder of training images")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=2500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=0.5, help="of its region that each band must keep")
    args = parser.parse_args(argv)
    photos = [Image.fromarray(photo) for photo in load_folder(args.photos, grey=True).values()]
    images = [np.asarray(ImageOps.scale(photo, s, Image.Resampling.LANCZOS)) for photo in photos for s in (0.5, 0.75)]
    kernels = train([image for image in images if min(image.shape) >= CROP], args.steps, args.seed, args.share)
    with atomic_write(args.output) as file:
        np.savez(file, version=TUNED_VERSION, kernels=kernels)


if __name__ == "__main__":
    main()
