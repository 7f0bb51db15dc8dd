from importlib.util import find_spec
from pathlib import Path

import pytest
from skimage import data

from qdwt.codec import encoder, native

MISSING = [name for name in ("constriction", "imagecodecs") if not find_spec(name)]  # some machines have no wheels


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test once it turns out to need one of those."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name in MISSING:
            pytest.skip(f"{error.name} is not installed")
        raise


@pytest.fixture(scope="session")
def photo():
    """141×190 RGB, which fits no level."""
    pixels = data.astronaut()[20:302:2, 60:440:2].copy()
    pixels.flags.writeable = False
    return pixels


@pytest.fixture
def _always_lossy(monkeypatch):
    """For pictures so simple that an exact coding would win."""
    monkeypatch.setattr(encoder, "may_fit", lambda pixels, size: False)


@pytest.fixture(params=[None, *native.INSTRUCTION_SETS], ids=lambda name: name or "no kernel")
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(native, "instruction_set", request.param)


@pytest.fixture(scope="session")
def samples():
    """Stored files by name. Beside each is a .npy of the pixels that it gave when it was written."""
    return {path.stem: path.read_bytes() for path in sorted(Path(__file__).with_name("samples").glob("*.qdw"))}
