import pytest
import torch

from qdwt._triton import guard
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
    is_on_cpu = "device" not in request.fixturenames or request.getfixturevalue("device").type == "cpu"
    if request.param == "plain":
        monkeypatch.setenv(VARIABLE, "plain")
    elif is_on_cpu and not cpu.available:
        pytest.skip("the CPU kernel is not built")


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def _no_fallback():
    """A GPU whose Triton kernels have stepped aside would pass every test, in plain torch."""
    failures = guard._failures
    yield
    assert not [failures.pop(device) for device in list(failures) if device.type == "cuda"]
