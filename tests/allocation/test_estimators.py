"""Each estimator against a slow version with explicit dummies."""

import itertools
import json

import jax
import numpy as np
import pandas as pd
import pyfixest
import pytest
from scipy.optimize import least_squares

from infrajax.allocation.model.regression import absorb, regress

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
EFFECTS = {"none": [], "year": ["year"], "both": ["year", "id"]}
CAPITAL, SPILLOVERS = ["public", "private"], ["public_spillover", "private_spillover"]


def linear_terms(table, effects):
    dummies = [pd.get_dummies(table[name], drop_first=True) for name in EFFECTS[effects]]
    return np.hstack([table[SPILLOVERS], *dummies]).astype(float)


def three_steps(table, controls, effects, bandwidth, at, weights=1.0, local_linear=False):
    """Li and Racine's steps, as the paper describes them."""
    x = np.column_stack([np.ones(len(table)), table[CAPITAL + controls]])
    z, y, terms = table["ratio"].to_numpy(), table["gdp"].to_numpy(), linear_terms(table, effects)

    def smoother(points):
        kernel = weights * np.exp(-0.5 * ((points[:, None] - z) / bandwidth) ** 2)
        weighted = kernel[:, None, :] * x.T
        return np.linalg.solve(weighted @ x, weighted)

    if local_linear:
        x = np.hstack([x, x[:, :3] * np.log(z / at)[:, None]])
    residual = np.eye(len(z)) - np.einsum("ip,ipj->ij", x, smoother(z))
    residual *= np.sqrt(weights * np.ones(len(z)))[:, None]
    linear = np.linalg.lstsq(residual @ terms, residual @ y)[0]
    return np.append((smoother(np.array([at])) @ (y - terms @ linear))[0, 1:3], linear[:2])


@pytest.mark.slow
@pytest.mark.parametrize("effects", EFFECTS)
def test_the_direct_estimate_is_pyfixests(comparison, changes, effects):
    absorbed = " | " + " + ".join(EFFECTS[effects]) if EFFECTS[effects] else ""
    formula = "gdp ~ " + " + ".join(CAPITAL + SPILLOVERS) + absorbed
    exact = pyfixest.MapDemeaner(fixef_tol=1e-12)
    theirs = pyfixest.feols(formula, changes, vcov={"CRV1": "id"}, demeaner=exact)
    ours = comparison.fits["cobb-douglas", "direct", effects]
    np.testing.assert_allclose(ours.params, theirs.coef()[ours.params.index], atol=1e-9)
    np.testing.assert_allclose(ours.se, theirs.se()[ours.params.index], rtol=1e-7)
    assert ours.n_obs == len(changes)
    explained = 1 - np.var(theirs.resid()) / np.var(changes["gdp"])
    assert ours.diagnostics["r_squared"] == pytest.approx(explained)


@pytest.mark.slow
@pytest.mark.parametrize("effects", EFFECTS)
def test_cobb_douglas_acf_is_the_two_stages_written_out(comparison, changes, effects):
    def polynomial(prefix, table):
        values = table[[prefix + name for name in (*CAPITAL, "consumption")]].to_numpy().T
        squares = [a * b for a, b in itertools.combinations_with_replacement(values, 2)]
        return np.column_stack([np.ones(len(table)), *values, *squares])

    first = np.hstack([polynomial("", changes), linear_terms(changes, effects)])
    slopes = np.linalg.lstsq(first, changes["gdp"])[0][:10]
    table = changes.dropna()
    last_output, terms = polynomial("last_", table) @ slopes, linear_terms(table, effects)
    y, now, before = (
        table[c].to_numpy() for c in ("gdp", CAPITAL, ["last_public", "last_private"])
    )

    def residuals(elasticities):
        x = np.hstack([np.vander(last_output - before @ elasticities, 3), terms])
        return y - now @ elasticities - x @ np.linalg.lstsq(x, y - now @ elasticities)[0]

    theirs = least_squares(residuals, [0.2, 0.2], "3-point", xtol=1e-14, ftol=1e-15, gtol=1e-15)
    ours = comparison.fits["cobb-douglas", "acf", effects]
    np.testing.assert_allclose(ours.params[CAPITAL], theirs.x, atol=1e-7)
    np.testing.assert_allclose(ours.panel["residual"].dropna().sort_index(), theirs.fun, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize("method", ["direct", "acf"])
def test_varying_coefficients_are_the_three_steps_written_out(comparison, changes, method, effects):
    ours = comparison.fits["varying", method, effects]
    lags = ["last_consumption", "last_public", "last_private"] * (method == "acf")
    table = changes.dropna(subset=lags)
    shared = table, lags, effects, ours.diagnostics["bandwidth"]
    np.testing.assert_allclose(ours.params, three_steps(*shared, table["ratio"].mean()), atol=1e-7)
    point = ours.curve.iloc[25]
    plain, corrected = (three_steps(*shared, point.name, 1.0, tilt)[:2] for tilt in (False, True))
    np.testing.assert_allclose(point[CAPITAL], plain, atol=1e-7)
    np.testing.assert_allclose(
        point[["public_corrected", "private_corrected"]], corrected, atol=1e-6
    )


@pytest.mark.slow
def test_varying_errors_are_the_effect_of_reweighting_each_region(comparison, changes):
    ours = comparison.fits["varying", "direct", "both"]
    shared = changes, [], "both", ours.diagnostics["bandwidth"], changes["ratio"].mean()
    base, ids, size = three_steps(*shared), changes["id"].to_numpy(), len(changes)
    moved = [three_steps(*shared, 1 + 1e-5 * (ids == region)) for region in range(1, 31)]
    influence = (np.array(moved) - base) / 1e-5
    factor = 30 / 29 * (size - 1) / (size - 4 - 19)
    bias = (base - three_steps(*shared, local_linear=True)) * [1, 1, 0, 0]
    variances = factor * (influence**2).sum(axis=0) + bias**2
    np.testing.assert_allclose(ours.se, np.sqrt(variances), rtol=1e-4)


def test_within_estimates_are_those_of_plm(reference_data):
    folder = reference_data / "us_states"
    data = pd.read_csv(folder / "panel.csv")
    columns = np.column_stack([np.log(data[["gsp", "pcap", "pc", "emp"]]), data["unemp"]])
    theirs, ones = json.loads((folder / "reference.json").read_text())["plm"], np.ones((48, 17))
    slopes = jax.jit(lambda grid, flags: regress(absorb(grid, ones, flags), ones)[0])
    for name, flags in (("within_twoways", [True, True]), ("within_individual", [False, True])):
        ours = slopes(columns.reshape(48, 17, 5), np.array(flags))
        np.testing.assert_allclose(ours, list(theirs[name]["coef"].values()), atol=1e-9)
