"""From a table of regions to elasticities, verdicts and gains."""

from infrajax.allocation.inputs.reading import read_inputs
from infrajax.allocation.inputs.sample import draw_sample
from infrajax.allocation.inputs.settings import check_fit, parameter
from infrajax.allocation.results.fit import Allocation, label
from infrajax.allocation.solving.estimation import estimate
from infrajax.options import takes
from infrajax.options.allocation import Fit
from infrajax.runtime.precision import computation


@takes(Fit)
def fit(options: Fit) -> Allocation:
    """Does each region have too much infrastructure, or too little? (Shi and Huang, 2014.)

    `data` has a row for each region and year, and `id` to `price` name its columns, in levels and
    constant prices. Errors are clustered by region, and analytic unless there is a `bootstrap`.
    """
    options = check_fit(options)
    with computation(options.precision):
        inputs = read_inputs(options, parameter(options, "price"))
        data = draw_sample(inputs, options)
        return label(inputs, data, estimate(data, options), options)
