"""`infrajax innovation`."""

from dataclasses import make_dataclass
from functools import partial
from typing import Any

import infrajax
from infrajax.cli.common import new_app, result_command
from infrajax.errors import InputError
from infrajax.options import names
from infrajax.options.innovation import (
    BenefitOptions,
    ContinuousOptions,
    FitOptions,
    SubsidyOptions,
)

app = new_app("What are R&D, patents and R&D subsidies worth?")
_PUBLISHED = "Use the paper's estimates: pharmaceutical, equipment, electronics, machinery or all."


def _with_published(options: type) -> type:
    """On the command line, `subject` is either a folder or --published."""
    flag = "published", Any, names(_PUBLISHED, metavar="INDUSTRY", absent=None)
    described = {"__doc__": options.__doc__}
    return make_dataclass("Typed", [flag], bases=(options,), namespace=described, frozen=True)


def _value(verb: str, subject: Any = None, published: Any = None, **options: Any) -> Any:
    if (subject is None) == (published is None):
        raise InputError(
            "Give either the folder that `infrajax innovation fit --out` wrote, or "
            "--published INDUSTRY."
        )
    return getattr(infrajax.innovation, verb)(subject or published, **options)


_VERBS = {"benefits": BenefitOptions, "subsidies": SubsidyOptions, "continuous": ContinuousOptions}
benefits, subsidies, continuous = (partial(_value, verb) for verb in _VERBS)
result_command(app, "innovation.fit", FitOptions)
for _verb, _options in _VERBS.items():
    result_command(app, f"cli.innovation.{_verb}", _with_published(_options), reads_files=False)
