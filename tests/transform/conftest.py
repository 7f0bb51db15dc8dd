import pytest
import torch

import qdwt
from qdwt import QDWT
from qdwt.banks.catalog import WAVELETS
from qdwt.transform.fourier import cpu

KINDS = {
    **{name: {"wavelet": name} for name in WAVELETS},
    "haar": {"wavelet": "haar"},
    "undecimated": {"wavelet": "biorthogonal", "decimate": False},
    "learnable-frame": {"wavelet": "frame", "learnable": True},
    "learnable-compact": {"wavelet": "compact", "learnable": True},
    "learnable-basis": {"wavelet": "orthonormal", "learnable": True},
}


@pytest.fixture(params=KINDS)
def layer(request, mode, device):
    """Every wavelet and every kind of layer, in every mode, on each device."""
    return QDWT(2, mode=mode, **KINDS[request.param]).to(device)


@pytest.fixture(params=list(cpu.variants))
def variant(request, monkeypatch):
    """Each instruction set that this CPU can run the FFT kernel with."""
    qdwt.clear_cache()
    monkeypatch.setattr(cpu, "variant", request.param)
    yield request.param
    qdwt.clear_cache()


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)
