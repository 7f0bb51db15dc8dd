"""Scores on crops that training never sees."""

import numpy as np
import torch

from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.removal import remove_noise
from scripts.common.quality import BEST_PSNR, psnr
from scripts.train_denoiser.samples import Source, stack

_SIGMA = 25 / 255


@torch.no_grad()
def validate(network: LearnedModel, source: Source, crops: int) -> str:
    """Mean PSNR with white noise of sigma 25, told, and with the source's noise, found."""
    device, scores = network.estimator.read.weight.device, []
    for channels in source.channels:
        rng = np.random.default_rng(0)
        clean = torch.stack([source.clean(channels, rng) for _ in range(crops)]).to(device)
        noisy = clean + _SIGMA * torch.from_numpy(rng.standard_normal(clean.shape, dtype=np.float32)).to(device)
        given = remove_noise(network, noisy, clean.new_full((crops, 1, 1, 1), _SIGMA))
        given_psnr = psnr(given, clean, batched=True, most=BEST_PSNR)
        noisy, clean, *_ = stack([source.example(channels, rng) for _ in range(crops)], device)
        blind_psnr = psnr(remove_noise(network, noisy, None), clean, batched=True, most=BEST_PSNR)
        scores.append(
            f"{'grey' if channels == 1 else 'colour'} {given_psnr:.3f} dB with sigma, {blind_psnr:.3f} dB blind"
        )
    return "; ".join(scores)
