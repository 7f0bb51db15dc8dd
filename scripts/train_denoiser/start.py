"""The weights that a run starts from."""

from pathlib import Path

import torch

from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.legacy import Version1Network
from qdwt.denoising.weights import Network

_EARLIER = Path(__file__).parents[1] / "denoising"
VERSION_1 = _EARLIER / "version-1.safetensors"  # the weights that qdwt 0.1 shipped
VERSION_2 = _EARLIER / "version-2.safetensors"  # and those of qdwt 0.2

_START_AT_ZERO = ("to_luma.", "kinds_to_", ".second.", ".write.")  # each adds to a path that works without it
_GAIN = 0.5  # of the other layers


@torch.no_grad()
def grow(old: Network | None) -> LearnedModel:
    """Today's network, doing in one pass what an earlier one does: whatever is new to it adds zero.

    Version 1 passes on its grey network alone. With None, all the weights are random.
    """
    network, inherited = LearnedModel(), {}
    if isinstance(old, Version1Network):
        network = LearnedModel(old.grey.widths)
        inherited = {f"luma.{name}": weight for name, weight in old.grey.named_parameters()}
    elif old is not None:
        network, inherited = LearnedModel(old.luma.widths, len(old.estimator.read.weight)), dict(old.named_parameters())
    generator = torch.Generator().manual_seed(0)
    for name, weight in network.named_parameters():
        if name in inherited:
            outputs, inputs = inherited[name].shape[:2]
            weight[:outputs, :inputs] = inherited[name]
        elif not any(part in name for part in _START_AT_ZERO):
            weight.normal_(0, _GAIN * weight[0].numel() ** -0.5, generator=generator)
    return network
