"""Write the manual's two reference pages and add to the API record: python -m tools.reference."""

import html
import inspect
import json
import re
import textwrap
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any

from infrajax import _MODELS
from infrajax.estimation import Result
from infrajax.estimation.questions.estimated import Estimated
from tools import surface

ROOT = Path(__file__).parent.parent
RECORD = ROOT / "tests" / "promises" / "public_api.json"
_FIRST = ("problem", "Problem", "sobol")
_QUESTIONS = ("profile", "confint", "informativeness", "log_density")
_MADE_BY = "<!-- Written by `python -m tools.reference`. Edit the code, not this page. -->"


def _docstring(value: Any) -> str:
    text = inspect.cleandoc(value.__doc__ or "")
    # Dataclasses and named tuples make one up from their fields.
    return "" if text.startswith(f"{getattr(value, '__name__', '')}(") else text


def _call(name: str, function: Any) -> str:
    words = (word.replace(" ", "\0") for word in surface.arguments(function))
    line = textwrap.fill(
        f"{name}({', '.join(words)})",
        92,
        subsequent_indent="    ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    return "```text\n" + line.replace("\0", " ") + "\n```"


def _class_entry(cls: type) -> list[str]:
    inherited = Result if issubclass(cls, Result) and cls is not Result else object
    names = [name for name in surface.fields(cls) if name not in surface.fields(inherited)]
    parts = [_docstring(cls), "A [`Result`](#result)." * (inherited is Result)]
    parts.append("It answers [a referee's questions](#fitprofile)." * issubclass(cls, Estimated))
    parts.append(f"Fields: {', '.join(f'`{name}`' for name in names)}." * bool(names))
    lines = []
    for name, member in surface.members(cls).items():
        summary = _docstring(member).partition("\n")[0]
        if name in _QUESTIONS and issubclass(cls, Estimated):
            continue
        if not hasattr(inherited, name) or (summary and member is not getattr(inherited, name)):
            call = f"({', '.join(surface.arguments(member))})" if callable(member) else ""
            lines.append(f"- `{name}{call}`{f': {summary}' * bool(summary)}")
    return [*parts, "\n".join(lines)]


def _entry(module: str, name: str, value: Any, heading: str = "") -> list[str]:
    parts = [f"### {heading or name}"]
    if inspect.isclass(value):
        return parts + _class_entry(value)
    if inspect.isroutine(inspect.unwrap(value)):
        return [*parts, _call(f"{module.rpartition('.')[2]}.{name}", value), _docstring(value)]
    return parts + [f"`{value!r}`"] * isinstance(value, float | tuple)


def _is_low_level(module: str, name: str, value: Any) -> bool:
    """Whether it belongs to a model's equations, which take arrays."""
    home = getattr(value, "__module__", ".model.")  # a constant has none
    is_model = module.rpartition(".")[2] in _MODELS
    return is_model and (".model." in home or name in ("load_model", "preset"))


def _questions() -> list[str]:
    parts = []
    for name in _QUESTIONS:
        member = getattr(Estimated, name)
        call = _call(f"fit.{name}", member) if callable(member) else ""
        parts += [f"### fit.{name}", call, _docstring(member)]
    return parts


def api_page() -> str:
    parts = [_MADE_BY, "# Python reference", "These names are public. Anything else may change."]
    parts += ["## Any model", "[One way to use any model](framework.md) shows these at work."]
    names = list(surface.public_names())
    for module, name, value in names:
        if name in _FIRST:
            parts += _entry(module, name, value, f"{module.rpartition('.')[2]}.{name}")
    parts += _questions()
    for low_level in (False, True):
        own = (x for x in names if x[1] not in _FIRST and _is_low_level(*x) == low_level)
        for module, entries in groupby(own, lambda entry: entry[0]):
            parts.append(f"## Low level: {module}" if low_level else f"## {module}")
            parts += [part for entry in entries for part in _entry(*entry)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _option_table(options: list[Any]) -> str:
    rows = ["| Option | Default | Meaning |", "|---|---|---|"]
    for option in options:
        name = "`, `".join([*option.opts, *option.secondary_opts])
        name = name if name[0] == "-" else name.upper()
        unset = option.default is None or option.default is False or option.default == ""
        default = "required" if option.required else "" if unset else f"`{option.default}`"
        meaning = re.sub(r"\|", r"\\|", html.escape(option.help or "", quote=False))
        rows.append(f"| `{name}` | {default} | {meaning} |")
    return "\n".join(rows)


def commands_page() -> str:
    every = dict(surface.commands())
    options = every["infrajax transport appraise"].params
    shared = options[[option.opts[0] for option in options].index("--out") :]
    names = {option.name for option in shared}
    parts = [
        _MADE_BY,
        "# Command reference",
        "A command prints tables. Bad input exits 2 and a failed solve exits 3, each with a "
        "message that says what to do. Rates, returns and benefits in JSON and CSV are fractions, "
        "never per cent. Compiled programs are kept on disk, so a second run is quicker.",
        "## Shared options",
        "Commands that compute take the first two, and those that read files take the rest.",
        _option_table(shared),
    ]
    for words, command in every.items():
        own = [option for option in command.params if option.name not in names]
        parts += [
            f"## {words}",
            inspect.cleandoc(command.help or ""),
            _option_table(own) * bool(own),
        ]
    return "\n\n".join(filter(None, parts)) + "\n"


def broken_promises(promised: dict[str, list[str]], offered: dict[str, list[str]]) -> list[str]:
    """What a program written against `promised` could no longer do."""
    broken = [f"{name} is gone" for name in promised if name not in offered]
    for name in promised.keys() & offered.keys():
        old, new = promised[name], offered[name]
        broken += [f"{name} has lost {entry}" for entry in old if entry not in (*new, "*")]
        in_order = list(takewhile(lambda entry: entry[0] not in "-*", old))
        is_result = "input_hash" in old  # its fields are read by name
        if not is_result and new[: len(in_order)] != in_order:
            broken.append(f"{name} takes its arguments in another order")
    return sorted(broken)


if __name__ == "__main__":
    offered = surface.record()
    promised = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}
    if broken := broken_promises(promised, offered):
        raise SystemExit("\n".join(["These would break users' programs:", *broken]))
    lines = (
        f" {json.dumps(name)}: {json.dumps(entries, ensure_ascii=False)}"
        for name, entries in offered.items()
    )
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    (ROOT / "docs" / "api.md").write_text(api_page(), "utf-8")
    (ROOT / "docs" / "commands.md").write_text(commands_page(), "utf-8")
