"""`productivity.returns`: the rate of return to infrastructure, from firms and their regions."""

from typing import Any

from infrajax.options import takes
from infrajax.productivity.infrastructure.inputs.reading import join, read_tables
from infrajax.productivity.infrastructure.inputs.settings import Settings
from infrajax.productivity.infrastructure.model.parameters import Parameters, ReturnModel
from infrajax.productivity.infrastructure.results.returns import Returns, label_returns
from infrajax.productivity.infrastructure.solving.aggregation import aggregate
from infrajax.productivity.infrastructure.solving.industries import estimate_industries
from infrajax.runtime.precision import computation


@takes(Settings, rest="options")
def returns(options: Settings) -> Returns:
    """Estimate the rate of return to infrastructure, year by year (Wu, Feng and Wang, 2021).

    `firms` has the columns `id`, `year`, `region`, and the logs `output`, `capital`, `labour` and
    `materials`. `regions` has `region`, `year`, and the levels `infrastructure`, `gdp` and
    `employment`. Give another name as an option: `output="log_sales"`. `parameters` may set
    `markup`, `labour_share`, `depreciation` (0.1) and `top_share` (0.01). `technology` is as in
    `fit`, and gets the inputs `labour`, `capital` and `materials`.
    """
    with computation(options.precision):
        whole, regions = read_tables(options)
        sample = join(whole, regions)
        found = aggregate(estimate_industries(sample, options), regions)
        return label_returns(whole, regions, sample, found)


@takes(Settings)
def load_model(options: Settings) -> tuple[ReturnModel, dict[Any, Parameters]]:
    """The arguments of `rate_of_return`: the arrays, and each industry's estimated parameters.

    It takes the tables and options of `returns`, and estimates the model; `problem` does not. A
    `technology` enters by its tangent at the estimates.
    """
    with computation(options.precision):
        whole, regions = read_tables(options)
        found = aggregate(estimate_industries(join(whole, regions), options), regions)
    model = ReturnModel({key: one.arrays for key, one in found.industries.items()}, found.ratios)
    return model, {key: one.parameters for key, one in found.industries.items()}
