"""The model as a pure function of its parameters."""

from dataclasses import replace

from infrajax.estimation.problem import Problem
from infrajax.investment.fit import data_moments
from infrajax.investment.inputs.plan import plan_fit
from infrajax.investment.inputs.settings import refuse_unused
from infrajax.investment.losses import benchmark_costs, chosen_estimates
from infrajax.investment.model.histories import MOMENTS, RESIDUAL_VARIANCE
from infrajax.investment.model.parameters import COSTS, NAMES
from infrajax.investment.results.fit import Fit
from infrajax.investment.solving.problem import build_problem
from infrajax.investment.solving.scenarios import Uncertain, check_benchmark
from infrajax.options import takes
from infrajax.options.investment import ProblemOptions
from infrajax.runtime.precision import computation

_WITH_A_FIT = ("data", "parameters", "adjustment_cost", "resolution", "benchmark")


def _as_fitted(fit: Fit, options: ProblemOptions) -> tuple[ProblemOptions, Uncertain]:
    """Options that pose a fit's problem again from what it saved, and its benchmark."""
    own = chosen_estimates(fit, options.parameters, options.adjustment_cost)
    reads = NAMES if own.cost is None else own.cost.reads
    known = set(fit.fit.index) & {*MOMENTS, RESIDUAL_VARIANCE}
    costs = fit.losses.by_cost.iloc[-1]
    values = costs.filter([*COSTS, *fit.parameters]).dropna().to_dict()
    again = ProblemOptions(
        fit.data,
        parameters={x: y for x, y in own.values.items() if x != "quadratic_cost" or x in reads},
        adjustment_cost=own.cost and own.cost.function,
        drop=[name for name in fit.data.params.index if name not in known],
        resolution=options.resolution or fit.resolution,
        seed=fit.seed or 0,
        **{name: fit.settings[name] for name in ("plants", "simulation_ratio")},
    )
    return again, Uncertain("", values, cost=own.cost if len(values) > len(COSTS) else None)


@takes(ProblemOptions)
def problem(options: ProblemOptions) -> Problem:
    """The output loss and the moments as pure JAX functions of the parameters.

    `data` is a `Fit`, or is as in `fit`, whose starting values the parameters then are. With no
    data they are the published estimates and moments. σ is a parameter like the rest, never tied.

    The values, each one number, are the shares `output_lost`, `capital_lost` and `output_gain`,
    and the log differences of `losses`. The gains are from the costs of `benchmark`. The moments,
    of shape (matched moments,), are the model's less the data's.
    """
    with computation():
        fit, benchmark = options.data, None
        if isinstance(fit, Fit):
            others = [name for name in vars(options) if name not in _WITH_A_FIT]
            refuse_unused(options, others, "A fit brings its own moments")
            changed = any(getattr(options, name) is not None for name in _WITH_A_FIT[1:])
            if fit._source and fit._source.problem and not changed:
                return fit._source.problem()
            chosen, (options, benchmark) = options.benchmark, _as_fitted(fit, options)
            options = replace(options, benchmark=chosen)
        elif fit is None and not options.published:
            options = replace(options, published=True, shock=options.shock or "estimated")
        if benchmark is None or options.benchmark is not None:
            benchmark = benchmark_costs("us" if options.benchmark is None else options.benchmark)
        plan = plan_fit(data_moments(options), options, searching=False)
        check_benchmark(plan.cost, benchmark)
        return build_problem(plan, plan.values, benchmark)
