"""What infrajax offers: its public Python names and its commands."""

import dataclasses
import importlib
import inspect
from collections.abc import Iterator
from typing import Any, get_args

import typer.main

from infrajax.cli import app

PACKAGES = ("", "errors", "transport", "productivity", "allocation", "investment", "innovation")
PACKAGES += ("estimation", "data", "numerics")


def public_names() -> Iterator[tuple[str, str, Any]]:
    """Each public object with its module and name."""
    for package in PACKAGES:
        module = importlib.import_module(f"infrajax.{package}".rstrip("."))
        for name in module.__all__:
            yield module.__name__, name, getattr(module, name)


def _default(value: Any) -> str:
    plain = isinstance(value, bool | int | float | str | None) or "<" not in repr(value)
    return " ".join(repr(value).split()) if plain else "..."


def arguments(function: Any) -> list[str]:
    """A call's arguments as they are written, without annotations."""
    written: list[str] = []
    for argument in inspect.signature(function).parameters.values():
        if argument.kind is argument.KEYWORD_ONLY and not any(w[0] == "*" for w in written):
            written.append("*")
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind, "")
        default = "" if argument.default is argument.empty else f"={_default(argument.default)}"
        if stars == "**" and (unpacked := get_args(argument.annotation)):
            written += [f"{name}=..." for name in unpacked[0].__annotations__]
        elif argument.name != "self":
            written.append(f"{stars}{argument.name}{default}")
    return written


def fields(cls: type) -> list[str]:
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if field.name[0] != "_"]
    return list(getattr(cls, "_fields", ()))


def members(cls: type) -> dict[str, Any]:
    """The public methods and properties that infrajax defines on a class or its bases."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("infrajax")]
    names = {name: value for base in ours for name, value in vars(base).items()}
    return {
        name: getattr(cls, name)
        for name in names
        if name[0] != "_"
        and name not in fields(cls)
        and (
            callable(getattr(cls, name))
            or inspect.isdatadescriptor(getattr(cls, name))
            or hasattr(names[name], "func")
        )
    }


def commands(group: Any = None, path: str = "infrajax") -> Iterator[tuple[str, Any]]:
    """Each command with the words that call it."""
    group = typer.main.get_command(app) if group is None else group
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def record() -> dict[str, list[str]]:
    """Every public name with its arguments or fields, and every command with its options."""
    found: dict[str, list[str]] = {}
    for module, name, value in public_names():
        title = f"{module}.{name}"
        if inspect.isclass(value):
            found[title] = fields(value)
            for member, method in members(value).items():
                found[f"{title}.{member}"] = arguments(method) if callable(method) else []
        else:
            found[title] = arguments(value) if inspect.isroutine(inspect.unwrap(value)) else []
    for words, command in commands():
        found[words] = [
            f"{option.opts[0]}{f'={_default(option.default)}' * (not option.required)}"
            for option in command.params
        ]
    return found
