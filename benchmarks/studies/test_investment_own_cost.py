"""A user's adjustment cost, estimated."""

import numpy as np
import pytest

import infrajax
from infrajax import investment
from infrajax.errors import InputError
from tests.investment.test_own_cost import ECONOMY, ONE_TYPE, cubic

pytestmark = pytest.mark.optimised


@pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
def test_its_parameter_is_recovered_and_its_fit_is_saved_without_it(tmp_path):
    known = investment.published_parameters().to_dict() | ECONOMY
    options = {"resolution": ONE_TYPE, "adjustment_cost": cubic}
    panel = investment.simulate(20_000, parameters=known | {"cubic": 0.2}, **options)
    options |= {"starts": 1, "bootstrap": 200, "drop": ["mean_profit_share"], "simulation_ratio": 3}
    fit = investment.fit(panel, parameters=known | {"cubic": 0.05}, **options)
    assert abs(fit.params["cubic"] - 0.2) < 3 * fit.se["cubic"] < 0.15
    assert investment.losses(fit).params.equals(fit.losses.params)

    rise = fit.profile("cubic", fit.params["cubic"] + fit.se["cubic"] * np.array([-1, 1])).table
    assert rise["rise"].mean() == pytest.approx(1, rel=0.2)
    lower, upper = fit.confint(0.999, method="robust").loc["cubic"]
    assert 0 < lower < 0.2 < upper < 0.5
    shares = fit.informativeness(lambda p: p["cubic"] * p["quadratic_cost"]).table
    np.testing.assert_allclose(shares["sensitivity"], fit.scaled_sensitivity.loc["cubic"], 0.2)

    fit.save(tmp_path / "fit")
    loaded = infrajax.load(tmp_path / "fit")
    assert loaded.settings["adjustment_cost"] == "the user's cubic"
    for call in (investment.losses, investment.problem):
        with pytest.raises(InputError, match="give the same function again"):
            call(loaded)
    again = investment.problem(loaded, adjustment_cost=cubic)
    assert again.parameters == investment.problem(fit).parameters
