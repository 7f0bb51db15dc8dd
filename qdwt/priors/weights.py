"""The learned prior's weights on disk: a safetensors file, with a version in its metadata."""

import os
from pathlib import Path

import safetensors
import safetensors.torch
import torch

from qdwt._files import atomic_write
from qdwt.priors.network import Penalty

SHIPPED = Path(__file__).with_name("learned.safetensors")
FORMAT, VERSION = "qdwt prior", "1"


def save_penalty(penalty: Penalty, path: str | os.PathLike[str]) -> None:
    tensors = {name: weight.detach().cpu().float().contiguous() for name, weight in penalty.named_parameters()}
    with atomic_write(path) as file:
        file.write(safetensors.torch.save(tensors, metadata={"format": FORMAT, "version": VERSION}))


def load_penalty(path: str | os.PathLike[str]) -> Penalty:
    try:
        with torch.device("cpu"), safetensors.safe_open(path, "pt") as file:  # an old safetensors follows the default
            _check_metadata(file.metadata() or {}, path)
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except safetensors.SafetensorError as error:
        raise ValueError(f"{path} is damaged or not a safetensors file ({error})") from error
    penalty = Penalty()
    for name, weight in penalty.named_parameters():
        stored = tensors.get(name, torch.empty(0))
        if stored.shape != weight.shape or stored.dtype != torch.float32 or not stored.isfinite().all():
            raise ValueError(f"{path} is damaged: {name} must hold finite float32 of shape {tuple(weight.shape)}")
        weight.detach().copy_(stored)
    return penalty


def _check_metadata(metadata: dict[str, str], path: str | os.PathLike[str]) -> None:
    if (found := metadata.get("format")) != FORMAT:
        raise ValueError(
            f"{path} does not hold a prior's weights: it is marked {found!r:.60}, not {FORMAT!r}; "
            "python -m scripts.train_prior writes such files"
        )
    if (version := metadata.get("version", "none")) != VERSION:
        raise ValueError(f"{path} has version {version:.20}, and this qdwt reads up to {VERSION}; upgrade qdwt")
