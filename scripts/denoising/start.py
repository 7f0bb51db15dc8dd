"""The weights that a run starts from."""

from pathlib import Path

import torch

from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.network import Network

VERSION_1 = Path(__file__).with_name("version-1.safetensors")  # the weights that qdwt 0.1 shipped


@torch.no_grad()
def grow(old: Network) -> LearnedModel:
    """A network that treats brightness exactly as `old` treats grey: whatever is new to that path adds zero."""
    network = LearnedModel([len(level.get_parameter("read.weight")) for level in old.grey.levels])
    inherited = {f"luma.{name}": weight for name, weight in old.grey.named_parameters()}
    generator = torch.Generator().manual_seed(0)
    for name, weight in network.named_parameters():
        if name in inherited:
            outputs, inputs = inherited[name].shape[:2]
            weight[:outputs, :inputs] = inherited[name]
        elif not any(part in name for part in ("to_luma.", ".second.", ".write.")):
            weight.normal_(0, 0.5 * weight[0].numel() ** -0.5, generator=generator)
    return network
