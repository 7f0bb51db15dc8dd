"""What was written against a release still works. The files in this folder record each one: never edit them."""

import argparse
import dataclasses
import functools
import json
import re
import runpy
import shlex
import sys
from inspect import Parameter, signature
from pathlib import Path

import pytest
import surface

import qdwt
from qdwt.cli.arguments import parser

HERE = Path(__file__).parent
RECORDS = {"0.1.0": HERE, "0.2.0": HERE / "0.2.0", "0.3.0": HERE / "0.3.0"}


def recorded(name):
    return {version: (folder / name).read_text("utf-8") for version, folder in RECORDS.items()}


SURFACE = sorted({line for text in recorded("public_surface.txt").values() for line in text.splitlines()})
COMMANDS = [case for text in recorded("commands.json").values() for case in json.loads(text).items()]
SCRIPTS = sorted({line for text in recorded("scripts.txt").values() for line in text.splitlines()})
PAGES = {
    f"{version}-{page}": examples
    for version, text in recorded("examples.md").items()
    for page, examples in re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", text, re.M | re.S)
}


def accepts_the_same_calls(old, new):
    """Whether each old parameter keeps its place, kind and default, and each new one may be left out."""
    by_position = [p for p in old.parameters.values() if p.kind is Parameter.POSITIONAL_OR_KEYWORD]
    added = [p for name, p in new.parameters.items() if name not in old.parameters]
    return (
        list(new.parameters.values())[: len(by_position)] == by_position
        and all(new.parameters.get(name) == p for name, p in old.parameters.items())
        and all(p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in added)
    )


FACTORY = dataclasses._HAS_DEFAULT_FACTORY  # what a signature shows for a field's `default_factory`


def look_up(name):
    return functools.reduce(getattr, name.split(".")[1:], qdwt)


def parse_signature(text):
    return signature(eval(f"lambda {text.replace('<factory>', 'FACTORY')}: None"))


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        ("x, levels=3, *, mode=1", True),
        ("x, levels=3, extra=0, *, other=2, mode=1", True),
        ("x, extra=0, levels=3, *, mode=1", False),
        ("x, levels=4, *, mode=1", False),
        ("x, *, levels=3, mode=1", False),
        ("x, levels=3", False),
        ("x, levels=3, *, mode=1, needed", False),
        ("image, levels=3, *, mode=1", False),
    ],
)
def test_the_comparison_notices_a_break(new, is_compatible):
    assert accepts_the_same_calls(parse_signature("x, levels=3, *, mode=1"), parse_signature(new)) == is_compatible


@pytest.mark.parametrize("line", [line for line in SURFACE if not line.startswith("$")])
def test_a_name_keeps_its_parameters(line):
    name, is_callable, parameters = line.removesuffix(")").partition("(")
    if is_callable:
        assert accepts_the_same_calls(parse_signature(parameters), surface.signature(look_up(name)))
    else:
        owner_name, _, member = name.rpartition(".")
        owner = look_up(owner_name)
        assert hasattr(owner, member) or member in owner.__dataclass_fields__


def test_every_flag_is_still_there():
    assert {line for line in SURFACE if line.startswith("$")} <= set(surface.lines())


@pytest.mark.parametrize(("command", "meaning"), COMMANDS, ids=[command for command, _ in COMMANDS])
def test_a_command_keeps_its_meaning_and_defaults(command, meaning):
    options = json.loads(json.dumps(vars(parser().parse_args(shlex.split(command)[1:])), default=str))
    assert {name: options[name] for name in meaning} == meaning


class Parsed(Exception):
    """A script has accepted its arguments, and need go no further."""


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("command", SCRIPTS, ids=lambda command: command[:40])
def test_a_script_takes_its_flags(command, monkeypatch):
    parse_args = argparse.ArgumentParser.parse_args

    def parse_and_stop(self, *arguments):
        raise Parsed(parse_args(self, *arguments))

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    monkeypatch.setattr(sys, "argv", shlex.split(command))
    with pytest.raises(Parsed):
        runpy.run_module(sys.argv[0], run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """They check their own results with `assert`."""
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"^```python\n(.*?)^```", PAGES[page], re.M | re.S))
    if "import onnxruntime" in code:
        pytest.importorskip("onnxruntime")
    exec(compile(code, f"examples.md, {page}", "exec"), {"__name__": "example"})
