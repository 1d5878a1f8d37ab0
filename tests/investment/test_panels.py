import numpy as np
import pandas as pd
import pytest

from infrajax import investment
from infrajax.errors import DataWarning, InputError

pytestmark = pytest.mark.optimised


@pytest.mark.slow
def test_the_bootstrap_gives_the_error_of_a_mean_over_firms(panel):
    found = investment.panel_moments(panel, trim=False)
    firms = (panel["profit"] / panel["sales"]).groupby(panel["id"]).mean()
    assert found.se["mean_profit_share"] == pytest.approx(firms.sem(), rel=0.07)
    assert found.histories == 3600 and found.dropped.empty
    with pytest.warns(match="only 9 clusters"):
        clustered = investment.panel_moments(panel, trim=False, cluster="type")
    assert clustered.se["mean_profit_share"] > 10 * firms.sem()


def test_every_row_is_used_or_accounted_for(panel):
    messy = panel.copy()
    messy.loc[0, "capital"], messy.loc[3, "sales"], messy.loc[6, "profit"] = 0, -1, np.nan
    messy.loc[9, "investment"] = 300 * messy.loc[9, "capital"]
    with pytest.warns(DataWarning, match="zero or negative 'capital'"):
        found = investment.panel_moments(messy.sample(frac=1, random_state=0))
    reasons = found.dropped.set_index("row")["reason"]
    assert found.n_obs + len(reasons) == len(panel)
    assert reasons[0] == "'capital' is zero or negative"
    assert reasons[3] == "'sales' is zero or negative"
    assert reasons[6] == "'profit' is missing"
    assert reasons[1] == "not in three consecutive usable years"
    assert reasons[[9, 10, 11]].str.startswith("trimmed: investment_rate is outside").all()
    clean = investment.panel_moments(panel.drop(index=reasons.index), trim=False)
    np.testing.assert_allclose(found.params, clean.params, rtol=1e-10)


def test_a_longer_panel_gives_every_run_of_three_years(panel):
    longer = pd.concat([panel, panel[panel["year"] == 2003].assign(year=2005)], ignore_index=True)
    longer.loc[len(panel) : len(panel) + 99, "year"] = 2004
    found = investment.panel_moments(longer, trim=False)
    assert (found.histories, len(found.dropped)) == (3700, 3500)


@pytest.mark.slow
def test_extra_moments_use_the_same_definitions(panel):
    extra = {
        "skew": lambda firms: firms.skewness(firms.investment_rate),
        "serial": lambda firms: firms.serial_correlation(firms.sales_growth),
    }
    found = investment.panel_moments(panel, extra=extra).params
    np.testing.assert_allclose(
        found[list(extra)], found[["skew_investment_rate", "serial_sales_growth"]]
    )
    with pytest.raises(InputError, match="Return one number"):
        investment.panel_moments(panel, extra={"rate": lambda firms: firms.investment_rate})


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda x: x[x["year"] < 2003], {}, "three consecutive usable years"),
        (lambda x: x.assign(year=2 * x["year"] - 2000), {}, "three consecutive usable years"),
        (lambda x: x.assign(capital=0.0), {}, "'capital' is zero or negative in every row"),
        (lambda x: x.assign(sales=-x["sales"]), {}, "'sales' is zero or negative in every row"),
        (lambda x: x.assign(profit=1e3 * x["profit"]), {}, "Trimming removes every firm"),
        (lambda x: x.assign(investment=0.0), {}, "cannot be computed"),
        (lambda x: x, {"sales": "sale"}, "Did you mean 'sales'"),
        (lambda x: x, {"trim": {"sales_grwth": (0, 1)}}, "Did you mean 'sales_growth'"),
        (lambda x: x, {"trim": {"sales_growth": (1, 0)}}, "a low and a higher number"),
        (lambda x: x, {"trim": {"investment_rate": (0, 1)}}, "each side of zero"),
    ],
)
def test_unusable_panels_are_refused(panel, spoil, options, message):
    with pytest.raises(InputError, match=message):
        investment.panel_moments(spoil(panel), **options)


@pytest.mark.slow
def test_saved_moments_read_back(panel, cli_json, tmp_path):
    path = tmp_path / "firms.csv"
    panel.rename(columns=str.upper).to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-16"
    )
    cli_json("investment", "describe", path, "--trim", "sales_growth=-1:", "--out", tmp_path)
    expected = investment.panel_moments(panel, trim={"sales_growth": (-1, None)})
    found = investment.read_moments(
        tmp_path / "moments.csv", covariance=tmp_path / "covariance.csv"
    )
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-9)
    np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-6)


def test_a_table_of_moments_is_checked():
    table = investment.published_moments().table.reset_index()
    with pytest.raises(InputError, match="weight matrix would be singular"):
        investment.read_moments(table.assign(se=table["se"].round(3)))
    with pytest.raises(InputError, match="listed twice"):
        investment.read_moments(pd.concat([table, table[:1]], ignore_index=True))
