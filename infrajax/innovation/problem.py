"""The model as a pure function of its parameters."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from infrajax.errors import InputError, check_name, listing
from infrajax.estimation.problem import Problem
from infrajax.innovation.inputs.published import INDUSTRIES
from infrajax.innovation.inputs.reading import read_sample
from infrajax.innovation.inputs.settings import checked
from infrajax.innovation.load import open_subject
from infrajax.innovation.results.fit import InnovationFit
from infrajax.innovation.solving.problem import build_problem
from infrajax.innovation.solving.stages import starting_cases
from infrajax.options import takes
from infrajax.options.innovation import FitOptions, ProblemOptions
from infrajax.runtime.precision import computation

_WITH_A_SUBJECT = ("data", "industry", "parameters", "costs", "hold_status")


def _is_panel(data: Any) -> bool:
    if isinstance(data, str) and data.strip().lower() in (*INDUSTRIES, "all"):
        return False
    if isinstance(data, str | os.PathLike):
        return Path(data).suffix not in ("", ".infrajax") and not Path(data).is_dir()
    return not isinstance(data, InnovationFit | list | tuple)


@takes(ProblemOptions)
def problem(options: ProblemOptions) -> Problem:
    """The benefits of investing as pure JAX functions of the parameters.

    `data` is a fit, the path of a saved one, or published industries, of which `industry` may pick
    one. Or it is a panel with the options of `fit`, and the parameters are then its starting
    values. Parameters are single numbers with the names of `fit.params`.

    The values are those of `benefits`: the numbers `short_run`, `long_run`, `productivity` and
    `cost_saving`; `state` and `share`, of shape (states,); `outcome`, of shape (kinds,); and each
    in `_money`. Several industries add a first axis, which ends with their mean. The moments, of
    shape (costs,), are the mean scores of the likelihood of the costs.
    """
    with computation():
        if _is_panel(options.data):
            own = FitOptions(**{x.name: getattr(options, x.name) for x in fields(FitOptions)})
            own = checked(own)
            cases = starting_cases(read_sample(own), own)
            return build_problem(cases, options.hold_status, spanning=True)
        others = (x for x in fields(options) if x.name not in _WITH_A_SUBJECT)
        if unused := [x.name for x in others if getattr(options, x.name) != x.default]:
            raise InputError(f"Only a panel takes {listing(unused)}. Leave that out.")
        cases = open_subject(options.data, options.parameters, options.costs)[0]
        if options.industry is not None:
            check_name("industry", str(options.industry), [case.name for case in cases])
            cases = [case for case in cases if case.name == str(options.industry)]
        return build_problem(cases, options.hold_status)
