"""What the estimator should say, measured on the true noise."""

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.denoising.colour import to_opponent
from qdwt.denoising.estimate.blocks import BLOCK
from qdwt.denoising.estimator import MIDDLE, Profile
from qdwt.denoising.frame import FRAME, LEVELS
from qdwt.transform import QDWT

_TRANSFORM = QDWT(LEVELS, FRAME)
_WINDOWS = (1, 1, 3, 5, 7)  # in blocks; coarse levels have few coefficients to a block
_LEAST_SIGMA = 0.25 / 255  # what a clean picture is said to have
_LEAST_SHARE = 0.002  # of the mean energy at all levels, so that no level is divided by next to nothing
_LEVEL_WEIGHTS = torch.tensor([1, 1, 1, 0.5, 0.25])
_BIAS_WEIGHT, _KINDS_WEIGHT = 10, 0.5
_COLOUR_WEIGHTS = torch.tensor([2, 0.5, 0.5])


@torch.no_grad()
def true_profile(noise: Tensor, unit: Tensor, kinds: Tensor) -> Profile:
    """Of noise (B, 1 or 3, H, W), with sides that are multiples of 32. The exponent is not measured.

    `kinds` (B, K) are passed on as they are: probabilities, or NaN where they are not known.
    """
    noise = to_opponent(noise.expand(-1, 3, -1, -1)) / 3**0.5
    size = noise.shape[2] // BLOCK, noise.shape[3] // BLOCK
    gains = [gain.to(noise) for gain in _TRANSFORM.noise_gains(noise.shape[2:])]
    energies = []
    for band, gain, window in zip(_TRANSFORM(noise).bands, gains, _WINDOWS, strict=True):
        energy = F.adaptive_avg_pool2d((band / gain[:, None, None]).square().mean(2), size)
        energies.append(F.avg_pool2d(energy, window, 1, window // 2, count_include_pad=False))
    energy = torch.cat(energies, dim=1)
    energy = energy + _LEAST_SHARE * energy.mean(1, keepdim=True) + _LEAST_SIGMA**2
    log_sigma, bias = (energy.sqrt() / unit).log(), F.avg_pool2d(noise, BLOCK) / unit
    return Profile(log_sigma, torch.zeros_like(energy[:, :1]), bias, kinds[..., None, None].expand(-1, -1, *size))


def profile_loss(found: Profile, true: Profile) -> Tensor:
    """An absolute error, so that a picture that is probably clean is called clean, and not slightly noisy."""
    weights = (_LEVEL_WEIGHTS[:, None] * _COLOUR_WEIGHTS).view(-1, 1, 1).to(true.log_sigma)
    levels = F.smooth_l1_loss(found.log_sigma, true.log_sigma, beta=0.1, reduction="none")
    middle = torch.maximum(true.log_sigma, found.log_sigma.detach())[:, MIDDLE].exp()
    bias = ((found.bias - true.bias) / middle).square()
    loss = (weights * levels).mean() + _BIAS_WEIGHT * bias.mean()
    if found.kinds is None or true.kinds is None:
        return loss
    kinds = F.binary_cross_entropy_with_logits(found.kinds, true.kinds.nan_to_num(), true.kinds.isfinite().float())
    return loss + _KINDS_WEIGHT * kinds
