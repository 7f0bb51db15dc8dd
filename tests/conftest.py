import pytest
import torch

from qdwt.banks.catalog import WAVELETS
from qdwt.transform.call import VARIABLE
from qdwt.transform.fourier import cpu

DEVICES = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]


@pytest.fixture(params=DEVICES)
def device(request):
    return torch.device(request.param)


@pytest.fixture(params=list(WAVELETS))
def wavelet(request):
    return request.param


@pytest.fixture(params=["periodic", "symmetric", "zero"])
def mode(request):
    return request.param


@pytest.fixture(params=["kernel", "plain"])
def path(request, monkeypatch):
    """Run a test with the CPU kernel, and as an install without it would."""
    if request.param == "plain":
        monkeypatch.setenv(VARIABLE, "plain")
    elif not cpu.available:
        pytest.skip("the CPU kernel is not built")


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)
