"""Train the learned denoiser, for grey and for colour, on a folder of clean images and on dead leaves.

    python -m scripts.train_denoiser IMAGES -o RUN

RUN/weights.safetensors is for `qdwt.Denoiser(weights=...)`. The same command resumes a run that was stopped.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import gaussian_filter
from torch import Tensor

from datasets.folders import load_folder
from datasets.synthetic import dead_leaves
from qdwt._files import atomic_write
from qdwt.denoising.borders import make_periodic
from qdwt.denoising.network import WIDTHS, Network
from qdwt.denoising.weights import save_network

Pixels = NDArray[np.uint8]

CROP = 128
SCALES = (1, 0.75, 0.55, 0.4)  # shrinking a photo packs more detail into a crop
HOLD_OUT = 8  # every eighth image is kept for validation
LUMA = torch.tensor([0.299, 0.587, 0.114]).view(3, 1, 1)
CHECKPOINT = {"format": "qdwt denoiser training", "version": "1"}


def shrink(image: Pixels, scale: float) -> Pixels:
    size = [max(round(side * scale), 1) for side in image.shape[1::-1]]
    return np.array(Image.fromarray(image).resize((size[0], size[1]), Image.Resampling.LANCZOS))


def training_images(photos: list[Pixels]) -> list[Pixels]:
    """The photos at every scale that holds a crop, and a quarter as many dead-leaves images."""
    images = [shrink(photo, scale) for photo in photos for scale in SCALES if min(photo.shape[:2]) * scale >= CROP]
    for seed, blur in enumerate(np.linspace(0.2, 0.9, min(len(images) // 4, 200))):
        leaves = gaussian_filter(dead_leaves((384, 384), seed=seed, striped=0.3), (blur, blur, 0))
        images.append((255 * leaves).round().astype(np.uint8))
    return images


def to_tensor(images: list[Pixels], channels: int) -> Tensor:
    x = torch.from_numpy(np.stack(images)).permute(0, 3, 1, 2).contiguous() / 255
    return x if channels == 3 else (x * LUMA).sum(1, keepdim=True)


def random_crop(images: list[Pixels], rng: np.random.Generator) -> Pixels:
    """The busier of two random crops, since flat ones teach little, turned and flipped at random."""
    crops = []
    for index in rng.integers(len(images), size=2):
        top, left = rng.integers(np.array(images[index].shape[:2]) - CROP + 1)
        crops.append(images[index][top : top + CROP, left : left + CROP])
    crop = max(crops, key=lambda crop: crop[..., 1].std())
    return np.rot90(crop[:: rng.choice((-1, 1))], int(rng.integers(4)))


def random_sigma(rng: np.random.Generator) -> float:
    """Mostly the usual levels, and now and then a faint one, so that the network learns to leave clean images alone."""
    return float(2 ** rng.uniform(-3, 3) if rng.random() < 0.06 else rng.triangular(1, 20, 80)) / 255


def squared_error(network: Network, clean: Tensor, sigma: Tensor, rng: np.random.Generator, fast: bool) -> Tensor:
    """Each image's mean squared error after denoising, in units of sigma²."""
    device = next(network.parameters()).device
    noise = torch.from_numpy(rng.standard_normal(clean.shape, dtype=np.float32)).to(device)
    noisy = (clean / sigma.view(-1, 1, 1, 1)).to(device) + noise
    found = (network.grey if clean.shape[1] == 1 else network.colour)(noisy, precision=torch.bfloat16 if fast else None)
    return (found - noise).square().mean((1, 2, 3)).cpu()


@torch.no_grad()
def validate(network: Network, photos: list[Pixels], channels: int) -> float:
    """Mean PSNR at sigma 25 on the middle of each photo, at most 256 pixels a side."""
    sigma, rng, errors = torch.tensor(25 / 255), np.random.default_rng(0), []
    for photo in photos:
        side = min(*photo.shape[:2], 256) // 32 * 32
        top, left = (np.array(photo.shape[:2]) - side) // 2
        clean = to_tensor([photo[top : top + side, left : left + side]], channels)
        errors.append(squared_error(network, clean, sigma, rng, fast=False) * sigma**2)
    return float(-10 * torch.cat(errors).log10().mean())


class Trainer:
    """The network and its optimiser. Muon takes matrices, so it updates a 2-D view of each kernel."""

    def __init__(self, device: str) -> None:
        torch.manual_seed(0)
        self.step = 0
        self.network = Network(WIDTHS).to(device)
        self.matrices = {}
        for name, weight in self.network.named_parameters():
            weight.data = weight.data.to(memory_format=torch.channels_last)
            matrix = self.matrices[name] = weight.detach().permute(0, 2, 3, 1).view(len(weight), -1)
            matrix.normal_(0, (0.05 if ".write." in name else 0.5) * matrix.shape[1] ** -0.5)
        self.optimiser = torch.optim.Muon(
            self.matrices.values(), weight_decay=0.05, momentum=0.9, adjust_lr_fn="match_rms_adamw"
        )

    def update(self, rate: float) -> None:
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)
        for weight, matrix in zip(self.network.parameters(), self.matrices.values(), strict=True):
            matrix.grad = None if weight.grad is None else weight.grad.permute(0, 2, 3, 1).reshape(matrix.shape)
            weight.grad = None
        self.optimiser.param_groups[0]["lr"] = rate
        self.optimiser.step()
        self.step += 1

    def save(self, path: Path) -> None:
        tensors = {"step": torch.tensor(self.step)}
        for name, matrix in self.matrices.items():
            tensors |= {
                name: matrix,
                f"{name}.momentum": self.optimiser.state[matrix].get("momentum_buffer", 0 * matrix),
            }
        with atomic_write(path) as file:
            file.write(safetensors.torch.save(tensors, metadata=CHECKPOINT))

    def load(self, path: Path) -> None:
        with safetensors.safe_open(path, "pt") as file:
            if file.metadata() != CHECKPOINT:
                raise ValueError(f"{path} is marked {file.metadata()}, and this script resumes only {CHECKPOINT}")
        tensors = safetensors.torch.load_file(path)
        self.step = int(tensors["step"])
        for name, matrix in self.matrices.items():
            matrix.copy_(tensors[name])
            self.optimiser.state[matrix]["momentum_buffer"] = tensors[f"{name}.momentum"].to(matrix, copy=True)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("images", type=Path, help="a folder of clean images, searched recursively")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder for the checkpoint and the weights")
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--batch", type=int, nargs=2, default=[6, 6], metavar=("GREY", "COLOUR"), help="crops a step")
    parser.add_argument("--rate", type=float, default=2e-3, help="the largest learning rate")
    parser.add_argument("--save-every", type=int, default=500, metavar="STEPS")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--bfloat16", action="store_true", help="about twice as fast on hardware that has it")
    args = parser.parse_args(argv)

    try:
        photos = [photo for photo in load_folder(args.images).values() if min(photo.shape[:2]) >= CROP]
    except ValueError as error:
        parser.error(str(error))
    if len(photos) < 2:
        parser.error(f"{args.images} has {len(photos)} images of at least {CROP}×{CROP} pixels; two are needed")
    held_out = [shrink(photo, 0.6) for photo in photos[::HOLD_OUT]]
    images = training_images([photo for index, photo in enumerate(photos) if index % HOLD_OUT])

    trainer = Trainer(args.device)
    args.output.mkdir(parents=True, exist_ok=True)
    checkpoint = args.output / "checkpoint.safetensors"
    if checkpoint.exists():
        trainer.load(checkpoint)
        print(f"resuming after step {trainer.step}")

    while trainer.step < args.steps:
        rng = np.random.default_rng(trainer.step)  # so that a resumed run sees the same batches
        for channels, count in zip((1, 3), args.batch, strict=True):
            if count == 0:
                continue
            clean = make_periodic(to_tensor([random_crop(images, rng) for _ in range(count)], channels))
            sigma = torch.tensor([random_sigma(rng) for _ in range(count)])
            errors = squared_error(trainer.network, clean, sigma, rng, args.bfloat16)
            (errors + 0.02).log().mean().div(10).backward()  # PSNR, with a cap on what flat crops can earn
        trainer.update(args.rate * min((trainer.step + 1) / 50, 1, (1 - trainer.step / args.steps) / 0.8))
        if trainer.step % args.save_every == 0 or trainer.step == args.steps:
            save_network(trainer.network, args.output / "weights.safetensors")
            trainer.save(checkpoint)
            grey, colour = (validate(trainer.network, held_out, channels) for channels in (1, 3))
            print(
                f"step {trainer.step}: held-out PSNR {grey:.3f} dB grey, {colour:.3f} dB colour; "
                f"{time.process_time():.0f} s of CPU",
                flush=True,
            )


if __name__ == "__main__":
    main()
