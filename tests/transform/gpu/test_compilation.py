"""The kernels compile for real GPUs, to code that keeps a lane's work in one thread."""

import functools
import itertools
import os
import re
from types import SimpleNamespace

import pytest
import torch

from qdwt._torch.layout import laid_out
from qdwt._triton import runtime
from qdwt.transform.compact import gpu as convolution
from qdwt.transform.compact.gpu import trial
from qdwt.transform.fourier.gpu import borders, launch
from qdwt.transform.fourier.gpu.level import Level

triton = pytest.importorskip("triton", minversion="3.2")
pytestmark = pytest.mark.skipif(os.environ.get("TRITON_INTERPRET") == "1", reason="Triton's compiler is turned off")

slow = functools.partial(pytest.param, marks=pytest.mark.slow)

TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}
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
def compiled(target, monkeypatch):
    """A launch goes all the way through Triton, for a GPU that is not there, but its binary is listed, not run."""
    driver = SimpleNamespace(
        get_current_device=lambda: target,
        get_current_stream=lambda device: 0,
        get_current_target=lambda: triton.backends.compiler.GPUTarget(*TARGETS[target]),
    )
    if TARGETS[target][0] == "hip":
        _require_linker()
    binaries, run = [], triton.JITFunction.run
    choice = triton.runtime.driver  # its `active` is a property from 3.5
    monkeypatch.setattr(type(choice) if hasattr(type(choice), "active") else choice, "active", driver)
    monkeypatch.setattr(runtime, "_warp_size", runtime._warp_size.__wrapped__)
    monkeypatch.setattr(triton.JITFunction, "run", lambda *a, **k: binaries.append(run(*a, **k | {"warmup": True})))
    return binaries


@pytest.mark.parametrize(("target", "kind", "dtype"), CASES, ids=str)
@pytest.mark.filterwarnings("error::UserWarning")
def test_it_compiles_once_for_all_sizes(compiled, target, kind, dtype):
    members, paired = KINDS[kind]
    for batch, height, width, bands, divisor in (1, 4, 4, 6, 1), (16, 32, 48, 24, 32 * 48), (3, 12, 20, 0, 7):
        level = Level.of(batch, height, width, members, bands, paired)
        spectrum, filters = (torch.zeros(shape, dtype=dtype) for shape in (level.image_shape, level.filters_shape))
        launch.unfold(level, *launch.fold(level, spectrum, filters, divisor), filters, divisor)
    assert compiled == 3 * compiled[:2]

    for binary in compiled[:2]:
        assert binary.metadata.shared == 0
        if target == "gfx942":
            assert binary.asm["hsaco"]
            assert re.findall(r"\.vgpr_spill_count:\s+(\d+)", binary.asm["amdgcn"]) == ["0"]
        else:
            assert binary.asm["cubin"]
            assert "shfl" not in binary.asm["ptx"]
            assert set(re.findall(r"(?:ld|st)\.global\.(?!nc)(\w+)", binary.asm["ptx"])) == {"v2"}  # nc: cos's table


@pytest.mark.parametrize(
    ("target", "filters", "n", "edges", "dtype"),
    [
        ("sm_80", 7, 8, "wrap", torch.float16),
        slow("sm_90", 7, 8, "open", torch.bfloat16),
        slow("sm_80", 1, 8, "open", torch.float64),
        slow("sm_80", 13, 14, "mirror", torch.float32),
        slow("gfx942", 7, 8, "wrap", torch.float32),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_convolution_compiles_once_for_all_sizes_and_layouts(compiled, target, filters, n, edges, dtype):
    taps = torch.zeros(2, filters, n, n, dtype=torch.promote_types(dtype, torch.float32))
    for shape, is_last in ((1, 1, 1, 1), False), ((16, 32, 32, 48), True), ((3, 5, 13, 20), False):
        x = laid_out(torch.zeros(shape, dtype=dtype), is_last)[..., -31:]
        grid, paired = trial.sample_grid(x.shape[2:], n, edges, is_last), is_last and dtype == torch.float32
        convolution.launch.merge(*convolution.launch.split(x, taps, paired, is_last, grid), taps, is_last, grid)
    assert compiled == 3 * compiled[:2]

    split, merge = compiled[:2]
    assert split.metadata.shared == 0
    assert merge.metadata.shared <= 64  # a word or two for each warp, to agree on skipping a mirror image
    for binary in split, merge:
        if target == "gfx942":
            assert re.findall(r"\.vgpr_spill_count:\s+(\d+)", binary.asm["amdgcn"]) == ["0"]
        else:
            assert binary.asm["cubin"]
            assert "fma.rn" in binary.asm["ptx"]


@pytest.mark.slow
@pytest.mark.parametrize(("target", "dtype"), [("sm_80", torch.float64), ("gfx942", torch.float32)], ids=str)
def test_the_borders_compile_once_for_all_sizes(compiled, target, dtype):
    for shape, padded in ((1, 1, 1), (2, 2)), ((16, 32, 48), (64, 48)):
        borders.launch_extend_adjoint(borders.launch_extend(torch.zeros(shape, dtype=dtype), padded), shape[1:])
    assert compiled == 2 * compiled[:2]
    assert [binary.metadata.shared for binary in compiled[:2]] == [0, 0]
