"""A user's distribution of R&D costs, estimated."""

import numpy as np
import pytest

import infrajax
from infrajax import innovation
from infrajax.errors import InputError
from tests.innovation.test_own_costs import lognormal


@pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
def test_its_parameter_is_recovered_and_its_fit_is_saved_without_it(tmp_path):
    truth = {"effect": 0.03, "start_up_cost": 3.0, "maintenance_cost": 0.4, "sd": 1.4}
    panel = innovation.simulate(3000, 6, parameters=truth, costs=lognormal)
    options = {
        "outcomes": ["invention", "utility"],
        "age": "age",
        "points": 30,
        "capital_points": 5,
    }
    fit = innovation.fit(panel, costs=lognormal, parameters={"sd": 0.8}, **options)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3 * fit.se[name] < value
    mean = fit.params["start_up_cost"] * np.exp(fit.params["sd"] ** 2 / 2)
    expected = mean * fit.firms["log_capital"].mean()
    assert fit.mean_costs()["mean"].iloc[0] == pytest.approx(expected, 1e-6)

    fit.save(tmp_path / "fit")
    assert infrajax.load(tmp_path / "fit").settings["costs"] == "the user's lognormal"
    with pytest.raises(InputError, match="give the same function again"):
        innovation.benefits(tmp_path / "fit")
    again = innovation.benefits(tmp_path / "fit", costs=lognormal)
    assert again.tidy().equals(innovation.benefits(fit).tidy())
