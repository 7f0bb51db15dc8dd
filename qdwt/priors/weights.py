"""The learned prior's weights on disk."""

import os
from pathlib import Path

import torch

from qdwt._torch.weights import Format
from qdwt.priors.network import Penalty

SHIPPED = Path(__file__).with_name("learned.safetensors")
FORMAT = Format("qdwt prior", 1, "a prior's weights", "python -m scripts.train_prior")


def save_penalty(penalty: Penalty, path: str | os.PathLike[str]) -> None:
    FORMAT.write({name: weight.float() for name, weight in penalty.named_parameters()}, FORMAT.newest, path)


def load_penalty(path: str | os.PathLike[str]) -> Penalty:
    (tensors, _), penalty = FORMAT.read(path), Penalty()
    for name, weight in penalty.named_parameters():
        stored = tensors.get(name, torch.empty(0))
        if stored.shape != weight.shape or stored.dtype != torch.float32 or not stored.isfinite().all():
            raise ValueError(f"{path} is damaged: {name} must hold finite float32 of shape {tuple(weight.shape)}")
        weight.detach().copy_(stored)
    return penalty
