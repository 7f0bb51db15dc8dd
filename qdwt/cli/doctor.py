"""`qdwt doctor`."""

import contextlib
import functools
import importlib.metadata
import itertools
import os
import platform
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import torch
from torch import Tensor

import qdwt
from qdwt._torch import timing
from qdwt.cli.haar import haar, haar_by_slicing
from qdwt.codec import native
from qdwt.denoising import convolution as denoiser
from qdwt.priors import cpu as prior
from qdwt.transform.call import VARIABLE, place_on
from qdwt.transform.compact import cpu as compact_cpu
from qdwt.transform.fourier import cpu, gpu
from qdwt.transform.settings import Mode


class _Family(NamedTuple):
    """The wavelets that share their engines."""

    name: str
    extension: ModuleType  # the engine in C++
    checked: tuple[tuple[str, Mode], ...]  # a wavelet and a mode for each kind of kernel
    timed: tuple[str, ...]


_FAMILIES = (
    _Family(
        "FFT wavelets",
        cpu,
        (("frame", "periodic"), ("orthonormal", "periodic"), ("complex", "periodic")),
        ("frame",),
    ),
    _Family(
        "compact wavelets",
        compact_cpu,
        (("compact", "periodic"), ("compact", "symmetric"), ("compact-complex", "symmetric"), ("haar", "symmetric")),
        ("compact", "haar"),
    ),
)
_CPU = torch.device("cpu")
_LEVELS = 3
_CHECKED_SHAPE = 5, 3, 45, 77
#: Relative to the largest value.
_TOLERANCES = {torch.bfloat16: 5e-2, torch.float16: 1e-2, torch.float32: 1e-5, torch.float64: 1e-12}
_TIMED_SHAPES = (16, 3, 256, 256), (8, 64, 56, 56)
_TIMED_SECONDS = 0.2  # for each figure, after a call to warm up


def run() -> int:
    """Describe, check and time each engine on each device. The status is 1 if any of them fails."""
    _print_versions()
    failures = sum(not _examine(device) for device in _devices())
    print("\nAll is well." if not failures else "\nSomething FAILED. Please report all of this output.")
    return int(failures > 0)


def _print_versions() -> None:
    toolkits = {"CUDA": torch.version.cuda, "ROCm": torch.version.hip, "XPU": getattr(torch.version, "xpu", None)}
    built_for = "".join(f", {name} {version}" for name, version in toolkits.items() if version)
    tritons = importlib.metadata.packages_distributions().get("triton", [])  # it is published under several names
    _line("qdwt", qdwt.__version__)
    _line("Python", f"{platform.python_version()} on {platform.platform()}")
    _line("torch", torch.__version__ + built_for)
    _line("Triton", importlib.metadata.version(tritons[0]) if tritons else "not installed")
    _line("NumPy", importlib.metadata.version("numpy"))
    print("\nC++ extensions")
    for family in _FAMILIES:
        _line(f"  {family.name}", family.extension.describe())
    _line("  denoiser", denoiser.extension.describe(denoiser.variant))
    _line("  learned prior", prior.extension.describe(prior.variant))
    _line("  codec", native.instruction_set or "not built: the codec is slower, and needs constriction")


def _devices() -> list[torch.device]:
    found = [torch.device(kind, i) for kind in ("cuda", "xpu") for i in range(getattr(torch, kind).device_count())]
    return [_CPU, *found, *([torch.device("mps", 0)] if torch.backends.mps.is_available() else [])]


def _examine(device: torch.device) -> bool:
    """Report on one device, and return whether all is well with qdwt on it."""
    chosen, has_passed = [_engine(family, device) for family in _FAMILIES], True
    if problem := _unusable(device):
        print(f"\n{device}: skipped, since torch cannot use it: {problem}")
        return True
    try:
        print(f"\n{device}: {_model(device)}")
        for family, name in zip(_FAMILIES, chosen, strict=True):
            names = list(dict.fromkeys([name, "plain"]))
            has_passed &= _check(family, names, device)
            _line("  engine", f"{family.name}, {name}: {_reason(family, device)}")  # the checks may have changed it
            _print_times(family, names, device)
    except Exception as error:  # the other devices are still worth a look
        if device == _CPU or "out of memory" not in str(error):
            _line("  FAILED", f"{type(error).__name__}: {error}")
            return False
        _line("  skipped", f"the rest, since the device has too little free memory: {error}")
    if gpu.has_failed(device):
        _line("  FAILED", gpu.describe(device))
    return has_passed and not gpu.has_failed(device)


def _unusable(device: torch.device) -> str:
    """Why torch itself fails on `device`, or nothing. A virtual Mac may report MPS and have no memory for it."""
    try:
        torch.ones(1, device=device).sum().item()
    except RuntimeError as error:
        return str(error) or type(error).__name__
    return ""


def _model(device: torch.device) -> str:
    if device == _CPU:
        return f"{platform.machine()}, {torch.backends.cpu.get_cpu_capability()}, threads: {torch.get_num_threads()}"
    if device.type == "mps":
        return "Apple GPU"
    name = torch.get_device_module(device).get_device_name(device)
    return name + (" ({}.{})".format(*torch.cuda.get_device_capability(device)) if device.type == "cuda" else "")


def _engine(family: _Family, device: torch.device) -> str:
    return "plain" if device == _CPU and not family.extension.available else place_on(device)


def _reason(family: _Family, device: torch.device) -> str:
    if place_on(device) == "plain":
        return f"{VARIABLE} asks for it"
    if device != _CPU:
        return gpu.describe(device)
    return "the C++ extension" if family.extension.available else f"the C++ extension is {family.extension.describe()}"


def _check(family: _Family, names: list[str], device: torch.device) -> bool:
    """Compare these engines with plain torch on the CPU in float64, and print each one's largest relative error."""
    x = torch.randn(_CHECKED_SHAPE, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    with _using(kernels=False):
        expected = _results(family, x)
    lacking = {torch.float64, torch.bfloat16} if device.type == "mps" else {torch.float16} if device == _CPU else set()
    dtypes = [dtype for dtype in _TOLERANCES if dtype not in lacking]
    has_passed = True
    for name, dtype in itertools.product(names, dtypes):
        if (name, device, dtype) != ("plain", _CPU, torch.float64):
            with _using(kernels=name != "plain"):
                results = _results(family, x.to(dtype).to(device))
            errors = [(a.cpu() - b).abs().max() / b.abs().max() for a, b in zip(results, expected, strict=True)]
            error = float(torch.stack(errors).max())
            verdict = "ok" if error <= _TOLERANCES[dtype] else "FAILED"
            _line(
                "  check", f"{family.name}, {name}, {str(dtype).removeprefix('torch.')}: error {error:.0e}, {verdict}"
            )
            has_passed &= verdict == "ok"
    return has_passed


def _results(family: _Family, x: Tensor) -> list[Tensor]:
    """For each wavelet: the coefficients of `x`, the image that the bands alone make, and a gradient."""
    x, results = x.detach().requires_grad_(), []
    for wavelet, mode in family.checked:
        layer = qdwt.QDWT(_LEVELS, wavelet, mode=mode)
        coeffs = layer(x)
        detail = layer.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low)))
        results += [coeffs.low, *coeffs.bands, detail, *torch.autograd.grad(detail, x, detail.detach())]
    return [result.detach() for result in results]


def _print_times(family: _Family, names: list[str], device: torch.device) -> None:
    """A round trip on each engine, beside the quicker of the two usual ways to compute Haar's."""
    for wavelet, shape in itertools.product(family.timed, _TIMED_SHAPES):
        layer, x = (
            qdwt.QDWT(_LEVELS, wavelet),
            torch.randn(shape, generator=torch.Generator().manual_seed(0)).to(device),
        )
        ways = haar(_LEVELS), haar_by_slicing(_LEVELS)
        yardstick = min(timing.eager(functools.partial(way, x), device, _TIMED_SECONDS) for way in ways)
        figures, round_trip = [f"Haar {yardstick:.2f} ms"], functools.partial(_round_trip, layer, x)
        for name in names:
            with _using(kernels=name != "plain"):
                taken = timing.eager(round_trip, device, _TIMED_SECONDS)
            figures.append(f"{name} {taken:.2f} ms ({taken / yardstick:.2f}× Haar's)")
        if device.type == "cuda":
            figures.append(f"from a CUDA graph {timing.replayed([round_trip], device, _TIMED_SECONDS):.3f} ms")
        _line("  round trip", f"{wavelet}, {'×'.join(map(str, shape))}: {', '.join(figures)}")


def _round_trip(layer: qdwt.QDWT, x: Tensor) -> Tensor:
    return layer.inverse(layer(x))


@contextlib.contextmanager
def _using(*, kernels: bool) -> Iterator[None]:
    """Have the layers use the engines that they would choose, or else those in plain torch."""
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = "auto" if kernels else "plain"
    try:
        yield
    finally:
        if before is None:
            del os.environ[VARIABLE]
        else:
            os.environ[VARIABLE] = before


def _line(label: str, text: str) -> None:
    print(f"{label:<20}{text}", flush=True)
