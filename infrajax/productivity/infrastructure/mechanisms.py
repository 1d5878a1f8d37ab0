"""`productivity.mechanisms`: who gains from infrastructure, who leaves, and who grows."""

from infrajax.errors import InputError
from infrajax.options import takes
from infrajax.options.productivity import MechanismOptions
from infrajax.productivity.infrastructure.inputs.traits import firm_variables, read_traits
from infrajax.productivity.infrastructure.results.mechanisms import Mechanisms, label_mechanisms
from infrajax.productivity.infrastructure.results.returns import Returns
from infrajax.productivity.infrastructure.solving.regressions import regress_mechanisms
from infrajax.productivity.inputs.settings import as_names
from infrajax.runtime.precision import computation


@takes(MechanismOptions)
def mechanisms(options: MechanismOptions) -> Mechanisms:
    """Relate a result's elasticities to firms' traits, and infrastructure to exit and growth.

    `traits` are numeric or yes/no columns of `firms`, which is matched to the result by id and
    year. As in the paper, productivity is the Solow residual, and a firm exits if it is absent the
    next year. It is low or high against the median of its industry and year.
    """
    result, names = options.result, as_names(options.traits)
    if not isinstance(result, Returns):
        raise InputError("Mechanisms start from the result of 'returns'. Give that.")
    with computation():
        rows = firm_variables(result.firms)
        traits = read_traits(rows, options.firms, names, result.settings) if names else None
        regressions, skipped = regress_mechanisms(rows, traits)
        return label_mechanisms(regressions, skipped, rows, result)
