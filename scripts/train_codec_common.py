"""What the codec's two training scripts share: varied pictures, and the optimiser."""

import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageFilter
from tqdm import trange

from datasets.folders import load_folder
from datasets.synthetic import dead_leaves
from qdwt.codec.colour import ColourSpace


def pictures(folder: Path, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Endless crops of the photos in `folder`, and some dead leaves, as the codec's colours (1 or 3, H, W)."""
    images = list(load_folder(folder).values())
    leaves = [dead_leaves((512, 512), seed=seed, striped=0.3) for seed in range(max(1, len(images) // 12))]
    images += [np.rint(255 * image).astype(np.uint8) for image in leaves]
    while True:
        pixels = _vary(Image.fromarray(images[rng.integers(len(images))]), rng)
        yield ColourSpace.fit(pixels).from_pixels(pixels)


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
    """Minimise `loss` by Muon (orthogonalised momentum) on `matrices` and Adam on the `others`.

    Each matrix comes with the number of its leading axes that are a batch; the next is its outputs.
    """
    state = [(matrix, batch, torch.zeros_like(matrix)) for matrix, batch in matrices]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99))
    average = 0.0
    for step in (bar := trange(steps, mininterval=20)):
        schedule = min((step + 1) / 30, 1, 1.25 * (1 - step / steps))
        (value := loss()).backward()
        average += (value.item() - average) / min(step + 1, 300)
        bar.set_postfix_str(f"loss {average:.4f}", refresh=False)
        adam.param_groups[0]["lr"] = schedule * rate / 8
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for matrix, batch, momentum in state:
                assert matrix.grad is not None
                update = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.05), 0.95).flatten(batch + 1)
                matrix.mul_(1 - 0.04 * schedule * rate)
                matrix.sub_(_orthogonalise(update).reshape(matrix.shape), alpha=schedule * rate)
                matrix.grad = None


def _orthogonalise(x: torch.Tensor) -> torch.Tensor:
    if x.shape[-2] > x.shape[-1]:
        return _orthogonalise(x.mT).mT
    x = (x / (x.norm(dim=(-2, -1), keepdim=True) + 1e-12)).bfloat16()
    for _ in range(5):
        gram = x @ x.mT
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x.float()
