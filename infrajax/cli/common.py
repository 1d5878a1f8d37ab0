"""What all commands share: options, output and exit codes."""

import copy
import dataclasses
import importlib
import inspect
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from infrajax.errors import InfrajaxError, InfrajaxWarning, SolverError
from infrajax.messages import progress, recording
from infrajax.options import AS_IN_PYTHON, Flag

if TYPE_CHECKING:
    from infrajax.estimation import Result

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

INTERRUPTED = "Interrupted. No output is half written; run the same command to resume."


def new_app(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def show(text: str) -> None:
    """Print text in the terminal's encoding, with control characters replaced."""
    from infrajax.messages import printable

    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding))


@contextmanager
def plain_failures() -> Iterator[None]:
    """Turn errors into a message and an exit code."""
    with recording() as record:
        try:
            yield
        except InfrajaxError as error:
            from infrajax.messages import printable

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
        from infrajax.report.deferred import wanting_all
        from infrajax.runtime.batch import batch_threads
        from infrajax.runtime.cache import as_command, progress_folder
        from infrajax.runtime.checkpoints import resumable
        from infrajax.runtime.executables import loading_ahead
        from infrajax.runtime.files import check_folder, is_first_process
        from infrajax.runtime.processes import stopping_together

        call = function.__module__, function.__name__, arguments, reading_options
        with (
            as_command(),
            stopping_together(),
            reading(**reading_options),
            resumable(folder := progress_folder(call)),
            loading_ahead(folder.name),
            redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
            progress("Working"),
            wanting_all(out is not None and batch_threads() > 1),
        ):
            warnings.simplefilter("ignore", InfrajaxWarning)  # the result lists them
            writes = out is not None and is_first_process()
            if out is not None and writes:
                check_folder(out)
            result = function(**arguments)
            if out is not None and not writes:
                copy.copy(result)  # its deferred batches need every process
            if out is not None and writes:
                result.write(out)
        if is_first_process():
            show(json.dumps(result.to_dict(), allow_nan=False) if as_json else result.summary())
        if out is not None and writes:
            print(f"\nReport: {out / 'report.html'}", file=sys.stderr)
        if not result.converged:
            raise SolverError("The solver did not converge. The warnings say what to try.")


def _register(app: typer.Typer, name: str, invoke: Any, function: Any, shared: Any) -> None:
    """Make `invoke` a command with the function's options and help, and the `shared` options."""
    shared = [option.replace(kind=option.KEYWORD_ONLY) for option in shared]
    parameters = [*inspect.signature(function).parameters.values(), *shared]
    invoke.__signature__ = inspect.Signature(parameters)
    invoke.__annotations__ = {option.name: option.annotation for option in parameters}
    app.command(name, help=inspect.getdoc(function))(invoke)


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

        _register(app, name or function.__name__, invoke, function, (*on_output, *on_reading))
        return function

    return register


def _parameter(field: dataclasses.Field, flag: Flag) -> inspect.Parameter:
    name, kind = flag.name or field.name, flag.kind or field.type
    absent = field.default if flag.absent is AS_IN_PYTHON else flag.absent
    switch = f"--{name.replace('_', '-')}" if absent is False else None  # it needs no --no-
    spellings = filter(None, [flag.spelling or switch])
    help = flag.help + " Repeatable." * (kind == list[str] | None)
    declare: Any = typer.Argument if flag.positional else typer.Option
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if absent in (..., dataclasses.MISSING) else absent,
        annotation=Annotated[kind, declare(*spellings, metavar=flag.metavar, help=help)],
    )


def _caller(function: str, options: type) -> Any:
    """Wrap a public function, such as "transport.appraise", so that it takes command-line flags."""
    package, _, name = function.rpartition(".")
    flags = {
        field: field.metadata["flag"] for field in dataclasses.fields(options) if field.metadata
    }

    def call(**typed: Any) -> Any:
        given = {}
        for field, flag in flags.items():
            value = typed[flag.name or field.name]
            if value is not None:  # otherwise Python's default holds
                given[field.name] = flag.parse(value) if flag.parse else value
        return getattr(importlib.import_module(f"infrajax.{package}"), name)(**given)

    call.__module__, call.__name__, call.__doc__ = package, name, options.__doc__
    call.__signature__ = inspect.Signature([_parameter(*each) for each in flags.items()])  # type: ignore[attr-defined]
    return call


def result_command(
    app: typer.Typer, function: str, options: type, *, reads_files: bool = True
) -> None:
    """Register a public function that gives a `Result`, with the flags of its options."""
    command(app, reads_files=reads_files)(_caller(function, options))


def case_command(app: typer.Typer, name: str, function: str, options: type, folder: str) -> None:
    """Register a public function that writes a case into the folder of its option `folder`."""
    call = _caller(function, options)
    on_reading = list(inspect.signature(_reading_options).parameters.values()) * (name != "init")

    def invoke(as_json: bool, **arguments: Any) -> None:
        with plain_failures(), warnings.catch_warnings():
            from infrajax.data import reading

            warnings.simplefilter("ignore", InfrajaxWarning)  # the summary lists them
            with reading(**{option.name: arguments.pop(option.name) for option in on_reading}):
                case = call(**arguments)
            advice = case.summary(), case.next_step(arguments[folder])
            show(json.dumps(case.to_dict(), allow_nan=False) if as_json else "\n\n".join(advice))

    shared = inspect.signature(_run).parameters["as_json"], *on_reading
    _register(app, name, invoke, call, shared)
