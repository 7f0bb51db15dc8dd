"""SOAP (Vyas and others, 2024): Adam in the eigenvectors of each weight matrix's gradient covariances."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

MOMENTUM, MEMORY = 0.93, 0.99
REFRESH = 10  # steps between updates of the eigenvectors


class Soap:
    def __init__(self, weights: Iterable[tuple[str, Tensor]]) -> None:
        self.weights = dict(weights)
        #: Everything that a checkpoint must keep, by weight and by name.
        self.state = {name: _start(_as_matrix(weight)) for name, weight in self.weights.items()}

    @torch.no_grad()
    def step(self, rate_of: Callable[[str], float], count: int) -> None:
        """Update each weight at the rate for its name, and clear its gradient. `count` is 1 at the first step."""
        for name, weight in self.weights.items():
            state = self.state[name]
            gradient = _as_matrix(torch.zeros_like(weight) if weight.grad is None else weight.grad)
            state["mean"].lerp_(gradient, 1 - MOMENTUM)
            state["rows"].lerp_(gradient @ gradient.T, 1 - MEMORY)
            state["columns"].lerp_(gradient.T @ gradient, 1 - MEMORY)
            if count % REFRESH == 1:
                _refresh(state)
            left, right = state["left"], state["right"]
            state["square"].lerp_((left.T @ gradient @ right).square(), 1 - MEMORY)
            spread = (state["square"] / (1 - MEMORY**count)).sqrt() + 1e-10
            direction = (left.T @ state["mean"] @ right / (1 - MOMENTUM**count) / spread).clamp(-1, 1)
            weight.sub_((left @ direction @ right.T).view_as(weight), alpha=rate_of(name))
            weight.grad = None


def _as_matrix(weight: Tensor) -> Tensor:
    return weight.detach().reshape(len(weight), -1)


def _start(matrix: Tensor) -> dict[str, Tensor]:
    rows, columns = (torch.eye(n) for n in matrix.shape)
    zeros = {"mean": 0 * matrix, "square": 0 * matrix, "rows": 0 * rows, "columns": 0 * columns}
    return zeros | {"left": rows, "right": columns}


def _refresh(state: dict[str, Tensor]) -> None:
    """New eigenvectors, to which the mean squares are carried over."""
    left, right = (torch.linalg.eigh(state[side].double())[1].float().contiguous() for side in ("rows", "columns"))
    state["square"] = (left.T @ state["left"]).square() @ state["square"] @ (state["right"].T @ right).square()
    state["left"], state["right"] = left, right
