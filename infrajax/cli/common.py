"""What all commands share: options, output, exit codes and the compilation cache."""

import hashlib
import inspect
import json
import os
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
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
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

INTERRUPTED = "Interrupted. No output is half written; the same command takes up saved progress."
_DAYS_TO_KEEP_PROGRESS = 30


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


def start_jax() -> None:
    """Keep compiled programs on disk, and join the job's other processes if there are any."""
    import jax

    from infrajax.estimation import join_processes
    from infrajax.estimation.programs import compile_quickly

    compile_quickly()
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    if os.access(cache_folder(), os.W_OK | os.X_OK):  # a read-only home only costs time
        jax.config.update("jax_compilation_cache_dir", str(cache_folder()))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    join_processes()


def _progress_folder(call: object) -> Path:
    """Where this command saves its progress. That of long-abandoned commands is cleared away."""
    root = cache_folder() / "progress"
    with suppress(OSError):
        for folder in root.glob("run-" + "[0-9a-f]" * 16):
            if time.time() - folder.stat().st_mtime > _DAYS_TO_KEEP_PROGRESS * 86400:
                shutil.rmtree(folder)
    return root / f"run-{hashlib.sha256(ascii((os.getcwd(), call)).encode()).hexdigest()[:16]}"


def show(text: str) -> None:
    """Print text, whatever the terminal's encoding and with nothing in it that a terminal obeys."""
    from infrajax.report.tables import printable

    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding))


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
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise  # JAX has one class for all its errors
            print("Error: Out of memory. Use a smaller sample, grid or network.", file=sys.stderr)
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            print(INTERRUPTED, file=sys.stderr)
            raise typer.Exit(130) from None


def _reading_options(
    sheet: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Sheet of a workbook, or its number; or FILE#NAME."),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Encoding of text files, as gb18030. [detected]"),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="Decimal mark. [detected]")
    ] = None,
    delimiter: Annotated[
        str | None, typer.Option(metavar="CHAR|tab", help="What separates cells. [detected]")
    ] = None,
    header_row: Annotated[
        int | None, typer.Option(metavar="N", help="Row that names the columns. [detected]")
    ] = None,
    stata_codes: Annotated[
        bool, typer.Option("--stata-codes", help="Read Stata's codes, not their value labels.")
    ] = False,
) -> None:
    """Declares the options of `infrajax.data.read_table` for the commands that read files."""


def _run(
    function: Callable[..., "Result"],
    arguments: dict[str, Any],
    reading_options: dict[str, Any],
    *,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables, the saved result and report.html here."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a command's computation. The keyword options here are added to every command."""
    with plain_failures():
        from infrajax.data import reading
        from infrajax.estimation import resumable
        from infrajax.estimation.processes import stopping_together
        from infrajax.report.files import check_folder, is_first_process

        start_jax()
        call = function.__module__, function.__name__, arguments, reading_options
        with (
            stopping_together(),
            reading(**reading_options),
            resumable(_progress_folder(call)),
            redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
            progress("Working"),
        ):
            warnings.simplefilter("ignore", InfrajaxWarning)  # the result lists them
            writes = out is not None and is_first_process()
            if out is not None and writes:
                check_folder(out)
            result = function(**arguments)
            if out is not None and writes:
                result.write(out)
        if is_first_process():
            show(json.dumps(result.to_dict(), allow_nan=False) if as_json else result.summary())
        if out is not None and writes:
            print(f"\nReport: {out / 'report.html'}", file=sys.stderr)
        if not result.converged:
            raise SolverError("The solver did not converge. The warnings say what to try.")


def command(
    app: typer.Typer, name: str | None = None, *, reads_files: bool = True
) -> Callable[[Callable[..., "Result"]], Callable[..., "Result"]]:
    """Register a function that returns a `Result` as a command, with the shared options."""
    on_reading = list(inspect.signature(_reading_options).parameters.values()) * reads_files
    on_output = list(inspect.signature(_run).parameters.values())[3:]

    def register(function: Callable[..., "Result"]) -> Callable[..., "Result"]:
        def invoke(**arguments: Any) -> None:
            reading_options, output_options = (
                {option.name: arguments.pop(option.name) for option in options}
                for options in (on_reading, on_output)
            )
            _run(function, arguments, reading_options, **output_options)

        shared = [option.replace(kind=option.KEYWORD_ONLY) for option in (*on_output, *on_reading)]
        parameters = [*inspect.signature(function).parameters.values(), *shared]
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {option.name: option.annotation for option in parameters}
        app.command(name or function.__name__, help=inspect.getdoc(function))(invoke)
        return function

    return register
