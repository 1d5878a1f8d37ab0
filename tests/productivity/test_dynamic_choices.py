"""Blundell and Bond's variants, against GMM written out firm by firm as in Roodman (2009)."""

import numpy as np
import pytest

from benchmarks.coverage.productivity import ROLES, dynamic_panel
from infrajax import InputError, productivity
from infrajax.errors import IdentificationWarning

YEARS = 6
OPTIONS = ROLES | {"method": "blundell-bond", "noisy_output": False, "instrument_lags": (2, 3)}


def matrices(firm, difference, collapse):
    """One firm's outcome, regressors and instruments: years 2 on differenced, then 1 on."""
    levels = np.column_stack([firm[1:, 0], firm[:-1, 0], firm[1:, 1:], firm[:-1, 1:]])
    levels = np.hstack([levels, np.eye(YEARS - 1)[:, int(difference) :]])
    equations = [("difference", year) for year in range(2, YEARS)]
    equations += [("level", year) for year in range(1, YEARS)] * (not difference)
    rows, columns = np.vstack([np.diff(levels, axis=0), levels])[: len(equations)], {}
    for row, (kind, year) in enumerate(equations):
        own = {(lag,): firm[year - lag] for lag in (2, 3) if year >= lag}
        if kind == "level":
            own = {("change",): firm[year - 1] - firm[year - 2]} if year > 1 else {}
        own = {key + (year,) * (not collapse): x for key, x in own.items()}
        if kind == ("difference" if difference else "level"):
            own["constant", year] = np.ones(1)
        for key, values in own.items():
            columns.setdefault(key, np.zeros((len(equations), len(values))))[row] = values
    return rows[:, 0], rows[:, 1:], np.hstack(list(columns.values()))


def slow_gmm(panel, first_weight=3, one_step=False, difference=False, collapse=False):
    firms = panel.sort_values(["id", "year"])[["output", "labour", "capital"]].to_numpy()
    each = [matrices(firm, difference, collapse) for firm in firms.reshape(-1, YEARS, 3)]
    y, x, z = map(np.array, zip(*each, strict=True))
    m, identity = np.diff(np.eye(YEARS - 1), axis=0), np.eye(YEARS - 1)
    cross = m * (first_weight == 3)
    h = np.block([[m @ m.T, cross], [cross.T, identity]])[: y.shape[1], : y.shape[1]]
    h = np.eye(len(h)) if first_weight == 1 else h
    zx, zy = np.einsum("fei,fet->it", z, x), np.einsum("fei,fe->i", z, y)

    def solver(covariance):
        weighted = zx.T @ np.linalg.pinv(covariance)
        return np.linalg.solve(weighted @ zx, weighted)

    first = solver((z.mT @ h @ z).sum(0))
    moments = np.einsum("fei,fe->fi", z, y - x @ (first @ zy))
    estimates = (first if one_step else solver(moments.T @ moments)) @ zy
    return estimates[:5], np.linalg.norm(moments @ first.T, axis=0)[:5]


@pytest.mark.filterwarnings("ignore::infrajax.InfrajaxWarning")
@pytest.mark.parametrize(
    "choices",
    [
        {"first_weight": 2},
        {"first_weight": 1, "one_step": True},
        {"collapse": True, "first_weight": 2},
        {"difference": True, "one_step": True},
    ],
    ids=str,
)
def test_each_choice_equals_gmm_written_out(choices):
    panel = dynamic_panel(0, firms=300, years=YEARS)
    fit = productivity.fit(panel, **OPTIONS, **choices)
    (estimates, errors), ours = slow_gmm(panel, **choices), fit.estimates.loc["unrestricted"]
    np.testing.assert_allclose(ours["estimate"], estimates, 1e-6)
    if choices.get("one_step"):
        np.testing.assert_allclose(ours["se"], errors, 1e-6)
    assert f"h({choices.get('first_weight', 3)})" in fit.summary()


def test_a_weight_that_matters_is_warned_of_and_other_methods_refuse_the_choices():
    panel = dynamic_panel(3, firms=300, years=YEARS)
    effects = np.random.default_rng(0).normal(0, 3, 300)[panel["id"]]  # which weaken the lags
    panel = panel.assign(output=panel["output"] + effects, capital=panel["capital"] + effects)
    with pytest.warns(IdentificationWarning, match="first step's weight moves returns to scale"):
        productivity.fit(panel, **OPTIONS)
    with pytest.raises(InputError, match="'collapse' does not apply"):
        productivity.fit(panel, **ROLES, method="ols", collapse=True)
