import pytest

from qdwt.transform.compact import cpu


@pytest.fixture(params=cpu.variants)
def variant(request, monkeypatch):
    """Each variant of the C++ kernel that this CPU can run."""
    monkeypatch.setattr(cpu, "variant", request.param)
