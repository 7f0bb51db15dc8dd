"""The learned denoiser's weights on disk: a safetensors file in half precision, with a version in its metadata."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from qdwt._torch.weights import Format
from qdwt.denoising.frame import LEVELS
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.legacy import Version1Network, Version2Network

Network = LearnedModel | Version1Network

SHIPPED = Path(__file__).with_name("learned.safetensors")
VERSION = LearnedModel.version
FORMAT = Format("qdwt denoiser", VERSION, "denoiser weights", "scripts.train_denoiser")

_WIDEST = 512  # features at one level


def network_for(tensors: Mapping[str, Tensor], version: int) -> Network:
    """A network of the size of these weights, with zeros in their place. Each may be flattened to a matrix.

    Nothing is allocated until every layer has been found in full, so a small file cannot ask for much memory.
    """

    def width(name: str) -> int:
        shape = _layer(tensors, name).shape
        if not (shape and 1 <= shape[0] <= _WIDEST):
            raise ValueError(f"{name} has shape {tuple(shape)}, and a layer has 1 to {_WIDEST} features")
        return shape[0]

    def build() -> Network:
        widths = [width(f"{'grey' if version == 1 else 'luma'}.levels.{level}.read.weight") for level in range(LEVELS)]
        if version == 1:
            return Version1Network(widths)
        return (Version2Network if version == 2 else LearnedModel)(widths, width("estimator.read.weight"))

    with torch.device("meta"):
        outline = build()
    for name, weight in outline.named_parameters():
        if (shape := _layer(tensors, name).shape) not in (weight.shape, weight.flatten(1).shape):
            raise ValueError(f"{name} has shape {tuple(shape)}, where {tuple(weight.shape)} was expected")
    return build()


def _layer(tensors: Mapping[str, Tensor], name: str) -> Tensor:
    if name not in tensors:
        raise ValueError(f"a layer is missing: {name}")
    tensor = tensors[name]
    if not (isinstance(tensor, Tensor) and tensor.is_floating_point() and tensor.layout == torch.strided):
        raise ValueError(f"{name} is not a dense floating-point tensor")
    if tensor.nbytes > tensor.untyped_storage().nbytes():
        raise ValueError(f"{name} has shape {tuple(tensor.shape)}, but holds fewer numbers than that")
    return tensor


def save_network(network: Network, path: str | os.PathLike[str]) -> None:
    FORMAT.write({name: weight.half() for name, weight in network.named_parameters()}, network.version, path)


def read_network(path: str | os.PathLike[str], format: Format) -> tuple[Network, dict[str, Tensor]]:
    """The empty network for a file of weights or a checkpoint, and the file's tensors, all of them finite."""
    tensors, version = format.read(path)
    try:
        network = network_for(tensors, version)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    for name, tensor in tensors.items():
        if tensor.is_complex() or not tensor.float().isfinite().all():
            raise ValueError(f"{path} is damaged: {name} holds values that are not finite real numbers")
    return network, tensors


def load_network(path: str | os.PathLike[str]) -> Network:
    network, tensors = read_network(path, FORMAT)
    for name, weight in network.named_parameters():
        weight.detach().copy_(tensors[name].view_as(weight))
    return network


@cache
def shipped_network(device: torch.device) -> Network:
    """One frozen copy for each device, which the functions share."""
    with torch.inference_mode(False), torch.device("cpu"):  # later calls may need gradients
        return load_network(SHIPPED).requires_grad_(False).to(device)
