import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.transport.inputs.settings import read_settings
from infrajax.transport.solving.priors import read_uncertainty

pytestmark = pytest.mark.slow


def covariance(**variances):
    return pd.DataFrame(np.diag(list(variances.values())), list(variances), list(variances))


def test_the_papers_draws_keep_expressways_cheaper_and_match_their_covariance():
    prior = read_uncertainty("paper", None, read_settings(None).values, (), ())
    draws = prior.draw(20_000, np.random.default_rng(0))
    assert (draws["road_cost.expressway"] < draws["road_cost.regular"]).all()
    close = ["road_cost.regular", "road_cost.expressway", "route_elasticity", "weight_elasticity"]
    np.testing.assert_allclose(
        draws[close].std(), np.sqrt(np.diag(prior.cov.loc[close, close])), rtol=0.04
    )


def test_a_bad_covariance_is_refused(closed_case):
    names = ["substitution", "land_share"]
    with pytest.raises(InputError, match="not positive semidefinite.*substitution and land_share"):
        transport.appraise(
            **closed_case, covariance=pd.DataFrame([[1, 0.5], [0.5, 0.01]], names, names)
        )
    with pytest.raises(InputError, match="Did you mean 'substitution'"):
        transport.appraise(**closed_case, covariance=covariance(substitutoin=1.0))
