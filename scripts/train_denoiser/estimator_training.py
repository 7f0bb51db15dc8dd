"""Teaching the estimator by itself. It is so small that making its examples costs more than learning from them."""

import numpy as np
import torch

from qdwt.denoising.estimate.summary import Summary
from qdwt.denoising.estimate.survey import survey
from qdwt.denoising.estimator import Estimator, Profile
from scripts.train_denoiser.muon import KernelMuon
from scripts.train_denoiser.samples import Synthetic, stack
from scripts.train_denoiser.targets import profile_loss, true_profile

_SIDES = (160, 64, 160, 96)  # of the crops, step by step
_CROPS = 4  # that are made at a time, in grey and again in colour
_BATCH = 24
_RATE = 3e-3
_WARM_UP = 30  # steps


def teach_estimator(estimator: Estimator, source: Synthetic, crops: int, steps: int) -> None:
    groups = [_examples(source, side, crops // len(_SIDES), seed) for seed, side in enumerate(_SIDES)]
    generator = torch.Generator().manual_seed(0)
    optimiser, device = KernelMuon(estimator), estimator.read.weight.device
    for step in range(steps):
        summaries, profiles = groups[step % len(groups)]
        chosen = torch.randint(len(summaries.unit), (_BATCH,), generator=generator)
        found = estimator(Summary(*(part[chosen].to(device) for part in summaries)))
        profile_loss(found, Profile(*(part[chosen].to(device) for part in profiles if part is not None))).backward()
        rate = _RATE * min((step + 1) / _WARM_UP, 1 - step / steps)
        optimiser.step(dict.fromkeys(optimiser.weights, rate).__getitem__)


def _examples(source: Synthetic, side: int, count: int, seed: int) -> tuple[Summary, Profile]:
    summaries, profiles, rng = [], [], np.random.default_rng([1, seed])
    for _ in range(count // (2 * _CROPS) + 1):
        for channels in source.channels:
            batch = stack([source.example(channels, rng, side) for _ in range(_CROPS)])
            summaries.append(survey(batch.noisy))
            profiles.append(true_profile(batch.noise, summaries[-1].unit, batch.kinds))
    return Summary(*map(torch.cat, zip(*summaries, strict=True))), Profile(*map(torch.cat, zip(*profiles, strict=True)))
