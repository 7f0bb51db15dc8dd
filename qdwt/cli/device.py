"""Choosing where the work is done."""

import os

import torch


def choose_device(name: str | None) -> torch.device:
    """The device named, or a GPU if there is one. Plain "cuda" stands for this rank's own GPU."""
    name = name or ("cuda" if torch.cuda.is_available() else "cpu")
    if name == "cuda" and torch.cuda.is_available():
        name = f"cuda:{int(os.environ.get('LOCAL_RANK', 0)) % torch.cuda.device_count()}"
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"cannot use the device {name!r} ({str(error).splitlines()[0][:80]}); try cpu") from error
    return torch.device(name)
