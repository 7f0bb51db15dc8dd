"""Giving a module's `state_dict` a format version, which unlike torch's own survives safetensors."""

import math
from typing import Any

import torch
from torch import Tensor, nn


class VersionedModule(nn.Module):
    """After `_keep_version`, the state has an entry "version", and loading refuses a newer one.

    The entry is a float in the module's precision, so that code which averages every entry of a state can treat it as
    one more weight. It is rounded when it is read.
    """

    _state_version: int | None = None

    def _keep_version(self, version: int, *, device: Any = None, dtype: torch.dtype | None = None) -> None:
        """Write `version` from now on. A later call leaves the entry's device and dtype, unless it names others."""
        if self._state_version is not None:
            entry = self.get_buffer("version")
            device, dtype = entry.device if device is None else device, dtype or entry.dtype
        self._state_version = version
        self.register_buffer("version", torch.tensor(float(version), device=device, dtype=dtype))

    def _stored_version(self, state_dict: dict[str, Any], prefix: str) -> int | None:
        """The version of a state that is being loaded, if it has one."""
        stored = state_dict.get(prefix + "version")
        if stored is None:
            return None
        if not isinstance(stored, Tensor) or stored.numel() != 1 or stored.is_complex():
            found = f"{stored.dtype} {tuple(stored.shape)}" if isinstance(stored, Tensor) else type(stored).__name__
            raise ValueError(f"this state is damaged: {prefix}version must be a tensor of one real number, got {found}")
        if stored.is_meta:
            return None
        if not math.isfinite(version := float(stored)):
            raise ValueError(f"this state is damaged: {prefix}version must be finite, got {version}")
        return round(version)

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self._state_version is not None and not keep_vars:  # `to_empty` leaves anything in the buffer
            destination[prefix + "version"] = torch.full_like(self.get_buffer("version"), self._state_version)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        version = self._stored_version(state_dict, prefix)
        if self._state_version is not None and version is not None and version > self._state_version:
            raise ValueError(
                f"this {type(self).__name__} state has version {version}, and this qdwt reads version "
                f"{self._state_version}; upgrade qdwt"
            )
        super()._load_from_state_dict(state_dict, prefix, *args)
        self._make_version_a_float()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._make_version_a_float()

    def _make_version_a_float(self) -> None:
        """qdwt 0.1 stored an integer, which a pickled module or `load_state_dict(assign=True)` brings along."""
        entry = getattr(self, "version", None)
        if isinstance(entry, Tensor) and not entry.is_floating_point():
            self.version = entry.to(torch.get_default_dtype())
