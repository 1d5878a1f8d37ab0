"""`productivity.fit`: a production function from a panel of firms."""

from infrajax.options import takes
from infrajax.productivity.inputs.plausibility import (
    warn_if_investment_is_input,
    warn_if_undeflated,
    warn_of_year_shocks,
)
from infrajax.productivity.inputs.reading import read_sample
from infrajax.productivity.inputs.settings import DYNAMIC, Specification
from infrajax.productivity.results.fit import ProductionFunction, label_fit
from infrajax.productivity.solving.groups import estimate_groups
from infrajax.runtime.precision import computation


@takes(Specification, rest="options")
def fit(spec: Specification) -> ProductionFunction:
    """Estimate a production function, and each firm's productivity, from columns in logs.

    `technology(parameters, inputs)` replaces Cobb-Douglas, for the method "acf". It gets a dict of
    the log inputs by column, and returns log output less productivity. Declare its parameters in
    `parameters`, with their starting values.
    """
    with computation(spec.precision):
        sample = read_sample(spec)
        if spec.method != DYNAMIC:  # which always has year effects
            warn_if_undeflated(sample, spec)
            warn_of_year_shocks(sample, spec)
        warn_if_investment_is_input(sample, spec)
        groups = estimate_groups(sample, spec, surface=True)
        return label_fit(sample, spec, groups)
