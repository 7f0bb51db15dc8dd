"""Giving a module's `state_dict` a format version, which unlike torch's own survives safetensors."""

from typing import Any

import torch
from torch import nn


class VersionedModule(nn.Module):
    """After `_keep_version`, the state has an entry "version", and loading refuses any other."""

    _state_version: int | None = None

    def _keep_version(self, version: int) -> None:
        self._state_version = version
        self.register_buffer("version", torch.tensor(version))

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self._state_version is not None and not keep_vars:  # `to_empty` leaves anything in the buffer
            destination[prefix + "version"] = torch.full_like(self.get_buffer("version"), self._state_version)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        stored = state_dict.get(prefix + "version")
        if self._state_version and stored is not None and not stored.is_meta:
            version = round(float(stored))  # averaging checkpoints makes it a float
            if version != self._state_version:
                raise ValueError(
                    f"this {type(self).__name__} state has version {version}, and this qdwt reads version "
                    f"{self._state_version}; upgrade qdwt"
                )
        super()._load_from_state_dict(state_dict, prefix, *args)
