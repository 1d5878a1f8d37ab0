"""Weibull costs and permanent subsidies, through both stages."""

import numpy as np
import pytest

from infrajax import innovation


def test_weibull_costs_are_recovered(simulate_panel, options, truth):
    result = innovation.fit(
        simulate_panel(0, cost_shape=1.5), **options, parameters={"cost_shape": 1.5}
    )
    for industry in result.industries:
        for cost in ("start_up_cost", "maintenance_cost"):
            row = result.tidy().loc[f"{cost}[{industry}]"]
            assert abs(row["estimate"] - truth[cost]) < 3 * row["se"] < truth[cost]
    shares = result.model_fit()
    np.testing.assert_allclose(shares["model"], shares["data"], atol=0.015)


def test_a_permanent_subsidy_is_worth_more_than_one_year_of_it(fitted):
    lasting, once = (innovation.subsidies(fitted, permanent=lasts) for lasts in (True, False))
    table = lasting.comparison()
    assert table["rate"].to_numpy() == pytest.approx(once.comparison()["rate"].to_numpy())
    assert (table["value"] > 5 * once.comparison()["value"]).all()
    assert table["value_per_dollar"].between(0, 1).all()
    assert (lasting.se.filter(like="_value") > 0).all()
    assert "permanent" in lasting.to_html()
