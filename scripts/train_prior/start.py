"""The weights that training starts from."""

import math

import torch
from torch.nn import functional as F

from qdwt.priors.maps import TAPS
from qdwt.priors.network import Penalty


@torch.no_grad()
def initialise(penalty: Penalty) -> Penalty:
    """Small random filters with even weights, which fall at each coarser level."""
    bell = torch.hann_window(TAPS + 2, periodic=False)[1:-1] ** 3
    bell = bell * bell[:, None]
    for depth, level in enumerate(penalty.finest_first()):
        for weight in level.parameters():
            if weight.ndim == 4:
                weight.normal_(std=weight[0].numel() ** -0.5)
        level.gate.mul_(0.1)
        level.gate_bias.fill_(-2.6 - depth)
        level.tails.fill_(math.log(0.06) - depth)
        filters = torch.randn_like(level.filters) * bell
        filters -= filters.sum((1, 2), keepdim=True) * bell / bell.sum()
        level.filters.copy_(0.12 * F.normalize(filters.flatten(1)).view_as(filters))
    return penalty
