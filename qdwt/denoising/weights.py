"""The learned denoiser's weights on disk: a safetensors file in half precision, with a version in its metadata."""

import os
from collections.abc import Mapping
from pathlib import Path

import safetensors
import safetensors.torch
from torch import Tensor

from qdwt._files import atomic_write
from qdwt.denoising.frame import LEVELS
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.network import Network

SHIPPED = Path(__file__).with_name("learned.safetensors")
FORMAT = "qdwt denoiser"
VERSION = 2


def version_of(network: LearnedModel | Network) -> int:
    return 1 if isinstance(network, Network) else VERSION


def network_for(tensors: Mapping[str, Tensor], version: int) -> LearnedModel | Network:
    """A network with the shapes of these weights, and zeros in their place."""
    if version == 1:
        return Network([len(tensors[f"grey.levels.{level}.read.weight"]) for level in range(LEVELS)])
    widths = [len(tensors[f"luma.levels.{level}.read.weight"]) for level in range(LEVELS)]
    return LearnedModel(widths, len(tensors["estimator.read.weight"]))


def save_network(network: LearnedModel | Network, path: str | os.PathLike[str]) -> None:
    tensors = {name: weight.detach().cpu().half().contiguous() for name, weight in network.named_parameters()}
    with atomic_write(path) as file:
        file.write(safetensors.torch.save(tensors, metadata={"format": FORMAT, "version": str(version_of(network))}))


def read_tensors(path: str | os.PathLike[str]) -> tuple[dict[str, Tensor], dict[str, str]]:
    """The tensors and the metadata of a safetensors file."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            return {name: file.get_tensor(name) for name in file.keys()}, file.metadata() or {}  # noqa: SIM118
    except safetensors.SafetensorError as error:
        raise ValueError(f"{path} is damaged or not a safetensors file ({error})") from error


def load_network(path: str | os.PathLike[str]) -> LearnedModel | Network:
    tensors, metadata = read_tensors(path)
    if metadata.get("format") != FORMAT:
        raise ValueError(f"{path} does not hold denoiser weights; scripts/train_denoiser.py writes such files")
    if metadata.get("version") not in ("1", "2"):
        raise ValueError(
            f"{path} has version {metadata.get('version')}, and this qdwt reads up to {VERSION}; upgrade qdwt"
        )
    try:
        network = network_for(tensors, int(metadata["version"]))
        for name, weight in network.named_parameters():
            weight.detach().copy_(tensors[name].view_as(weight))
    except (KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged: a layer is missing or has the wrong shape ({error})") from error
    return network
