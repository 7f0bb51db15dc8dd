"""What the codec's two training scripts share: their command, varied pictures, and the optimiser."""

import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageFilter
from safetensors.numpy import save
from tqdm import trange

from datasets.folders import load_folder
from datasets.synthetic import dead_leaves
from qdwt._files import atomic_write
from qdwt.codec.colour import ColourSpace
from qdwt.codec.margin import with_margin
from qdwt.codec.pyramid import Pyramid, analyse
from qdwt.codec.quantiser import DeadZone, Steps, quantise, step_index
from scripts.common.arguments import new_parser

_WARM_UP, _DECAY_SHARE, _WEIGHT_DECAY, _ADAM_SHARE = 30, 0.8, 0.04, 1 / 8


def run(description: str, train_model: Callable[[Path, int, int], dict[str, np.ndarray]], **defaults: int) -> None:
    """`defaults` are those of --pictures and --steps."""
    parser = new_parser(description)
    parser.add_argument("photos", type=Path, help="a folder of training photos")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--pictures", type=int, help="crops to draw (default: %(default)s)")
    parser.add_argument("--steps", type=int, help="of the optimiser (default: %(default)s)")
    parser.set_defaults(**defaults)
    args = parser.parse_args()
    weights = train_model(args.photos, args.pictures, args.steps)
    with atomic_write(args.output) as file:
        file.write(save(weights, {"version": "1"}))


def pictures(folder: Path, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Endless crops of the photos in `folder`, and some dead leaves, as the codec's colours (1 or 3, H, W)."""
    images = list(load_folder(folder).values())
    leaves = [dead_leaves((512, 512), seed=seed, striped=0.3) for seed in range(max(1, len(images) // 12))]
    images += [np.rint(255 * image).astype(np.uint8) for image in leaves]
    while True:
        pixels = _vary(Image.fromarray(images[rng.integers(len(images))]), rng)
        yield ColourSpace.fit(pixels).from_pixels(pixels)


def quantised(colours: np.ndarray, step: float) -> tuple[Pyramid, Steps]:
    steps = Steps(step_index(step))
    return quantise(analyse(with_margin(colours)), steps, DeadZone()), steps


def _vary(image: Image.Image, rng: np.random.Generator) -> np.ndarray:
    if rng.random() < 0.6:
        scale = max(rng.uniform(0.4, 0.9), 256 / min(image.size))
        image = image.resize((round(scale * image.width), round(scale * image.height)), Image.Resampling.LANCZOS)
    # Few sizes of canvas, since each needs its own plans, and every width of margin.
    width, height = (min(side // 128 * 128, 512) - int(rng.integers(16, 48)) for side in image.size)
    left, top = int(rng.integers(image.width - width)), int(rng.integers(image.height - height))
    image = image.crop((left, top, left + width, top + height))
    if rng.random() < 0.25:
        image = image.filter(ImageFilter.UnsharpMask(rng.uniform(0.6, 1.5), int(rng.integers(30, 100)), 0))
    if rng.random() < 0.25:  # most photos have been through a JPEG, which often halved the resolution of the colour
        image.save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(88, 99)))
        image = Image.open(file)
    pixels = np.rot90(np.asarray(image.convert("L") if rng.random() < 0.06 else image), int(rng.integers(4)))
    pixels = np.atleast_3d(pixels[:, :: rng.choice([-1, 1])])
    if rng.random() < 0.3:
        grain = rng.normal(size=(*pixels.shape[:2], 1)) + rng.uniform(0, 0.6) * rng.normal(size=pixels.shape)
        pixels = np.rint(pixels + rng.uniform(0.5, 3) * grain).clip(0, 255).astype(np.uint8)
    return pixels


def train(
    matrices: Iterable[tuple[torch.Tensor, int]],
    others: Iterable[torch.Tensor],
    loss: Callable[[], torch.Tensor],
    *,
    steps: int,
    rate: float,
) -> None:
    """Minimise `loss` by Muon on `matrices` and Adam on the `others`. Muon needs torch 2.9 or later.

    Each matrix comes with the number of its leading axes that are a batch; the next is its outputs.
    """
    matrices = list(matrices)
    views = [view for matrix, batch in matrices for view in _as_matrices(matrix.detach(), batch)]
    gains = [max(len(view) / view.shape[1], 1) ** 0.5 for view in views]  # Muon applies these, and we want one rate
    groups = [
        {"params": [view], "lr": rate / gain, "weight_decay": _WEIGHT_DECAY * gain}
        for view, gain in zip(views, gains, strict=True)
    ]
    optimisers = torch.optim.Muon(groups), torch.optim.Adam(others, _ADAM_SHARE * rate, betas=(0.9, 0.99))
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda n: min((n + 1) / _WARM_UP, 1, (1 - n / steps) / _DECAY_SHARE))
        for each in optimisers
    ]
    gradients = []
    for matrix, batch in matrices:  # each view's gradient is a view of its matrix's
        matrix.grad = torch.zeros_like(matrix)
        gradients += _as_matrices(matrix.grad, batch)
    for view, gradient in zip(views, gradients, strict=True):
        view.grad = gradient

    average = 0.0
    for step in (bar := trange(steps, mininterval=20)):
        (value := loss()).backward()
        average += (value.item() - average) / min(step + 1, 300)
        bar.set_postfix_str(f"loss {average:.4f}", refresh=False)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad(set_to_none=False)
            schedule.step()


def _as_matrices(tensor: torch.Tensor, batch: int) -> list[torch.Tensor]:
    """Two-dimensional views, which is all that Muon takes."""
    return list(tensor.view(tensor.shape[:batch].numel(), tensor.shape[batch], -1))
