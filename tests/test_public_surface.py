"""The public names change only on purpose, and the manual has all of them. See surface.py for adding one."""

import inspect
import re
from collections import Counter
from pathlib import Path

import surface

from qdwt.cli.arguments import parser

DOCS = Path(__file__).parent.parent / "docs"


def words_in_code(page):
    """The whole names and flags that a page sets as code."""
    code = re.findall(r"```.*?```|`[^`]+`", (DOCS / page).read_text("utf-8"), re.DOTALL)
    return set(re.findall(r"-*\w[\w-]*", " ".join(code)))


def test_the_surface_is_the_pinned_one():
    assert surface.lines() == Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines()


def test_every_name_has_a_docstring():
    assert [name for name, value in surface.exports().items() if not value.__doc__] == []


def test_the_list_of_names_has_every_name():
    names = {name.rpartition(".")[2] for name, value in surface.exports().items() if not inspect.ismodule(value)}
    assert names - words_in_code("api.md") == set()


def test_the_reference_renders_everything_once():
    pages = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    exports = surface.exports()
    rendered = Counter(exports[name] for name in re.findall(r"^::: (.*)", pages, re.MULTILINE))
    assert rendered == {value: 1 for value in exports.values() if not inspect.ismodule(value)}


def test_the_manual_has_every_flag():
    words = words_in_code("cli.md")
    options = [(command, spellings) for command, spellings in surface.flags(parser()) if spellings[0].startswith("-")]
    assert [(command, spellings) for command, spellings in options if words.isdisjoint(spellings)] == []
