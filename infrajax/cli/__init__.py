"""The `infrajax` command. Modules here import JAX and pandas only once a command runs."""

import gc
from typing import Annotated

import typer

import infrajax
from infrajax.cli import allocation, innovation, investment, productivity, transport
from infrajax.cli.common import command, new_app
from infrajax.cli.demo import demo
from infrajax.cli.doctor import doctor
from infrajax.cli.interrupts import clean_interrupts

app = new_app("What is an investment worth? Five structural models on one JAX engine.")
for _model in (transport, productivity, allocation, investment, innovation):
    app.add_typer(_model.app, name=_model.__name__.rpartition(".")[2])
command(app, reads_files=False)(demo)
app.command()(doctor)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"infrajax {infrajax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports and tracing create millions of long-lived objects, which the collector need not scan.
    gc.set_threshold(100_000, 20, 20)
    with clean_interrupts():
        try:
            app(prog_name="infrajax")
        finally:
            gc.freeze()
