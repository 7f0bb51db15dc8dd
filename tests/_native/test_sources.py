"""What would build and run here, and fail on another Python or on macOS."""

import re
import sys
from pathlib import Path

import pytest

import qdwt

PACKAGE = Path(qdwt.__file__).parent
EXTENSIONS = (
    "qdwt.transform._fused",
    "qdwt.transform._compact",
    "qdwt.denoising._winograd",
    "qdwt.priors._penalty",
    "qdwt.codec._kernel",
)

# The parts of C++17 that need a newer C++ library than that of macOS 10.9, the target of python.org's builds.
TOO_NEW_FOR_MACOS = (
    r"<(any|charconv|filesystem|memory_resource|shared_mutex|variant)>|align_val_t|aligned_alloc|uncaught_exceptions"
    r"|bad_optional_access|\.value\(\)"
)


def lines_with(pattern):
    sources = [path for path in PACKAGE.rglob("*") if path.suffix in (".cpp", ".h")]
    assert sources
    lines = ((path, line.partition("//")[0]) for path in sources for line in path.read_text("utf-8").splitlines())
    return [f"{path.relative_to(PACKAGE)}: {line}" for path, line in lines if re.search(pattern, line)]


def test_no_source_returns_an_object_that_newer_headers_take_for_immortal():
    assert not lines_with(r"(?<!#undef )Py_RETURN_|return Py_(None|True|False|NotImplemented|Ellipsis)\b")


def test_no_source_needs_a_library_that_old_macos_lacks():
    assert not lines_with(TOO_NEW_FOR_MACOS)


@pytest.mark.parametrize("name", EXTENSIONS)
def test_no_extension_calls_the_aligned_new_that_old_macos_lacks(name):
    binary = Path(pytest.importorskip(name).__file__).read_bytes()
    assert not re.search(rb"_Zn[wa]mSt11align_val_t", binary)


@pytest.mark.parametrize("name", [name for name in EXTENSIONS if "codec" not in name])
def test_calls_neither_drop_nor_leak_references_to_none(name):
    module, calls = pytest.importorskip(name), 1000
    before = sys.getrefcount(None)
    for _ in range(calls):
        module.prefer_huge_pages(0, 0)
    assert abs(sys.getrefcount(None) - before) < calls / 10
