"""What we say that a system lacks is what Triton's own build stumbles on."""

import inspect
import subprocess
import sysconfig

import pytest

from qdwt._triton import toolchain


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A folder that is the whole PATH and holds Python's headers, with a compiler and Python.h in it."""
    for name in "gcc", "gcc.exe", "Python.h":
        (tmp_path / name).touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(sysconfig, "get_paths", lambda *args, **options: {"include": str(tmp_path)})
    return tmp_path


def test_each_lack_is_named_with_its_remedy(system, monkeypatch):
    assert toolchain.missing("cuda") == ""
    assert "C++ compiler, and none is on the PATH; install one, or name it in CXX" in toolchain.missing("xpu")
    (system / "Python.h").unlink()
    assert f"Python.h, which is not in {system}; install" in toolchain.missing("cuda")
    monkeypatch.setenv("CC", "nothing-of-this-name")
    assert "CC='nothing-of-this-name' names none" in toolchain.missing("cuda")


@pytest.mark.parametrize("lack", ["", "C compiler", "Python.h"])
def test_triton_builds_unless_we_name_a_lack(lack, tmp_path, monkeypatch):
    build = pytest.importorskip("triton.runtime.build")
    if toolchain.missing("cuda"):
        pytest.skip(toolchain.missing("cuda"))
    getattr(getattr(build, "_find_compiler", None), "cache_clear", lambda: None)()
    if lack == "C compiler":
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.delenv("CC", raising=False)
    if lack == "Python.h":
        monkeypatch.setattr(sysconfig, "get_paths", lambda *args, **options: {"include": str(tmp_path)})
    (source := tmp_path / "empty.c").write_text("#include <Python.h>\n")
    lists = [[] for one in list(inspect.signature(build._build).parameters.values())[3:] if one.default is one.empty]
    if lack:
        with pytest.raises((RuntimeError, subprocess.CalledProcessError)):
            build._build("empty", str(source), str(tmp_path), *lists)
        assert f"Triton needs {'' if '.' in lack else 'a '}{lack}" in toolchain.missing("cuda")
    else:
        assert build._build("empty", str(source), str(tmp_path), *lists).startswith(str(tmp_path))
