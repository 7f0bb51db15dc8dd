"""Networks' weights on disk: safetensors files, with a format and a version in their metadata."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from qdwt._files import atomic_write


class Format(NamedTuple):
    mark: str
    newest: int  # version
    contents: str  # in words, for messages
    writer: str  # likewise

    def write(self, tensors: Mapping[str, Tensor], version: int, path: str | os.PathLike[str]) -> None:
        plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
        with atomic_write(path) as file:
            file.write(safetensors.torch.save(plain, metadata={"format": self.mark, "version": str(version)}))

    def read(self, path: str | os.PathLike[str]) -> tuple[dict[str, Tensor], int]:
        """The tensors, on the CPU, and the version."""
        try:
            with torch.device("cpu"), safetensors.safe_open(path, "pt") as file:  # an old one follows the default
                version = self._version(file.metadata() or {}, path)
                return {name: file.get_tensor(name) for name in file.keys()}, version  # noqa: SIM118
        except safetensors.SafetensorError as error:
            raise ValueError(f"{path} is damaged or not a safetensors file ({error})") from error

    def _version(self, metadata: dict[str, str], path: str | os.PathLike[str]) -> int:
        if (found := metadata.get("format")) != self.mark:
            raise ValueError(
                f"{path} does not hold {self.contents}: it is marked {found!r:.60}, not {self.mark!r}; "
                f"{self.writer} writes such files"
            )
        if (version := metadata.get("version", "none")) not in map(str, range(1, self.newest + 1)):
            raise ValueError(f"{path} has version {version:.20}, and this qdwt reads up to {self.newest}; upgrade qdwt")
        return int(version)
