"""Each public function's options, declared once for Python and the command line.

A function's options are a frozen dataclass, whose docstring is its command's help. Fields made
by the functions here become flags too; plain fields are for Python alone. Nothing here imports JAX
or pandas, so that `infrajax --help` stays quick.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import MISSING, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, Unpack

from infrajax.errors import InputError, check_name

Source = Any  # a path or a frame, as `read_table` takes
AS_IN_PYTHON: Any = object()
WORDS = ("costs", "borders", "for")  # the settings that are not numbers
_Arguments = ParamSpec("_Arguments")
_Options = TypeVar("_Options")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Flag:
    """A field's command-line form. Anything left unset follows the Python field."""

    help: str
    metavar: str | None = None
    name: str | None = None  # with underscores
    spelling: str | None = None  # in full, such as "--on/--off"
    kind: Any = None
    absent: Any = AS_IN_PYTHON  # the value when the flag is omitted; `...` if it is required
    parse: Callable[[Any], Any] | None = None  # converts the flag's text to the field's value
    positional: bool = False


def split_names(text: str | None) -> list[str]:
    """The names in a comma-separated option."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """`--set` options as numbers by name: any of the `WORDS`, or a range for `risk.NAME`."""
    settings: dict[str, Any] = {}
    for pair in pairs or []:
        name, _, text = pair.partition("=")
        try:
            if (name := name.strip()).startswith("risk."):
                settings[name] = [float(word) for word in text.strip("[] ").split(",")]
            else:
                settings[name] = text.strip() if name in WORDS else float(text)
        except ValueError:
            raise InputError(
                f"Cannot read '--set {pair}'. Write a name and a number, as in --set name=0.5."
            ) from None
    return settings


def option(help: str, default: Any = MISSING, **typed: Any) -> Any:
    """A field that is also a flag. `typed` are the other fields of `Flag`."""
    return dataclasses.field(default=default, metadata={"flag": Flag(help, **typed)})


def argument(help: str, default: Any = MISSING, **typed: Any) -> Any:
    """A positional path argument."""
    return option(help, default, **{"kind": Path, "absent": ..., "positional": True} | typed)


def column(help: str, default: Any = MISSING, **typed: Any) -> Any:
    return option(help, default, **{"metavar": "COLUMN"} | typed)


def names(help: str, default: Any = (), **typed: Any) -> Any:
    """A comma-separated list of columns or words."""
    usual = {"metavar": "COLUMN,...", "kind": str | None, "absent": "", "parse": split_names}
    return option(help, default, **usual | typed)


def file(help: str, default: Any = None, **typed: Any) -> Any:
    return option(help, default, **{"metavar": "FILE", "kind": Path | None} | typed)


def settings(help: str = "Override a parameter.") -> Any:
    """Named numbers, given as `--set name=value`."""
    typed = {"name": "set", "metavar": "NAME=VALUE", "kind": list[str] | None}
    return option(help, None, parse=parse_settings, **typed)


def seed() -> Any:
    return option("Seed of all random draws.", 0)


def default_precision(devices: Path = Path("/dev")) -> int:
    """64 bits, or 32 if JAX will run on a TPU, which has no 64-bit arithmetic.

    Asking JAX would start its backend, which must wait until a job's processes have joined.
    """
    chosen = os.environ.get("JAX_PLATFORMS", "").split(",")[0].strip()
    if chosen or find_spec("libtpu") is None:
        return 32 if chosen == "tpu" else 64
    return 32 if [*devices.glob("accel[0-9]*"), *devices.glob("vfio/[0-9]*")] else 64


PRECISION = default_precision()


def precision() -> Any:
    return option("Floating-point precision in bits: 64 or 32.", PRECISION)


def _signature(kind: Any, rest: str, shared: type | None) -> inspect.Signature:
    grouped = shared.__annotations__ if shared else {}
    shown = [
        each for each in inspect.signature(kind).parameters.values() if each.name not in grouped
    ]
    if rest or shared:
        annotation = Unpack[shared] if shared else Any
        stars = inspect.Parameter.VAR_KEYWORD
        shown.append(inspect.Parameter(rest or "options", stars, annotation=annotation))
    return inspect.Signature(shown)


def takes(
    kind: Callable[_Arguments, _Options], *, rest: str = "", shared: type | None = None
) -> Callable[[Callable[[_Options], _Result]], Callable[_Arguments, _Result]]:
    """Decorate a function of one options dataclass so that it takes the fields as arguments.

    The signature groups the fields of the base `shared` as `**options`. `rest` names a `**` that
    the signature was released with; an unknown keyword is an error that suggests a valid one.
    """
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]

    def decorate(function: Callable[[_Options], _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def wrapper(*given: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
            for name in named:
                check_name("option", name, fields)
            return function(kind(*given, **named))

        returns = inspect.signature(function).return_annotation
        wrapper.__signature__ = _signature(kind, rest, shared).replace(return_annotation=returns)  # type: ignore[attr-defined]
        flags = {name: field.metadata["flag"] for name, field in fields.items() if field.metadata}
        described = "\n".join(f"- `{name}`: {flag.help}" for name, flag in flags.items())
        wrapper.__doc__ = f"{inspect.getdoc(function)}\n\n{described}"
        return wrapper

    return decorate
