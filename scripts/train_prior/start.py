"""The weights that training starts from."""

import torch
from torch.nn import functional as F

from qdwt.priors.maps import DIRECTIONS, Conv
from qdwt.priors.network import Penalty


@torch.no_grad()
def initialise(penalty: Penalty) -> Penalty:
    """Even weights on the subbands and on small random kernels, which halve at each coarser level."""
    for conv in penalty.modules():
        if isinstance(conv, Conv):
            conv.weight.normal_(std=conv.weight[0].numel() ** -0.5)
    for depth, level in enumerate(penalty.finest_first()):
        level.gate.weight.mul_(0.1)
        level.gate.bias.fill_(-2.6 - 0.7 * depth)
        level.responses.gains.fill_(0.6)
        if (kernels := level.responses.kernels) is not None:
            stride, bell = level.responses.stride, torch.hann_window(8, periodic=False)[1:-1] ** 2
            images = torch.randn(len(kernels), 1, 6, 6) * bell * bell[:, None]
            images -= images.sum((2, 3), keepdim=True) * bell * bell[:, None] / bell.sum() ** 2
            images = F.interpolate(images, 3 * stride, mode="bicubic")
            blocks = F.pixel_unshuffle(images, stride).permute(0, 2, 3, 1)
            kernels.copy_(0.25 / (1 + depth) * F.normalize(blocks.flatten(1)).view_as(kernels))
            kernels.unflatten(0, (2, -1))[:, :DIRECTIONS] = 0
    return penalty
