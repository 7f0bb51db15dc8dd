"""The work that a round trip asks of a GPU, counted on the meta device. These are counts, not times."""

import os
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from qdwt import QDWT
from qdwt._extras import require
from qdwt._torch.private import pytree
from qdwt.cli.haar import haar
from qdwt.transform.call import VARIABLE
from qdwt.transform.settings import Mode
from scripts.benchmark_speed.peers import LEVELS, RoundTrip, ours
from scripts.common.tables import print_table
from scripts.common.timing import label

SHAPE = 16, 3, 256, 256
FEATURE_MAPS = 8, 64, 56, 56
WAVELETS = "compact", "compact-complex", "frame", "orthonormal", "complex"


class Count(NamedTuple):
    operators: int
    inputs: float  # the bytes of all their arguments and results, in units of the input's


class _Counter(TorchDispatchMode):
    """Notes the bytes of each operator's tensors, but for views and `empty`, which launch nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.moved: list[int] = []

    def __torch_dispatch__(self, operator: Callable, types: Any, args: tuple = (), kwargs: dict | None = None) -> Any:
        result = operator(*args, **kwargs or {})
        if not (getattr(operator, "is_view", False) or any(w in operator.__name__ for w in ("empty", "_unsafe_view"))):
            tensors = [x for x in pytree.tree_leaves((args, kwargs, result)) if isinstance(x, Tensor)]
            self.moved.append(sum(x.nbytes for x in tensors))
        return result


def count(round_trip: RoundTrip, shape: tuple[int, ...] = SHAPE) -> Count:
    """The work in a warm call."""
    x = torch.empty(shape, device="meta")
    round_trip(x)
    with _Counter() as counter:
        round_trip(x)
    return Count(len(counter.moved), sum(counter.moved) / x.nbytes)


def counts(args: Namespace) -> None:
    pw = require("pytorch_wavelets", "benchmarks")
    rows = {"Haar by grouped convolutions": count(haar(LEVELS))}
    for mode in ("zero", "periodization"):
        pair = pw.DWTForward(LEVELS, "bior4.4", mode), pw.DWTInverse("bior4.4", mode)
        rows[f"pytorch_wavelets, 9/7, {mode}"] = count(torch.nn.Sequential(*pair).to("meta"))
    dual_tree = torch.nn.Sequential(pw.DTCWTForward(J=LEVELS), pw.DTCWTInverse())
    rows["pytorch_wavelets, dual tree"] = count(dual_tree.to("meta"))
    for wish, remark in (("auto", ""), ("plain", ", plain torch")):
        with mock.patch.dict(os.environ, {VARIABLE: wish}):
            rows |= {f"qdwt, {name}{remark}": count(ours(name)) for name in WAVELETS}
    columns = ["operators", "bytes moved / input's bytes"]
    print_table(f"counts, {label(SHAPE)}", columns, rows)
    modes: tuple[Mode, ...] = "periodic", "symmetric"
    cases = [(name, mode) for name in ("compact", "frame") for mode in modes]
    rows = {f"{name}, {mode}": count(_round_trip(name, mode), FEATURE_MAPS) for name, mode in cases}
    rows["orthonormal, periodic"] = count(ours("orthonormal"), FEATURE_MAPS)
    print_table(f"counts with borders, {label(FEATURE_MAPS)}", columns, rows)


def _round_trip(name: str, mode: Mode) -> RoundTrip:
    layer = QDWT(LEVELS, name, mode=mode)
    return lambda x: layer.inverse(layer(x))
