"""What all commands share: options, output, exit codes and the compilation cache."""

import inspect
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from infrajax.errors import InfrajaxError, InfrajaxWarning, InputError, SolverError
from infrajax.messages import progress, recording

if TYPE_CHECKING:
    from infrajax.estimation import Result

Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter. Repeatable."),
]
Precision = Annotated[int, typer.Option(help="Bits of floating point: 64, or 32.")]
Seed = Annotated[int, typer.Option(help="Seed of all random draws.")]


def new_app(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def parse_settings(pairs: list[str] | None) -> dict[str, float]:
    """`--set` options as numbers by name. The front door checks the names."""
    settings = {}
    for pair in pairs or []:
        name, _, text = pair.partition("=")
        try:
            settings[name.strip()] = float(text)
        except ValueError:
            raise InputError(
                f"Cannot read '--set {pair}'. Write a name and a number, as in --set name=0.5."
            ) from None
    return settings


def split_names(text: str | None) -> list[str]:
    """The names in a comma-separated option."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def cache_folder() -> Path:
    """Where compiled programs are kept between runs."""
    chosen = os.environ.get("INFRAJAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(chosen) if chosen else Path(base, "infrajax")


def _keep_compiled_programs() -> None:
    import jax

    jax.config.update("jax_compilation_cache_dir", str(cache_folder()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)


@contextmanager
def plain_failures() -> Iterator[None]:
    """Turn errors into a message and an exit code."""
    with recording() as record:
        try:
            yield
        except InfrajaxError as error:
            from infrajax.report.tables import printable

            print(printable("\n".join([*record.warnings, f"Error: {error}"])), file=sys.stderr)
            raise typer.Exit(3 if isinstance(error, SolverError) else 2) from None
        except KeyboardInterrupt:
            print("Interrupted. Earlier output is unchanged.", file=sys.stderr)
            raise typer.Exit(130) from None


def _run(
    compute: Callable[[], "Result"],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables, the saved result and report.html here."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object instead of tables.")
    ] = False,
) -> None:
    """Run a command's computation. The options here are added to every command."""
    with plain_failures():
        if out is not None and out.exists() and not out.is_dir():
            raise InputError(f"--out {out} is a file. Give a folder.")
        _keep_compiled_programs()
        with redirect_stdout(sys.stderr), warnings.catch_warnings(), progress("Working"):
            warnings.simplefilter("ignore", InfrajaxWarning)  # the result lists them
            result = compute()
            if out is not None:
                result.write(out)
        if as_json:
            print(json.dumps(result.to_dict(), allow_nan=False))
        else:
            encoding = sys.stdout.encoding or "utf-8"
            print(result.summary().encode(encoding, "replace").decode(encoding))
        if out is not None:
            print(f"\nReport: {out / 'report.html'}", file=sys.stderr)
        if not result.converged:
            raise SolverError("The solver did not converge. The warnings say what to try.")


def command(
    app: typer.Typer, name: str | None = None
) -> Callable[[Callable[..., "Result"]], Callable[..., "Result"]]:
    """Register a function that returns a `Result` as a command, with the shared options."""
    shared = list(inspect.signature(_run).parameters.values())[1:]

    def register(function: Callable[..., "Result"]) -> Callable[..., "Result"]:
        def invoke(**arguments: Any) -> None:
            options = {option.name: arguments.pop(option.name) for option in shared}
            _run(lambda: function(**arguments), **options)

        parameters = [*inspect.signature(function).parameters.values(), *shared]
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {option.name: option.annotation for option in parameters}
        app.command(name or function.__name__, help=inspect.getdoc(function))(invoke)
        return function

    return register
