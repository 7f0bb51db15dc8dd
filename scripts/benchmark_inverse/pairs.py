"""A small network learns to deblur from targets that are not aligned with its inputs, under each of four losses."""

import statistics
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt._extras import require
from qdwt.nn import MagnitudeLoss
from scripts.benchmark_inverse.photos import load_some, middles
from scripts.benchmark_inverse.search import Results
from scripts.common.quality import psnr
from scripts.common.tables import print_table

Loss = Callable[[Tensor, Tensor], Tensor]
#: Cuts the target (SIDE, SIDE) out of a patch that has MARGIN more pixels on every side, up to so many pixels off.
Misalign = Callable[[Tensor, int], Tensor]

SIDE, MARGIN, BATCH = 48, 8, 8
STEPS, SEEDS = 800, 3
BLUR, NOISE = 1.2, 0.01  # standard deviations


def fourier_loss(prediction: Tensor, target: Tensor) -> Tensor:
    """L1 between the Fourier amplitudes, which ignore any shift, and between 8×8 means, which fix the sign."""
    ours, theirs = (torch.fft.rfft2(x, norm="ortho").abs() for x in (prediction, target))
    return F.l1_loss(ours, theirs) + F.l1_loss(F.avg_pool2d(prediction, 8), F.avg_pool2d(target, 8)) / 8


def dual_tree_loss(levels: int) -> Loss:
    """`MagnitudeLoss` on the dual-tree complex wavelets of pytorch_wavelets, whose lowpass has twice the sides."""
    transform = require("pytorch_wavelets", "benchmarks").DTCWTForward(J=levels, biort="near_sym_b", qshift="qshift_b")

    def features(x: Tensor) -> Tensor:
        low, bands = transform(x)
        parts = [2 * F.avg_pool2d(low, 2), *(torch.view_as_complex(band.contiguous()).abs() for band in bands)]
        return torch.cat([part.flatten() for part in parts])

    return lambda prediction, target: (features(prediction) - features(target)).abs().sum() / target.numel()


def shift(patch: Tensor, pixels: int) -> Tensor:
    """By whole pixels, drawn evenly on each axis."""
    top, left = (MARGIN + torch.randint(-pixels, pixels + 1, (2,))).tolist()
    return patch[top : top + SIDE, left : left + SIDE]


def warp(patch: Tensor, pixels: int) -> Tensor:
    """By a smooth field, which is drawn at points 16 pixels apart."""
    knots = pixels * (2 * torch.rand(1, 2, 4, 4) - 1)
    field = F.interpolate(knots, SIDE, mode="bicubic", align_corners=True).clamp(-pixels, pixels)
    place = torch.arange(SIDE) + MARGIN
    grid = torch.stack(torch.meshgrid(place, place, indexing="xy"), -1) + field.movedim(1, -1)
    return F.grid_sample(patch[None, None], 2 * grid / (len(patch) - 1) - 1, "bicubic", align_corners=True)[0, 0]


def degrade(x: Tensor) -> Tensor:
    bell = torch.exp(-0.5 * (torch.arange(-4, 5) / BLUR) ** 2)
    kernel = torch.outer(bell, bell) / bell.sum() ** 2
    return F.conv2d(F.pad(x, (4,) * 4, "reflect"), kernel[None, None]) + NOISE * torch.randn_like(x)


def learn(loss: Loss, misalign: Misalign, pixels: int, photos: Sequence[Tensor], steps: int, seed: int) -> nn.Module:
    """A three-layer network that predicts what to add to a blurred image."""
    torch.manual_seed(seed)
    first, last = nn.Conv2d(1, 16, 5, padding=2, padding_mode="replicate"), nn.Conv2d(16, 1, 5, padding=2)
    network = nn.Sequential(first, nn.ReLU(), nn.Conv2d(16, 16, 3, padding=1), nn.ReLU(), last)
    nn.init.zeros_(last.weight)
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=steps)
    for _ in range(steps):
        patches = [_patch(photos[index]) for index in torch.randint(len(photos), (BATCH,))]
        blurred = degrade(torch.stack(patches)[:, None, MARGIN:-MARGIN, MARGIN:-MARGIN])
        targets = torch.stack([misalign(patch, pixels) for patch in patches])[:, None]
        optimiser.zero_grad()
        loss(deblur(network, blurred), targets).backward()
        optimiser.step()
        schedule.step()
    return network


def deblur(network: nn.Module, blurred: Tensor) -> Tensor:
    return blurred + network(blurred - 0.5)


@torch.no_grad()
def score(network: nn.Module | None, sharp: Tensor) -> float:
    """The PSNR on aligned images (B, 1, H, W), away from their edges. Without a network it is that of the input."""
    torch.manual_seed(0)
    result = degrade(sharp) if network is None else deblur(network, degrade(sharp))
    return psnr(result[..., 8:-8, 8:-8], sharp[..., 8:-8, 8:-8], batched=True)


def report(training: Path, test: Path, results: Results) -> None:
    photos, sharp = load_some(training, stride=2, reduction=2), middles(load_some(test, stride=2), 256)
    l1, fourier = {"L1": F.l1_loss}, {"Fourier amplitudes": fourier_loss}
    cases: dict[str, tuple[Misalign, int, dict]] = {
        "aligned": (shift, 0, l1),
        "shift 2": (shift, 2, l1 | fourier),
        "shift 4": (shift, 4, fourier),
        "warp 2": (warp, 2, fourier),
    }

    def trial(loss: Loss, misalign: Misalign, pixels: int, seed: int) -> float:
        return score(learn(loss, misalign, pixels, photos, STEPS, seed), sharp)

    rows = {name: dict.fromkeys(cases, "") for name in (*l1, *fourier, "the dual tree", "MagnitudeLoss")}
    for case, (misalign, pixels, peers) in cases.items():
        ours = MagnitudeLoss(misalignment=max(2, pixels))
        dual_tree = {"the dual tree": dual_tree_loss(ours.transform.levels)} if case == "shift 2" else {}
        for name, loss in (peers | dual_tree | {"MagnitudeLoss": ours}).items():
            runs = [results.get(f"loss/{case}/{name}/{n}", trial, loss, misalign, pixels, n) for n in range(SEEDS)]
            rows[name][case] = f"{statistics.mean(runs):.2f} ± {statistics.stdev(runs):.2f}"
    title = f"PSNR, dB; the input has {score(None, sharp):.2f}"
    print_table(title, list(cases), {name: list(row.values()) for name, row in rows.items()})


def _patch(photo: Tensor) -> Tensor:
    side = SIDE + 2 * MARGIN
    top, left = (int(torch.randint(length - side + 1, ())) for length in photo.shape)
    return photo[top : top + side, left : left + side]
