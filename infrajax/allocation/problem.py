"""The model as a pure function of its parameters."""

from dataclasses import fields

from infrajax.allocation.inputs.reading import read_inputs
from infrajax.allocation.inputs.sample import draw_sample
from infrajax.allocation.inputs.settings import check_fit, parameter
from infrajax.allocation.results.fit import Allocation
from infrajax.allocation.solving.estimation import unfitted
from infrajax.allocation.solving.problem import build_problem
from infrajax.estimation.problem import Problem
from infrajax.options import takes
from infrajax.options.allocation import Fit
from infrajax.runtime.precision import computation


@takes(Fit)
def problem(options: Fit) -> Problem:
    """Efficiency and the gains from reallocation, as pure JAX functions of the parameters.

    `data` is a fit, or a table with the options of `fit`; both elasticities then start at 0.25.
    The parameters are single numbers: those of `fit.params`, and the depreciation rates and the
    price where they apply. Varying elasticities keep the fit's curves, which `public` and `private`
    shift up or down.

    The values are the two elasticities, `efficiency` and `gain` of shape (regions, years), and
    `national_gain` of shape (years,). A cell without data is NaN, and so is every gain unless
    both elasticities are positive. The moments, of shape (estimates,), are the estimator's normal
    equations.
    """
    if isinstance(options.data, Allocation):
        given = (x.name for x in fields(options)[1:] if getattr(options, x.name) is not x.default)
        return options.data._problem(given)
    options = check_fit(options)
    with computation():
        inputs = read_inputs(options, parameter(options, "price"))
        return build_problem(inputs, draw_sample(inputs, options), options, unfitted(options))
