"""torch's Muon, for convolutions."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode


class KernelMuon:
    """Muon takes matrices, so it updates a 2-D view of each kernel. Biases are rows."""

    def __init__(self, module: nn.Module) -> None:
        self.weights = dict(module.named_parameters())
        for weight in self.weights.values():
            if weight.ndim == 4:
                weight.data = weight.data.to(memory_format=torch.channels_last)
        self.matrices = {name: _as_matrix(weight.detach()) for name, weight in self.weights.items()}
        groups = [{"params": [matrix]} for matrix in self.matrices.values()]
        self.optimiser = torch.optim.Muon(groups, weight_decay=0.05, momentum=0.92, adjust_lr_fn="match_rms_adamw")

    def step(self, rate_of: Callable[[str], float]) -> None:
        """Update each weight that has a gradient, at the learning rate for its name, and clear the gradient."""
        for (name, weight), group in zip(self.weights.items(), self.optimiser.param_groups, strict=True):
            self.matrices[name].grad = None if weight.grad is None else _as_matrix(weight.grad)
            weight.grad, group["lr"] = None, rate_of(name)
        with _StayInFloat32():
            self.optimiser.step()

    def state(self) -> dict[str, Tensor]:
        """The weights as matrices, and their momenta."""
        tensors = dict(self.matrices)
        for name, matrix in self.matrices.items():
            tensors[f"{name}.momentum"] = self.optimiser.state[matrix].get("momentum_buffer", 0 * matrix)
        return tensors

    def restore(self, tensors: dict[str, Tensor]) -> None:
        for name, matrix in self.matrices.items():
            matrix.copy_(tensors[name])
            self.optimiser.state[matrix]["momentum_buffer"] = tensors[f"{name}.momentum"].to(matrix, copy=True)


def _as_matrix(weight: Tensor) -> Tensor:
    return weight.permute(0, 2, 3, 1).flatten(1) if weight.ndim == 4 else torch.atleast_2d(weight)


class _StayInFloat32(TorchFunctionMode):
    """Muon orthogonalises in bfloat16, which takes a dozen times as long on a CPU that has to emulate it."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return args[0].clone() if function is Tensor.bfloat16 else function(*args, **(kwargs or {}))
