"""Innovation: the bootstrap, recovery of Weibull costs, and real panels."""

import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import innovation
from infrajax.errors import DataWarning, ModelWarning
from tests.innovation.conftest import (
    fitted,  # noqa: F401
    options,  # noqa: F401
    panel,  # noqa: F401
    simulate_panel,  # noqa: F401
    truth,  # noqa: F401
)


def test_analytic_errors_agree_with_the_bootstrap(fitted, panel, options):
    resampled = innovation.fit(panel, **options, bootstrap=30)
    pd.testing.assert_series_equal(resampled.params, fitted.params)
    assert resampled.draws.shape == (30, len(fitted.cov))
    ratios = (resampled.se / fitted.se).dropna()
    assert ratios.between(0.6, 1.6).all()
    assert ratios.median() == pytest.approx(1, abs=0.1)


def test_exporting_in_chile(reference_data):
    with pytest.warns(DataWarning, match="over 3 times revenue"):
        result = innovation.fit(
            reference_data / "chile_exporters" / "plants.csv",
            id="plant",
            choice="exporter",
            variable_cost="materials",
            capital_points=12,
        )
    table, shares = result.tidy(), result.model_fit()
    assert (result.dropped["reason"].str.contains("capital")).sum() == 170
    assert (table.loc[["effect", "start_up_cost", "maintenance_cost"], "lower"] > 0).all()
    assert result.params["start_up_cost"] > 5 * result.params["maintenance_cost"]
    assert shares["model"].iloc[0] == pytest.approx(shares["data"].iloc[0], abs=0.03)
    assert "Outcomes by year</h2><p>Left out: it needs --outcomes" in result.to_html()


def test_listed_firms_misfit_and_a_coarse_grid_is_named(reference_data):
    path = reference_data / "faults" / "listed_firms_research.csv.gz"
    columns = {"id": "cusip", "revenue": "sales", "materials": "cost", "variable_cost": "cost"}
    with pytest.warns(ModelWarning, match=r"27.8% start in a year, against 1.4% in the data"):
        innovation.fit(path, **columns)
    with pytest.raises(infrajax.SolverError, match="grid may be too coarse") as caught:
        innovation.fit(path, **columns, points=40, capital_points=8)
    assert "shifter" not in str(caught.value)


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
