import pytest

from qdwt import QDWT
from qdwt.banks.catalog import WAVELETS

KINDS = {
    **{name: {"wavelet": name} for name in WAVELETS},
    "undecimated": {"wavelet": "biorthogonal", "decimate": False},
    "learnable-frame": {"wavelet": "frame", "learnable": True},
    "learnable-compact": {"wavelet": "compact", "learnable": True},
    "learnable-basis": {"wavelet": "orthonormal", "learnable": True},
}


@pytest.fixture(params=KINDS)
def layer(request, mode, device):
    """Every wavelet and every kind of layer, in both modes, on each device."""
    return QDWT(2, mode=mode, **KINDS[request.param]).to(device)
