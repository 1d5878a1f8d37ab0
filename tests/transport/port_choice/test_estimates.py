"""Recovering known parameters, their errors, and saying what is not identified."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.stats import t

from infrajax.errors import InputError
from infrajax.transport.port_choice import simulate_exports
from infrajax.transport.port_choice.solving.quantities import Ratio, Slopes, describe, intervals
from infrajax.transport.port_choice.solving.sandwich import (
    clustered_influence,
    identified_combinations,
)

pytestmark = pytest.mark.slow

ROUTING = ["regular", "expressway", "port_ratio"]


def test_all_five_parameters_are_exact_without_noise(fit):
    parameters = {"regular": 3.1, "expressway": 2.0, "port_ratio": 0.2, "route_elasticity": 40.0}
    data = simulate_exports(parameters=parameters, noise=0, ties=0.3, products=12, price_noise=0)
    result = fit(data)
    assert result.converged and not result.warnings
    np.testing.assert_allclose(result.params, list(data.truth.values()), rtol=1e-6)
    costs = result.costs["estimate"]
    assert (costs["road_cost.regular"], costs["port_elasticity"]) == pytest.approx((3.1 / 40, 8))


def test_noisy_records_give_tight_intervals_around_the_truth(country, full):
    truth = pd.Series(country.truth)
    assert (abs(full.params - truth) < 3 * full.se).all() and (full.se < 0.1 * truth).all()
    assert full.diagnostics["identified"] == "all parameters"


def test_the_estimate_and_sandwich_match_dense_least_squares_with_dummies(country, full):
    flows, ids = full.flows[full.flows["used"]], pd.Index(country.cities["id"])
    city, port = (ids.get_indexer(flows[end]) for end in ("from", "port"))
    date, y = (flows["year"] == 2010).to_numpy(int), np.log(flows["value"].to_numpy())
    groups = [city * 60 + port, city * 2 + date, port * 2 + date]
    dummies = np.hstack([group[:, None] == np.unique(group) for group in groups]).astype(float)
    residual_maker = np.eye(len(y)) - dummies @ np.linalg.pinv(dummies, 1e-10)
    links = country.links
    place = (
        (links["year"] == 2010).to_numpy(int),
        *map(ids.get_indexer, (links["from"], links["to"])),
    )

    def residuals(point):
        weights = np.zeros((2, 60, 60))
        cost = np.where(links["type"] == "regular", *point[:2]) * links["km"] / 100
        np.add.at(weights, place, np.exp(-cost))
        sums = np.linalg.inv(np.eye(60) - weights - weights.mT)[date, city, port]
        return residual_maker @ (y - point[2] * np.log(sums))

    slow = least_squares(residuals, [4, 4, 0.1], "3-point", x_scale="jac", ftol=1e-14, gtol=1e-14)
    np.testing.assert_allclose(full.params[ROUTING], slow.x, rtol=1e-5)
    scores = pd.DataFrame(slow.jac * slow.fun[:, None]).groupby(city).sum()
    plain = np.linalg.norm(scores @ np.linalg.inv(slow.jac.T @ slow.jac), axis=0)
    # The corrections for leverage and for the port effects raise the plain sandwich a little.
    assert ((full.se[ROUTING] > plain) & (full.se[ROUTING] < 1.15 * plain)).all()


def test_the_bootstrap_agrees_with_the_sandwich_and_repeats(country, fit, full, bootstrapped):
    assert bootstrapped.diagnostics["bootstrap_failed"] == 0
    np.testing.assert_allclose(bootstrapped.se, full.se, rtol=0.35)
    limits = bootstrapped.draws[bootstrapped.params.index].quantile([0.05, 0.95]).T
    both = np.hstack([limits, full.confint(0.9)])
    widest = np.stack([both.min(axis=1), both.max(axis=1)], axis=1)
    np.testing.assert_allclose(bootstrapped.confint(0.9), widest, rtol=1e-5)
    first, other = (fit(country, bootstrap=5, seed=seed).draws for seed in (0, 1))
    pd.testing.assert_frame_equal(first, bootstrapped.draws.head(5))
    assert not np.allclose(first["regular"], other["regular"])


def test_new_data_options_and_draws_compile_nothing(country, fit, count_traces):
    fit(country, bootstrap=5)
    data = simulate_exports(absent=0.1, products=12, seed=7)
    fewer = data.exports[data.exports["from"] != "city25"]
    with count_traces() as traces:
        fit(data, exports=fewer, bootstrap=3, starts=2)
        fit(data, cross_section=True, parameters={"port_ratio": 0.1})
    assert traces == []


def test_lasting_ties_bias_the_cross_section_and_not_the_panel(country, fit, full, said):
    truth = country.truth["regular"] * country.truth["port_ratio"]
    biased = fit(cross_section=True)
    assert biased.identified.loc["distance_effect.regular", "lower"] > 1.3 * truth
    assert said(biased, "ModelWarning", "biased upward") and not said(full, "biased")


def test_one_date_is_a_cross_section_that_is_right_without_ties(fit, said):
    data = simulate_exports(noise=0)
    links, exports = (t[t["year"] == 2010].drop(columns="year") for t in (data.links, data.exports))
    result = fit(replace(data, cities=None, links=links, exports=exports), reduced_form=True)
    np.testing.assert_allclose(result.params, [4.68, 3.78, 0.057], rtol=1e-6)
    assert said(result, "biased upward") and not said(result, "did not change")
    assert "panel" not in result.reduced_form.index and "Over time" not in result.to_html()


def test_without_prices_the_route_elasticity_is_given_and_said_to_be(fit, said):
    for parameters, theta in (({}, 111.5), ({"route_elasticity": 60}, 60)):
        result = fit(parameters=parameters)
        assert list(result.params.index) == ROUTING and said(result, "given", f"{theta:g}")
        row = result.costs.loc["route_elasticity"]
        assert (row["estimate"], row["se"], row["source"]) == (theta, 0, "given")
        cost = result.appraisal_values["road_cost.regular"]
        assert cost == pytest.approx(result.params["regular"] / theta)


@pytest.fixture(scope="module")
def deterministic():
    parameters = {"regular": 3000, "expressway": 2400, "port_ratio": 1e-4, "route_elasticity": 6e4}
    return simulate_exports(
        parameters=parameters, noise=0.002, products=12, price_noise=0.01, seed=1
    )


def test_deterministic_routes_identify_only_products(fit, deterministic, said):
    result = fit(deterministic, prices=False)
    assert result.converged and result.diagnostics["identified"] == "products only"
    assert said(result, "IdentificationWarning", "port_ratio × regular = 0.3")
    assert not np.isfinite(result.confint().loc["regular", "upper"])
    np.testing.assert_allclose(result.identified["estimate"], [0.3, 0.24, 0.8], rtol=0.01)
    assert result.summary().index("What the data identify") < result.summary().index("Parameters")


def test_prices_or_an_assumed_ratio_still_give_costs_there(fit, deterministic):
    costs = fit(deterministic).appraisal_values
    assert (costs["road_cost.regular"], costs["port_elasticity"]) == pytest.approx((0.05, 6), 0.05)
    held = fit(deterministic, prices=False, parameters={"port_ratio": 0.005})
    np.testing.assert_allclose(held.params, [60, 48, 0.005], rtol=0.02)
    assert held.se["port_ratio"] == 0


def test_a_type_that_no_route_uses_has_no_estimate(country, fit, said):
    links = country.links.copy()
    links.loc[links["type"] == "expressway", "km"] *= 1000
    second_road = links[(links["type"] == "regular") & (links["year"] == 2010)].index[::3]
    links.loc[second_road, "km"] *= 0.7
    result = fit(simulate_exports(country.cities, links, noise=0.002))
    assert result.converged and np.isnan(result.params["expressway"])
    assert result.params["regular"] == pytest.approx(4.68, rel=0.02)
    assert said(result, "IdentificationWarning", "expressway roads cannot be estimated")


def test_exports_that_rise_with_distance_give_no_costs(country, fit, said):
    result = fit(exports=country.exports.assign(value=1 / country.exports["value"]))
    assert result.params.isna().all() and said(result, "do not fall")
    with pytest.raises(InputError, match="does not identify"):
        _ = result.appraisal_values


def test_the_search_stops_where_routing_would_diverge(fit, full, said):
    edge = full.params[["regular", "expressway"]] * full.diagnostics["dispersion"]
    result = fit(simulate_exports(parameters=(0.997 * edge).to_dict(), noise=0))
    assert result.converged and result.diagnostics["dispersion"] == 1
    assert said(result, "BoundWarning", "diverge")


def test_collinear_columns_leave_a_named_combination():
    a, b = np.random.default_rng(0).normal(size=(2, 50))
    regressors = np.stack([a, -2 * a, 1e-12 * b, b], axis=1)
    kept, combinations = identified_combinations(regressors, np.full(4, 7.0), 1e-7)
    assert kept == [0, 3]
    np.testing.assert_allclose(combinations, [[1, -2, 0, 0], [0, 0, 0, 1]])


def test_the_leverage_correction_matches_its_definition():
    generator = np.random.default_rng(0)
    x, residuals, clusters = (
        generator.normal(size=(30, 2)),
        generator.normal(size=30),
        np.arange(30) % 6,
    )
    shares = clustered_influence(x, residuals, clusters, 6).shares
    bread = np.linalg.inv(x.T @ x)
    for cluster in range(6):
        own, errors = x[clusters == cluster], residuals[clusters == cluster]
        values, vectors = np.linalg.eigh(np.eye(5) - own @ bread @ own.T)
        expected = bread @ own.T @ (vectors / np.sqrt(values)) @ vectors.T @ errors
        np.testing.assert_allclose(shares[cluster], expected)


@pytest.mark.parametrize(("denominator", "bounded"), [(0.5, True), (0.15, False)])
def test_fieller_intervals_hold_the_ratios_that_a_t_test_accepts(denominator, bounded):
    values, cov = np.array([2.0, denominator]), np.array([[0.04, 0.01], [0.01, 0.01]])
    table = describe({"ratio": Ratio((0,), (1,))}, Slopes(values, cov, np.full(2, 20.0)))[0]
    lower, upper = intervals(table, 0.95).loc["ratio"]
    assert np.isfinite(upper) == bounded and lower < 2 / denominator < upper
    for limit in (lower, upper)[: 1 + bounded]:
        contrast = np.array([1, -limit])
        statistic = abs(contrast @ values) / np.sqrt(contrast @ cov @ contrast)
        assert statistic == pytest.approx(t.ppf(0.975, 20))
