"""`infrajax demo`."""

import importlib
from typing import TYPE_CHECKING, Annotated

import typer

from infrajax import _MODELS
from infrajax.errors import check_name
from infrajax.options import PRECISION

if TYPE_CHECKING:
    from infrajax.estimation import Result


def demo(
    model: Annotated[str, typer.Argument(help=f"One of {', '.join(_MODELS)}.")] = "transport",
    precision: Annotated[int, typer.Option(metavar="64|32", help="Bits per number.")] = PRECISION,
) -> "Result":
    """Run a model on packaged or simulated data. By default, appraise four US road projects."""
    check_name("model", model, _MODELS)
    return importlib.import_module(f"infrajax.{model}.demo").run(precision)
