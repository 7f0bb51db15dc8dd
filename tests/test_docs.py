"""The manual's examples run, its links lead somewhere, and its commands parse."""

import re
import shlex
from pathlib import Path

import pytest

import qdwt
from qdwt.cli.arguments import parser

ROOT = Path(__file__).parent.parent
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def read(name):
    return (DOCS / name).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """They check their own results with `assert`."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), 1):
        if "import onnxruntime" in code:
            pytest.importorskip("onnxruntime")
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)[)#]", text):
        assert (page.parent / target).exists(), target
    for script in re.findall(r"-m scripts\.([a-z_]+)", text):
        assert any((ROOT / "scripts" / name).exists() for name in (f"{script}.py", f"{script}/__main__.py")), script
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("qdwt "):
            assert parser().parse_args(shlex.split(line, comments=True)[1:]).command
    assert not re.search(r"pip install ['\"]?qdwt", text), "qdwt is not on PyPI"


def test_the_readme_lists_every_page():
    readme = README.read_text("utf-8")
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme] == []


def test_the_gallery_has_every_example_under_its_question():
    shown = re.findall(r"^## (.*)\n\n\[!\[.*\]\(.*/(\w+)\.png\)\]\(examples/\2\.py\)", read("gallery.md"), re.MULTILINE)
    scripts = (DOCS / "examples").glob("[0-9]*.py")
    assert set(shown) == {(script.read_text("utf-8").splitlines()[0].strip('"'), script.stem) for script in scripts}


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {qdwt.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert read("upgrading.md").startswith(f"# Upgrading to {qdwt.__version__.rpartition('.')[0]}\n")
