"""The kernels compile for real GPUs, to code that keeps a lane's work in one thread."""

import functools
import itertools
import os
import re
from unittest import mock

import pytest
import torch

from qdwt.transform.compact.gpu import launch as convolution
from qdwt.transform.compact.gpu import trial
from qdwt.transform.fourier.gpu import borders, launch
from qdwt.transform.fourier.gpu.level import Level
from scripts.count_instructions import sass
from scripts.count_instructions.compiling import TARGETS, compiling

triton = pytest.importorskip("triton", minversion="3.2")
pytestmark = pytest.mark.skipif(os.environ.get("TRITON_INTERPRET") == "1", reason="Triton's compiler is turned off")

slow = functools.partial(pytest.param, marks=pytest.mark.slow)

KINDS = {"frame": (4, False), "basis": (8, False), "complex": (4, True)}
QUICK = ("sm_80", "basis", torch.complex64), ("gfx942", "frame", torch.complex64)
CASES = [
    pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow)
    for case in itertools.product(TARGETS, KINDS, [torch.complex64, torch.complex128])
]


def _require_linker():
    """Older versions of Triton take AMD's from ROCm."""
    from triton.backends import backends

    try:
        getattr(backends["amd"].compiler, "path_to_rocm_lld", lambda: None)()
    except Exception as error:
        pytest.skip(str(error))


@pytest.fixture
def compiled(target):
    if TARGETS[target][0] == "hip":
        _require_linker()
    with compiling(target) as launches:
        yield launches


@pytest.mark.parametrize(("target", "kind", "dtype"), CASES, ids=str)
@pytest.mark.filterwarnings("error::UserWarning")
def test_it_compiles_once_for_all_sizes(compiled, target, kind, dtype):
    members, paired = KINDS[kind]
    for batch, height, width, bands, divisor in (1, 4, 4, 6, 1), (16, 32, 48, 24, 32 * 48), (3, 12, 20, 0, 7):
        level = Level.of(batch, height, width, members, bands, paired)
        spectrum, filters = (torch.zeros(shape, dtype=dtype) for shape in (level.image_shape, level.filters_shape))
        launch.unfold(level, *launch.fold(level, spectrum, filters, divisor), filters, divisor)
    binaries = [one.binary for one in compiled]
    assert binaries == 3 * binaries[:2]

    for binary in binaries[:2]:
        assert binary.metadata.shared == 0
        if target == "gfx942":
            assert binary.asm["hsaco"]
            assert re.findall(r"\.vgpr_spill_count:\s+(\d+)", binary.asm["amdgcn"]) == ["0"]
        else:
            assert binary.asm["cubin"]
            assert "shfl" not in binary.asm["ptx"]
            assert set(re.findall(r"(?:ld|st)\.global\.(?!nc)(\w+)", binary.asm["ptx"])) == {"v2"}  # nc: cos's table


@pytest.mark.parametrize(
    ("target", "taps", "dtype"),
    [
        ("sm_80", (7, 8, 8), torch.float16),
        slow("sm_90", (2, 8), torch.bfloat16),
        slow("sm_80", (1, 8, 8), torch.float64),
        slow("sm_90", (13, 14, 14), torch.float32),
        slow("gfx942", (7, 8, 8), torch.float32),
        slow("gfx942", (2, 2), torch.float16),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_convolution_compiles_once_for_all_sizes_and_layouts(compiled, target, taps, dtype):
    taps = torch.zeros(taps, dtype=torch.promote_types(dtype, torch.float32))
    for shape, is_last in ((1, 1, 1, 1), False), ((16, 32, 32, 48), True), ((3, 5, 13, 20), False):
        level = trial.sample_level(shape, taps, "open", True)
        level = level._replace(dtype=dtype, channels_last=is_last, paired=is_last and dtype == torch.float32)
        x = level.empty((*shape[:3], shape[3] + 1), dtype)[..., 1:]
        convolution.merge(level, *convolution.split(level, x, taps), taps)
    binaries = [one.binary for one in compiled]
    assert list(dict.fromkeys(binaries)) == binaries[:3]

    for binary in binaries[:3]:
        if target == "gfx942":
            assert re.findall(r"\.vgpr_spill_count:\s+(\d+)", binary.asm["amdgcn"]) == ["0"]
        else:
            assert sass.resources(binary.asm["cubin"]).spilt <= (128 if len(taps) == 13 else 0)
        has_matrices = target != "gfx942" and taps.ndim == 3 and dtype != torch.float64 and binary.name != "add_copies"
        assert ("mma" in binary.asm.get("ptx", "")) == (binary.metadata.shared > 0) == has_matrices


def test_a_launch_that_is_repeated_gives_the_binary_what_triton_gave_it(monkeypatch):
    """All of Triton's own path runs, up to the call of the driver."""
    calls, run, taps = [], triton.JITFunction.run, torch.zeros(2, 2)
    level = trial.sample_level((1, 2, 4, 6), taps, "wrap", True)

    def load(binary):
        setattr(binary, "_run" if hasattr(binary, "_run") else "run", lambda *arguments: calls.append(arguments))

    monkeypatch.setattr(triton.compiler.CompiledKernel, "_init_handles", load)
    with compiling("sm_90"), mock.patch.object(triton.JITFunction, "run", side_effect=run, autospec=True) as chosen:
        for _ in range(2):
            convolution.split(level, torch.zeros(level.image_shape), taps)
    first, second = ([x.shape if torch.is_tensor(x) else x for x in call[:6] + call[9:]] for call in calls)
    assert (chosen.call_count, second) == (1, first)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "dtype"), [("sm_80", torch.float64), ("gfx942", torch.float32)], ids=str)
def test_the_borders_compile_once_for_all_sizes(compiled, target, dtype):
    for shape, padded in ((1, 1, 1), (2, 2)), ((16, 32, 48), (64, 48)):
        borders.launch_extend_adjoint(borders.launch_extend(torch.zeros(shape, dtype=dtype), padded), shape[1:])
    binaries = [one.binary for one in compiled]
    assert binaries == 2 * binaries[:2]
    assert [binary.metadata.shared for binary in binaries[:2]] == [0, 0]
