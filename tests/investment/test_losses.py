import jax
import numpy as np
import pytest

import infrajax
from benchmarks.investment import SOLVER_LOSSES
from infrajax import investment
from infrajax.errors import InputError
from infrajax.investment.inputs.published import ESTIMATE_ERRORS
from infrajax.options.investment import SAMPLES

pytestmark = [pytest.mark.optimised, pytest.mark.slow]


@pytest.fixture(scope="module")
def losses():
    return investment.losses()


def test_losses_match_the_separate_solver_and_survive_doubled_grids(losses, solved):
    found = losses.by_cost[["mean_log_capital", "capital", "output"]]
    np.testing.assert_allclose(found, SOLVER_LOSSES, atol=0.04)
    doubled = investment.output_losses(solved(investment.Resolution(112, 53)))
    np.testing.assert_allclose(losses.by_type[list(investment.MEASURES)], doubled, atol=0.01)
    output = losses.by_cost["output"]
    assert losses.params["gain"] == pytest.approx(output["US"] - output["all three"])


def test_the_distribution_gives_the_losses_of_simulated_firms(losses, solved):
    economy, shocks = solved(), investment.draw_shocks(jax.random.key(0), 16384, burn_in=120)
    firms, traits = investment.simulate_histories(economy, shocks, 0.0, 0), economy.policy.firm
    weight = np.asarray(firms.weight).reshape(9, -1)
    intensity, rate = (
        np.asarray(x[0]).reshape(9, -1) for x in (firms.log_sales_to_capital, firms.investment_rate)
    )
    frictionless = np.log(traits.user_cost / (1 - traits.curvature) / traits.profit_share)
    gap = (frictionless - (intensity * weight).mean(1)) / traits.curvature
    np.testing.assert_allclose(losses.by_type["mean_log_capital"], gap, atol=0.04)
    equation_15 = (1 - 1 / traits.curvature) * 1.532 * (rate * weight).mean(1)
    np.testing.assert_allclose(losses.by_type["approximate_output"], equation_15, atol=0.01)


def test_standard_errors_match_finite_differences(losses, solved):
    def output(**changes):
        return float(investment.output_losses(solved(**changes))[:, 0].mean())

    published = investment.published_parameters()
    moves = [
        (output(**{name: published[name] + se}) - output(**{name: published[name] - se})) / 2
        for name, se in ESTIMATE_ERRORS.items()
    ]
    assert losses.se["output"] == pytest.approx(np.linalg.norm(moves), rel=0.02)


@pytest.mark.parametrize("sample", SAMPLES[1:])
def test_every_published_subsample_solves(solved, sample):
    economy = solved(**investment.published_parameters(sample))
    assert economy.edge_mass.max() < 1e-4
    assert (investment.output_losses(economy)[:, 0] < 0).all()


def test_the_gain_from_another_group(cli_json, tmp_path):
    words = "investment", "losses", "--sample", "small", "--benchmark", "large"
    printed = cli_json(*words, "--out", tmp_path)
    assert printed["params"]["gain"] > 0.1 and printed["se"]["gain"] is None
    assert printed["by_cost"][-1]["quadratic_cost"] == 0.785
    assert infrajax.load(tmp_path).benchmark == "large"
    assert (tmp_path / "report.html").read_text().count("<svg") == 2


def test_policies_have_the_shapes_of_figure_1(losses):
    curves = losses.policies.loc[-0.7:]
    assert (curves.diff().min() >= 0).all()
    assert (curves["quadratic only"] != 0).all()
    assert curves["resale loss only"].diff().max() < 0.02 < curves["fixed only"].diff().max()
    assert (curves[["resale loss only", "fixed only"]] == 0).any().all()


def test_bad_benchmarks_are_refused():
    with pytest.raises(InputError, match="Did you mean 'large'"):
        investment.losses(benchmark="larg")
    with pytest.raises(InputError, match="Give all three"):
        investment.losses(benchmark={"fixed_cost": 0})
    with pytest.raises(InputError, match="Cannot take parameters from a Moments"):
        investment.losses(investment.published_moments())
