"""Every public name, argument and flag, one to a line.

After adding one on purpose: python tests/surface.py > tests/public_surface.txt
"""

import argparse
import dataclasses
import importlib
import inspect

from qdwt.cli.arguments import parser

MODULES = ["qdwt", "qdwt.nn", "qdwt.plot", "qdwt.banks", "qdwt.banks.biorthogonal"]
NOT_BUILT_BY_USERS = ("Coefficients", "DecodeError", "Design", "Header")
UNLISTED_BASES = ("Loss", "Prior")  # their members are public in their subclasses
HOOKS = ("solve", "pair", "extra_repr")  # for qdwt and torch to call


def exports():
    """Each public value, by its full name."""
    modules = map(importlib.import_module, MODULES)
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def signature(function):
    """As a caller sees it."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return inspect.Signature([p for p in parameters if p.name not in ("self", "cls")])


def describe(name, value):
    if inspect.ismodule(value):
        yield name
    elif not inspect.isclass(value):
        yield f"{name}{signature(value)}"
    else:
        yield name if value.__name__ in NOT_BUILT_BY_USERS else f"{name}{signature(value)}"
        fields = {field.name: None for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else {}
        hidden = [base for base in value.__mro__[:0:-1] if base.__name__ in UNLISTED_BASES]
        members = {member: attribute for owner in (*hidden, value) for member, attribute in vars(owner).items()}
        for member, attribute in sorted((fields | members).items()):
            if not member.startswith("_") and member not in HOOKS:
                is_method = inspect.isfunction(attribute) or isinstance(attribute, classmethod)
                yield f"{name}.{member}{signature(getattr(value, member)) if is_method else ''}"


def flags(command):
    """Each flag of a parser and of its subcommands: its command, and its spellings."""
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subcommand in action.choices.values():
                yield from flags(subcommand)
        elif action.dest != "help":
            yield command.prog, action.option_strings or [action.metavar or action.dest]


def lines():
    names = [line for name, value in exports().items() for line in describe(name, value)]
    return names + [" ".join(["$", command, *spellings]) for command, spellings in flags(parser())]


if __name__ == "__main__":
    print(*lines(), sep="\n")
