"""Reading a case at the parameters that `calibrate` or `ports` estimated."""

from infrajax.errors import InputError, listing
from infrajax.estimation.primitives import require_again
from infrajax.messages import note
from infrajax.options.transport import AppraiseOptions, ProblemOptions
from infrajax.transport.calibration.results.calibrate import Calibration
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.factors import with_factors
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.port_choice import PortEstimate
from infrajax.transport.solving.priors import open_estimate


def read_with_estimate(
    options: AppraiseOptions | ProblemOptions, padded: bool = False
) -> tuple[Case, Calibration | PortEstimate | None]:
    if options.estimate is None:
        return read_case(options, padded=padded), None
    estimate = open_estimate(options.estimate)
    values = estimate.appraisal_values.to_dict()
    if not isinstance(estimate, Calibration):
        return read_case(options, values, padded=padded), estimate
    for role in ("delay", "link_cost"):
        if getattr(options, role) is None:
            require_again(role, estimate.settings)
    # A target of the case sets its own parameter again.
    values = {name: x for name, x in values.items() if name in estimate.identification.index}
    case = read_case(options, values, padded=padded, source="calibrated to evidence")
    if estimate.settings["costs"] != case.settings.costs:
        raise InputError(
            f"The estimate was made with costs = '{estimate.settings['costs']}', and this case has "
            f"'{case.settings.costs}'. Calibrate the case as it is."
        )
    errors = estimate.identification["relative_error"]
    if len(unknown := errors.index[errors.isna()]):
        note(f"The evidence cannot identify {listing(unknown)}, whose errors are left out here.")
    return with_factors(case, estimate.factors), estimate
