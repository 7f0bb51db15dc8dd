"""The network's weights on disk: a safetensors file in half precision, with a format version in its metadata."""

import os
from pathlib import Path

import safetensors
import safetensors.torch

from qdwt._files import atomic_write
from qdwt.denoising.network import WIDTHS, Network

SHIPPED = Path(__file__).with_name("learned.safetensors")
FORMAT = "qdwt denoiser"
VERSION = 1


def save_network(network: Network, path: str | os.PathLike[str]) -> None:
    tensors = {name: weight.detach().cpu().half().contiguous() for name, weight in network.named_parameters()}
    with atomic_write(path) as file:
        file.write(safetensors.torch.save(tensors, metadata={"format": FORMAT, "version": str(VERSION)}))


def load_network(path: str | os.PathLike[str]) -> Network:
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
    except safetensors.SafetensorError as error:
        raise ValueError(f"{path} is damaged or not a safetensors file ({error})") from error
    if metadata.get("format") != FORMAT:
        raise ValueError(f"{path} does not hold denoiser weights; scripts/train_denoiser.py writes such files")
    if metadata.get("version") != str(VERSION):
        raise ValueError(f"{path} has version {metadata.get('version')}, and this qdwt reads {VERSION}; upgrade qdwt")
    try:
        network = Network([len(tensors[f"grey.levels.{level}.read.weight"]) for level in range(len(WIDTHS))])
        for name, weight in network.named_parameters():
            weight.detach().copy_(tensors[name].view_as(weight))
    except (KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged: a layer is missing or has the wrong shape ({error})") from error
    return network
