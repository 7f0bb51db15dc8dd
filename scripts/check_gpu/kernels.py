"""One level's kernels on random data, replayed from a graph, beside a copy, Haar in torch, and the plain engine."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from qdwt._torch import timing
from qdwt._torch.layout import laid_out
from qdwt.cli import haar
from qdwt.transform.compact.gpu import fallback, operators, trial
from qdwt.transform.compact.gpu.level import Level
from qdwt.transform.fourier import gpu as fourier
from qdwt.transform.fourier.gpu import level as fourier_level
from qdwt.transform.fourier.gpu import trial as fourier_trial
from scripts.check_gpu.results import Checkup
from scripts.count_instructions.levels import GRADIENTS, IMAGES, STEPS, VOLUMES, WAVELETS, cases

COPIES = 4  # of the data, which together overflow an H100's cache
BRIEF = "compact", "compact-complex", "haar", "db4"


def run(checkup: Checkup) -> None:
    """The compact kernels come first, and the peers that take time to compile last."""
    images: tuple = IMAGES
    volumes: tuple = VOLUMES
    if checkup.is_rehearsal:
        images, volumes = (((1, 2, 8, 8), "channels_last"),), (((1, 1, 2, 4, 4), "contiguous"),)
    for case, kernel, level in (*cases(WAVELETS, STEPS, images, volumes), *cases(["compact"], GRADIENTS, images)):
        is_usual = (case["mode"], case["shape"], case["layout"]) == ("periodic", *images[0])
        case["brief"] = is_usual and case["wavelet"] in BRIEF and case["step"] in STEPS
        _time_level(checkup, kernel, level._replace(device=checkup.device), case)
    _time_fourier(checkup, images[0][0])
    for (shape, layout), dtype in itertools.product(images, ("float32", "bfloat16")):
        _time_haars(checkup, {"dtype": dtype, "shape": shape, "layout": layout, "brief": (shape, layout) == images[0]})


def _time_level(checkup: Checkup, kernel: str, level: Level, case: dict[str, Any]) -> None:
    taps = trial.sample_taps(level.taps_shape, torch.float32).to(level.device)
    fields = level[level._fields.index("paired" if kernel == "split" else "channels_last") :]
    inputs = [trial.sample_inputs(kernel, level) for _ in range(COPIES)]
    moved = sum(x.nbytes for name in ("split", "merge") for x in trial.sample_inputs(name, level))
    blocks = [[torch.randint(256, (moved // 2,), dtype=torch.uint8, device=level.device)] for _ in range(COPIES)]
    ways: dict[str, tuple[Callable, list]] = {
        "qdwt": (lambda *x: getattr(operators, kernel)(*x, taps, *fields), inputs),
        "a copy": (torch.clone, blocks),
    }
    if case["brief"]:
        ways["plain torch"] = lambda *x: getattr(fallback, kernel)(level, *x, taps), inputs
    for column, (function, arguments) in ways.items():
        with checkup.figure("{wavelet}, {dtype}, {step}".format(**case), column, **case) as row:
            row["ms"] = _replayed(checkup, function, arguments)


def _time_haars(checkup: Checkup, case: dict[str, Any]) -> None:
    def noise(*shape: int) -> Tensor:
        x = torch.randn(shape, device=checkup.device).to(getattr(torch, case["dtype"]))
        return laid_out(x, case["layout"] == "channels_last")

    batch, channels, height, width = case["shape"]
    halved = height // 2, width // 2
    ways = {
        ("split", "by convolution"): (haar.split_by_convolution, [case["shape"]]),
        ("merge", "by convolution"): (haar.merge_by_convolution, [(batch, 4 * channels, *halved)]),
        ("split", "compiled"): (_compiled(checkup, haar.split_by_slicing), [case["shape"]]),
        ("merge", "compiled"): (_compiled(checkup, haar.merge_by_slicing), 4 * [(batch, channels, *halved)]),
    }
    for (step, column), (function, shapes) in ways.items():
        with checkup.figure(f"haar, {case['dtype']}, {step}", column, wavelet="haar", step=step, **case) as row:
            row["ms"] = _replayed(checkup, function, [[noise(*shape) for shape in shapes] for _ in range(COPIES)])


def _time_fourier(checkup: Checkup, shape: tuple[int, ...]) -> None:
    """Its kernels read and write spectra, in single precision whatever the images have."""
    for wavelet, members, paired in ("frame", 4, False), ("orthonormal", 8, False), ("complex", 4, True):
        level = fourier_level.Level.of(shape[0] * shape[1], shape[2], shape[3], members, fourier_trial.BANDS, paired)
        spectrum, filters = (
            x.to(checkup.device) for x in fourier_trial.sample(level, torch.complex64, torch.default_generator)
        )
        for step, function, arguments in _fourier_steps(spectrum, filters, level):
            with checkup.figure(f"{wavelet}, float32, {step}", "qdwt", shape=shape, brief=wavelet == "frame") as row:
                row["ms"] = _replayed(checkup, function, [[x.clone() for x in arguments] for _ in range(COPIES)])


def _fourier_steps(
    spectrum: Tensor, filters: Tensor, level: fourier_level.Level
) -> Iterator[tuple[str, Callable, tuple]]:
    yield "fold", lambda x: fourier.fold(x, filters, level.paired, 1), (spectrum,)
    parts = fourier.fold(spectrum, filters, level.paired, 1)
    yield "unfold", lambda *x: fourier.unfold(*x, filters, level.width, level.paired, 1), parts


def _compiled(checkup: Checkup, function: Callable) -> Callable:
    """A rehearsal makes the graph, and spares itself the C++ compiler."""
    return torch.compile(function, dynamic=False, backend="eager" if checkup.is_rehearsal else "inductor")


def _replayed(checkup: Checkup, function: Callable, arguments: list[list[Tensor]]) -> float:
    return timing.replayed([functools.partial(function, *one) for one in arguments], checkup.device, checkup.seconds)
