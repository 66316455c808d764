"""Lists what is public, a fact a line. `python tests/public_interface.py` adds what is new to the pinned list."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import vvc_fast as vvc
from vvc_fast.cli.main import _parser

PINNED = Path(__file__).parent / "data/public_interface.txt"


def _default(value):
    """A default such as `Protection()` may gain fields, so it is told by those that differ from its class's."""
    if dataclasses.is_dataclass(value):
        changed = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        changed = {name: held for name, held in changed.items() if held != getattr(type(value)(), name)}
        return f"{type(value).__name__}({changed or ''})"
    return repr(value)


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {_default(parameter.default)}"
        if parameter.name != "self":
            yield f"{name}({'**' if parameter.kind is parameter.VAR_KEYWORD else parameter.name}{place}){default}"


def _facts_of(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from _facts_of(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and issubclass(thing, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
    elif inspect.isclass(thing):
        if thing is not vvc.Feeder:
            yield from _parameters(name, thing)
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in sorted({*fields, *dir(thing)}):
            if not member.startswith("_"):
                yield from _facts_of(f"{name}.{member}", getattr(thing, member, None))
    elif callable(thing):
        yield from _parameters(name, thing)


def _flags():
    (commands,) = (action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            name = action.option_strings[-1] if action.option_strings else action.dest
            default = action.default.as_posix() if isinstance(action.default, Path) else action.default
            if action.dest != "help":
                yield f"vvc-fast {command} {name} = {default!r}, takes {1 if action.nargs is None else action.nargs}"
                yield from (f"vvc-fast {command} {name} {choice}" for choice in action.choices or ())


def facts():
    return {*_facts_of("vvc", vvc), *_flags()}


def pinned():
    return set(PINNED.read_text().splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{fact}\n" for fact in sorted(facts() | pinned())))
