"""What the denoiser's tests share."""

from pathlib import Path

import torch
from skimage import data

SAMPLES = Path(__file__).parent / "samples"
SIGMA = 25 / 255
PHOTO = torch.from_numpy(data.astronaut()[40:168, 160:288]).permute(2, 0, 1) / 255
GREY = PHOTO.mean(0, keepdim=True)


def noisy(x, sigma=SIGMA):
    return x + sigma * torch.randn_like(x)


def psnr(a, b):
    return -10 * (a - b).abs().square().mean().log10().item()
