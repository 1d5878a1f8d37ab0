"""What a year of investment is worth."""

from functools import partial

from infrajax.errors import ModelWarning
from infrajax.innovation.inputs.layout import AVERAGE, labelled, within
from infrajax.innovation.load import open_subject
from infrajax.innovation.model.headline import investment_benefits
from infrajax.innovation.results.benefits import Benefits
from infrajax.innovation.results.tables import across_firms, benefit_entries
from infrajax.innovation.solving.measuring import measure
from infrajax.messages import warn
from infrajax.options import takes
from infrajax.options.innovation import BenefitOptions
from infrajax.runtime.precision import computation


@takes(BenefitOptions)
def benefits(options: BenefitOptions) -> Benefits:
    """What a year of investment adds to revenue and to firm value, and what each outcome is worth.

    `subject` is the result of `fit`, the path of a saved one, or published industries: a name, a
    list of names, or "all". `hold_status` leaves out the saving on next year's cost, as the
    paper's tables do. `parameters` override the subject's, by name. `costs` is as in `fit`, and a
    fit that is still in memory brings its own.
    """
    with computation(options.precision):
        cases, cov, record = open_subject(options.subject, options.parameters, options.costs)
        layout, industries = cases[0].layout, tuple(case.name for case in cases)
        headline = partial(investment_benefits, hold_status=options.hold_status)
        params, cov, gains = measure(cases, cov, headline, benefit_entries(layout), AVERAGE)
        for name in industries:
            if params[labelled("long_run", name, industries)] <= 0:
                warn(
                    ModelWarning,
                    f"Investing{within(name, industries)} adds nothing to firm value, so the "
                    "shares of the benefit have no meaning. Check the effects.",
                )
        spread, profile = across_firms(cases, gains)
        record["settings"] |= {"hold_status": options.hold_status, "precision": options.precision}
        return Benefits(
            params=params,
            cov=cov,
            industries=industries,
            states=tuple(layout.states),
            outcomes=layout.outcomes,
            spread=spread,
            profile=profile,
            **record,
        )
