"""Teaching the estimator by itself. It is so small that making its examples costs more than learning from them."""

import numpy as np
import torch

from qdwt.denoising.blocks import Summary
from qdwt.denoising.estimator import Estimator, Profile
from qdwt.denoising.survey import survey
from scripts.denoising.muon import KernelMuon
from scripts.denoising.samples import Synthetic, with_flat_area
from scripts.denoising.targets import profile_loss, true_profile

_SIDE = 160
_GREY, _COLOUR = 3, 5  # crops that are made at a time
_BATCH = 24
_RATE = 5e-3


def make_examples(source: Synthetic, count: int) -> tuple[Summary, Profile]:
    summaries, profiles = [], []
    for seed in range(-(-count // (_GREY + _COLOUR))):
        rng = np.random.default_rng([1, seed])
        for channels, crops in ((1, _GREY), (3, _COLOUR)):
            pairs = [source.pair(channels, rng, _SIDE) for _ in range(crops)]
            summaries.append(survey(torch.stack([with_flat_area(pair, rng).noisy for pair in pairs]), None))
            profiles.append(true_profile(torch.stack([p.noisy - p.clean for p in pairs]), summaries[-1].unit))
    return Summary(*map(torch.cat, zip(*summaries, strict=True))), Profile(*map(torch.cat, zip(*profiles, strict=True)))


def fit_estimator(estimator: Estimator, summaries: Summary, profiles: Profile, steps: int) -> float:
    """Train from random weights, and return the mean loss of the last tenth of the steps."""
    generator = torch.Generator().manual_seed(0)
    for name, weight in estimator.named_parameters():
        scale = 0.1 if "second" in name or "write" in name else 0.8
        weight.detach().copy_(torch.randn(weight.shape, generator=generator) * scale * weight[0].numel() ** -0.5)
    optimiser, device, losses = KernelMuon(estimator), estimator.read.weight.device, []
    for step in range(steps):
        chosen = torch.randint(len(summaries.unit), (_BATCH,), generator=generator)
        found = estimator(Summary(*(part[chosen].to(device) for part in summaries)))
        loss = profile_loss(found, Profile(*(part[chosen].to(device) for part in profiles)))
        loss.backward()
        losses.append(loss.item())
        rate = _RATE * min((step + 1) / 30, 1 - step / steps)
        optimiser.step(dict.fromkeys(optimiser.weights, rate).__getitem__)
    return float(np.mean(losses[-(steps // 10 + 1) :]))
