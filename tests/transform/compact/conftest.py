import pytest
import torch

from qdwt.transform.compact import cpu


@pytest.fixture(params=cpu.variants)
def variant(request, monkeypatch):
    """Each variant of the C++ kernel that this CPU can run."""
    monkeypatch.setattr(cpu, "variant", request.param)


@pytest.fixture
def threads():
    """Sets torch's count of threads until the end of the test."""
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)
