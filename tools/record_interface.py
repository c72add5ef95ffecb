"""Print the installed release's interface: each public signature, and each flag of the command.

    python tools/record_interface.py > tests/fixtures/interface/VERSION.json

tests/project/test_interface.py holds every later release to these records.
"""

import argparse
import contextlib
import inspect
import json
from unittest import mock

import aodl
from aodl._cli import main


def public_callables(owner, prefix):
    names = owner.__all__ if inspect.ismodule(owner) else (n for n in dir(owner) if n[0] != "_")
    for name in names:
        thing, path = getattr(owner, name), f"{prefix}.{name}"
        is_class = inspect.isclass(thing)
        if is_class and issubclass(thing, Warning):
            continue
        if callable(thing) and thing is not aodl.Codes:  # users do not construct Codes
            yield path, thing
        if is_class or inspect.ismodule(thing):
            yield from public_callables(thing, path)


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def commands():
    """The parser of each command, caught as ``main`` is about to use it."""
    target = argparse.ArgumentParser, "parse_args"
    with (
        mock.patch.object(*target, autospec=True, side_effect=SystemExit) as parse,
        contextlib.suppress(SystemExit),
    ):
        main([])
    top = parse.call_args.args[0]
    return {"": top} | next(a.choices for a in top._actions if isinstance(a.choices, dict))


def flags(parser):
    positional = [action for action in parser._actions if not action.option_strings]
    named = {flag: action for action in parser._actions for flag in action.option_strings}
    return {
        name: {
            "nargs": action.nargs,
            "required": action.required,
            "default": action.default,
            "type": action.type.__name__ if action.type in (int, float) else None,
            "choices": action.choices and list(action.choices),
        }
        for name, action in ({f"#{i}": a for i, a in enumerate(positional)} | named).items()
    }


def interface():
    return {
        "callables": {path: parameters(thing) for path, thing in public_callables(aodl, "aodl")},
        "commands": {f"aodl {name}".strip(): flags(parser) for name, parser in commands().items()},
    }


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in rows.items())
        + "\n}"
        for section, rows in interface().items()
    ]
    print("{" + ",\n".join(sections) + "}")
