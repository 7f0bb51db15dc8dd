"""The manual's examples run, its links lead somewhere, and its commands parse."""

import re
import shlex
from pathlib import Path

import pytest

from qdwt.cli.arguments import parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """They check their own results with `assert`."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)[)#]", text):
        assert (page.parent / target).exists(), target
    for script in re.findall(r"-m scripts\.([a-z_]+)", text):
        assert (ROOT / "scripts" / f"{script}.py").exists(), script
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("qdwt "):
            assert parser().parse_args(shlex.split(line, comments=True)[1:]).command
    assert not re.search(r"pip install ['\"]?qdwt", text), "qdwt is not on PyPI"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
