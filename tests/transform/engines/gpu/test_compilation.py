"""The kernels compile for real GPUs, to code that keeps an orbit in one thread and reads whole complex numbers."""

import itertools
import os
import re
from types import SimpleNamespace

import pytest
import torch

from qdwt.transform.engines.gpu import launch
from qdwt.transform.engines.gpu.level import Level

triton = pytest.importorskip("triton", minversion="3.9")  # this reaches into its internals
pytestmark = pytest.mark.skipif(os.environ.get("TRITON_INTERPRET") == "1", reason="Triton's compiler is turned off")

TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}
KINDS = {"frame": (4, False), "basis": (8, False), "complex": (4, True)}
QUICK = ("sm_80", "basis", torch.complex64), ("gfx942", "frame", torch.complex64)
CASES = [
    pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow)
    for case in itertools.product(TARGETS, KINDS, [torch.complex64, torch.complex128])
]


@pytest.fixture
def compiled(target, monkeypatch):
    """A launch goes all the way through Triton, for a GPU that is not there, but its binary is listed, not run."""
    driver = SimpleNamespace(
        get_current_device=lambda: target,
        get_current_stream=lambda device: 0,
        get_current_target=lambda: triton.backends.compiler.GPUTarget(*TARGETS[target]),
    )
    binaries, run = [], triton.JITFunction.run
    monkeypatch.setattr(type(triton.runtime.driver), "active", driver, raising=False)
    monkeypatch.setattr(launch, "_warp_size", launch._warp_size.__wrapped__)
    monkeypatch.setattr(triton.JITFunction, "run", lambda *a, **k: binaries.append(run(*a, **k | {"warmup": True})))
    return binaries


@pytest.mark.parametrize(("target", "kind", "dtype"), CASES, ids=str)
@pytest.mark.filterwarnings("error::UserWarning")
def test_it_compiles_once_for_all_sizes(compiled, target, kind, dtype):
    members, paired = KINDS[kind]
    for batch, height, width, bands, divisor in (1, 4, 4, 6, 1), (16, 32, 48, 24, 32 * 48), (3, 12, 20, 0, 7):
        level = Level(batch, height, width, members, bands, paired)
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
