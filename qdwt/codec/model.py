"""The trained part of the entropy coder: integer networks and tables.

Numbers are held as float32, for the speed of BLAS, but every product and partial sum is an integer below 2^24 (times
a power of two). So nothing is ever rounded, and the order of the additions cannot matter. NumPy does the work because
no global setting can lower its precision.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

WEIGHTS = Path(__file__).with_name("weights")
ONE = 32  # an input, activation or output of 1.0
WEIGHT_ONE = 256
MAX_ACTIVATION = 1023
PLANES = 12  # coefficients of one colour in a cell
SUMMARY = 48  # outputs of the network whose result all the planes share


class IntegerNetwork:
    """Dense layers on columns: (inputs, n) -> (outputs, n)."""

    def __init__(self, tensors: Mapping[str, np.ndarray], name: str) -> None:
        self.layers = [
            [tensors[f"{name}.{layer}.{part}"].astype(np.float32) / WEIGHT_ONE for part in ("weight", "bias")]
            for layer in range(3)
        ]
        self.inputs = self.layers[0][0].shape[1]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        for number, (weight, bias) in enumerate(self.layers):
            if number:
                np.clip(x, 0, MAX_ACTIVATION, out=x)
            x = weight @ x
            x += bias[:, None]
            np.floor(x, out=x)
        return x


class Model:
    """The networks come in pairs: for the first colour, and for the other two."""

    def __init__(self, tensors: Mapping[str, np.ndarray]) -> None:
        self.flags = [[IntegerNetwork(tensors, f"flag.{kind}.{phase}") for phase in range(4)] for kind in range(2)]
        self.summaries = [IntegerNetwork(tensors, f"summary.{kind}") for kind in range(2)]
        self.planes = [
            [IntegerNetwork(tensors, f"plane.{kind}.{plane}") for plane in range(PLANES)] for kind in range(2)
        ]
        self.synthesis = tensors["synthesis"].astype(np.float64)
        self.powers = tensors["powers"].astype(np.float64)
        self.tails = tensors["tails"].T.astype(np.float64)  # (classes, scales)

    def softmax(self, logits: np.ndarray) -> np.ndarray:
        """Integer weights for columns of logits in 32nds of a bit."""
        return self.powers.take((logits.max(0) - logits).astype(np.intp), mode="clip")


@cache
def load_model() -> Model:
    return Model(load_file(WEIGHTS / "context-1.safetensors"))
