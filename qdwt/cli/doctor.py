"""`qdwt doctor`."""

import contextlib
import importlib.metadata
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

import qdwt
from qdwt.cli.haar import haar
from qdwt.codec import native
from qdwt.transform import engines
from qdwt.transform.engines import cpu, gpu

_CPU = torch.device("cpu")
_LEVELS = 3
_WAVELETS = "frame", "orthonormal", "complex"  # one for each kind of kernel
_CHECKED_SHAPE = 5, 3, 45, 77
_TOLERANCES = {torch.float32: 1e-5, torch.float64: 1e-12}  # relative to the largest value
_TIMED_SHAPES = (16, 3, 256, 256), (8, 64, 56, 56)
_TIMED_SECONDS = 0.3  # for each figure, after a call to warm up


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
    _line("CPU kernel", cpu.describe())
    _line("codec kernel", native.instruction_set or "not built: the codec is slower, and needs constriction")


def _devices() -> list[torch.device]:
    found = [torch.device(kind, i) for kind in ("cuda", "xpu") for i in range(getattr(torch, kind).device_count())]
    return [_CPU, *found, *([torch.device("mps", 0)] if torch.backends.mps.is_available() else [])]


def _examine(device: torch.device) -> bool:
    """Report on one device, and return whether all is well with it."""
    chosen = engines.for_device(device)
    names, has_passed = list(dict.fromkeys([chosen, "portable"])), True
    try:
        print(f"\n{device}: {_model(device)}")
        _line("  engine", f"{chosen}: {_reason(device)}")
        for name in names:
            for dtype in _TOLERANCES if device.type != "mps" else [torch.float32]:
                has_passed &= _check(name, device, dtype)
        if gpu.has_failed(device):
            _line("  FAILED", gpu.describe(device))
        _print_times(names, device)
    except Exception as error:  # the other devices are still worth a look
        _line("  FAILED", f"{type(error).__name__}: {error}")
        return False
    return has_passed and not gpu.has_failed(device)


def _model(device: torch.device) -> str:
    if device == _CPU:
        return f"{platform.machine()}, {torch.backends.cpu.get_cpu_capability()}, threads: {torch.get_num_threads()}"
    if device.type == "mps":
        return "Apple GPU"
    name = torch.get_device_module(device).get_device_name(device)
    return name + (" ({}.{})".format(*torch.cuda.get_device_capability(device)) if device.type == "cuda" else "")


def _reason(device: torch.device) -> str:
    if os.environ.get(engines.VARIABLE) == "portable":
        return f"{engines.VARIABLE} asks for it"
    if device == _CPU:
        return f"the C++ kernel ({cpu.describe()})" if cpu.available else f"the C++ kernel is {cpu.describe()}"
    return f"torch's FFTs, and between them {gpu.describe(device)}"


def _check(engine: str, device: torch.device, dtype: torch.dtype) -> bool:
    """Compare an engine with the portable one on the CPU in float64, and print the largest relative error."""
    if (engine, device, dtype) == ("portable", _CPU, torch.float64):
        return True
    x = torch.randn(_CHECKED_SHAPE, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    with _using("portable"):
        expected = _results(x)
    with _using(engine):
        results = _results(x.to(dtype).to(device))
    errors = [(a.cpu() - b).abs().max() / b.abs().max() for a, b in zip(results, expected, strict=True)]
    error = float(torch.stack(errors).max())
    has_passed = error <= _TOLERANCES[dtype]
    verdict = "ok" if has_passed else "FAILED"
    _line("  check", f"{engine}, {str(dtype).removeprefix('torch.')}: error {error:.0e}, {verdict}")
    return has_passed


def _results(x: Tensor) -> list[Tensor]:
    """For each wavelet: the coefficients of `x`, the image that the bands alone make, and a gradient."""
    x, results = x.detach().requires_grad_(), []
    for wavelet in _WAVELETS:
        layer = qdwt.QDWT(_LEVELS, wavelet)
        coeffs = layer(x)
        detail = layer.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low)))
        results += [coeffs.low, *coeffs.bands, detail, *torch.autograd.grad(detail.square().sum(), x)]
    return [result.detach() for result in results]


def _print_times(names: list[str], device: torch.device) -> None:
    layer = qdwt.QDWT(_LEVELS)
    for shape in _TIMED_SHAPES:
        x = torch.zeros(shape, device=device)
        yardstick = _milliseconds(haar(_LEVELS), x)
        figures = [f"Haar {yardstick:.2f} ms"]
        for name in names:
            with _using(name):
                taken = _milliseconds(lambda x: layer.inverse(layer(x)), x)
            figures.append(f"{name} {taken:.2f} ms ({taken / yardstick:.2f}× Haar's)")
        _line("  round trip", f"{'×'.join(map(str, shape))}: {', '.join(figures)}")


def _milliseconds(task: Callable[[Tensor], Tensor], x: Tensor) -> float:
    """The median time of a warm call, until the device has finished it."""
    times: list[float] = []
    while sum(times[1:]) < _TIMED_SECONDS:
        start = time.perf_counter()
        task(x)[0, 0, 0, 0].item()  # which waits, on any device
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times[1:])


@contextlib.contextmanager
def _using(engine: str) -> Iterator[None]:
    """Have the layers use the portable engine, or else the one that they would choose."""
    before = os.environ.get(engines.VARIABLE)
    os.environ[engines.VARIABLE] = "portable" if engine == "portable" else "auto"
    try:
        yield
    finally:
        if before is None:
            del os.environ[engines.VARIABLE]
        else:
            os.environ[engines.VARIABLE] = before


def _line(label: str, text: str) -> None:
    print(f"{label:<14}{text}", flush=True)
