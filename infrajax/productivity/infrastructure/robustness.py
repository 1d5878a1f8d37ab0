"""`productivity.robustness`: the four models under the twelve variants of Table A5."""

from infrajax.options import takes
from infrajax.options.productivity import RobustnessOptions
from infrajax.productivity.infrastructure.inputs.reading import read_tables
from infrajax.productivity.infrastructure.inputs.settings import plan_variants
from infrajax.productivity.infrastructure.results.robustness import Robustness, label_robustness
from infrajax.productivity.infrastructure.solving.variants import Comparison
from infrajax.runtime.precision import computation


@takes(RobustnessOptions, rest="options")
def robustness(options: RobustnessOptions) -> Robustness:
    """Estimate the average rate of return of each model under each variant of Table A5.

    The tables and options are those of `returns`, and set the benchmark, which is variant 1 and
    always runs. `spillovers` says which kind the models with spillovers have. `variants=[1]`
    compares just the four models.
    """
    base, variants = plan_variants(options)
    with computation(options.precision):
        whole, regions = read_tables(base)
        return label_robustness(whole, base, Comparison(whole, regions, variants))
