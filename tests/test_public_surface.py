"""Every public name, argument and flag. A release may add lines to public_surface.txt, and never change or drop one.

After adding a name on purpose: python tests/test_public_surface.py > tests/public_surface.txt
"""

import argparse
import dataclasses
import importlib
import inspect
from pathlib import Path

import pytest

from qdwt._extras import require
from qdwt.cli.arguments import parser

MODULES = ["qdwt", "qdwt.banks", "qdwt.banks.biorthogonal"]


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in parameters if p.name not in ("self", "cls")]))


def describe(name, value):
    if inspect.ismodule(value):
        yield name
    elif not inspect.isclass(value):
        yield name + signature(value)
    else:
        made_by_qdwt = issubclass(value, Exception) or value.__name__ in ("Coefficients", "Design", "Header")
        yield name if made_by_qdwt else name + signature(value)
        fields = {field.name: None for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else {}
        for member, attribute in sorted((fields | vars(value)).items()):
            if not member.startswith("_") and member not in ("solve", "pair", "extra_repr"):  # hooks, not for users
                is_method = inspect.isfunction(attribute) or isinstance(attribute, classmethod)
                yield f"{name}.{member}" + (signature(getattr(value, member)) if is_method else "")


def flags(command):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subcommand in action.choices.values():
                yield from flags(subcommand)
        elif action.dest != "help":
            yield f"$ {command.prog} {' '.join(action.option_strings) or action.metavar or action.dest}"


def exports():
    modules = map(importlib.import_module, MODULES)
    return [(f"{module.__name__}.{name}", getattr(module, name)) for module in modules for name in module.__all__]


def surface():
    return [*(line for name, value in exports() for line in describe(name, value)), *flags(parser())]


def test_the_surface_is_the_pinned_one():
    assert surface() == Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines()


def test_the_manual_names_all_of_it():
    docs = Path(__file__).parent.parent / "docs"
    api, cli = ((docs / page).read_text("utf-8") for page in ("api.md", "cli.md"))
    assert [name for name, value in exports() if name.rpartition(".")[2] not in api or not value.__doc__] == []
    assert [
        line
        for line in flags(parser())
        if " -" in line and not any(flag in cli for flag in line.split()[-2:] if flag[0] == "-")
    ] == []


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[paper\]"'):
        require("a_solver_that_is_not_installed", "paper")


if __name__ == "__main__":
    print(*surface(), sep="\n")
