"""Known parameters come back from the evidence that they generate, in every kind of case."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.errors import IdentificationWarning
from infrajax.transport.calibration.simulate import simulate_evidence, with_noise
from tests.transport.calibration.conftest import economy, exact, truth  # noqa: F401
from tests.transport.calibration.test_recovery import at
from tests.transport.money.conftest import region  # noqa: F401
from tests.transport.money.test_own_primitives import TWO_ROUTES, conical, hilly

pytestmark = pytest.mark.filterwarnings("ignore::infrajax.errors.ModelWarning")


def test_under_the_papers_costs(economy):
    start = {"money_unit": 1e6, "total_trips": 1e5, "value_per_truck": 30_000}
    truth = {"total_trips": 1.5e5, "trip_decay": 1.6, "value_per_truck": 20_000}
    truth |= {"road_cost.regular": 0.035, "other_mode_cost": 0.2}
    evidence = simulate_evidence(economy | {"parameters": start | truth})
    fit = transport.calibrate(**economy | {"parameters": start}, **evidence, folds=0)
    assert fit.params.to_dict() == pytest.approx(truth, rel=1e-3)


def test_with_congestion(economy, truth):
    economy["links"]["capacity"] = 12_000.0
    truth = truth | {"relative_gap": 1e-10}
    own = {"trip_rate": 0.2, "value_per_truck": 20_000, "delay_scale": 0.3}
    evidence = simulate_evidence(at(economy, truth | own))
    fit = transport.calibrate(**at(economy, truth), **evidence, free=list(own), folds=0)
    assert fit.params.to_dict() == pytest.approx(own, rel=1e-3)


def test_totals_are_met_exactly_beside_counts(economy, exact):
    km = exact["observed_traffic"].merge(economy["links"]).eval("trucks * km").sum()
    fit = transport.calibrate(
        **at(economy, {"truck_km": 1.2 * km}), **with_noise(exact, 0.1, 0), folds=0
    )
    assert fit.predicted_traffic.eval("trucks * km").sum() == pytest.approx(1.2 * km, rel=1e-4)


def test_flows_between_regions(economy, exact, truth):
    region = pd.Series([f"R{n // 2}" for n in range(16)], economy["cities"]["id"])
    flows = exact["observed_flows"]
    flows = flows.groupby([flows[end].map(region) for end in ("from", "to")])["value"].sum()
    economy["cities"]["state"] = region.to_numpy()
    fit = transport.calibrate(
        **at(economy, {"value_per_truck": truth["value_per_truck"]}),
        observed_flows=(7 * flows).reset_index(),
        regions="state",
        free="trade_decay",
    )
    assert fit.params["trade_decay"] == pytest.approx(truth["trade_decay"], rel=1e-4)
    assert set(fit.dropped["reason"]) == {"it stays in one place"}


@pytest.mark.parametrize("optimiser", [None, optax.adam(0.3)], ids=["L-BFGS", "Adam"])
def test_town_factors_help_on_held_out_roads(economy, truth, optimiser):
    logs = np.random.default_rng(0).normal(0, 0.5, 16)
    evidence = simulate_evidence(at(economy, truth), {"town_trips": logs})
    options = {"free": ["trip_rate", "town_trips"], "optimiser": optimiser, "folds": 3}
    fit = transport.calibrate(**at(economy, truth), **evidence, **options)
    assert np.corrcoef(fit.factors["town_trips"], logs)[0, 1] > 0.85
    if optimiser is None:
        plain = transport.calibrate(**at(economy, truth), **evidence, free="trip_rate", folds=3)
        errors = [
            (x.evidence["held_out"] - x.evidence["observed"]).abs().sum() for x in (fit, plain)
        ]
        assert errors[0] < errors[1]
        others = {name: x for name, x in truth.items() if name not in fit.params}
        problem = transport.problem(**at(economy, others), estimate=fit)
        found = jax.jit(problem.evaluate)(problem.parameters).values["vehicles"]
        np.testing.assert_allclose(found, fit.predicted_traffic["vehicles"], rtol=1e-6)


def test_an_unidentified_parameter_leaves_the_others_their_errors(economy, exact):
    free = ["trip_rate", "value_per_truck", "km_cost.truck", "hour_cost.truck"]
    with pytest.warns(IdentificationWarning, match="km_cost.truck"):
        fit = transport.calibrate(**economy, **with_noise(exact, 0.1, 0), free=free, folds=0)
    assert fit.se["trip_rate"] > 0 and not fit.identification.at["km_cost.truck", "pinned_down"]
    assert (transport.appraise(**economy, estimate=fit).projects["npv_se"] > 0).all()


def test_a_delays_own_parameter_is_recovered_from_counts():
    traffic = transport.assign(**TWO_ROUTES, delay=conical, parameters={"steepness": 4.0})
    counts = traffic.link_traffic.query("volume > 0")[["from", "to", "volume"]]
    fit = transport.calibrate(
        **TWO_ROUTES,
        observed_traffic=counts.rename(columns={"volume": "vehicles"}),
        delay=conical,
        parameters={"steepness": 7.0},
        free="steepness",
        folds=0,
    )
    assert fit.params["steepness"] == pytest.approx(4, rel=1e-3)


def test_a_link_costs_own_parameter_is_recovered_from_flows(region):
    del region["observed_traffic"]
    region["links"]["gradient"] = [0, 6, 2, 8, 1, 4.0]

    def case(climbing):
        own = region["parameters"] | {"climbing": climbing, "value_per_truck": 1000}
        return region | {"link_cost": hilly, "parameters": own}

    flows = simulate_evidence(case(0.2))["observed_flows"]
    fit = transport.calibrate(**case(0.1), observed_flows=flows, free="climbing", folds=0)
    assert fit.params["climbing"] == pytest.approx(0.2, rel=1e-4)
    with pytest.raises(InputError, match="hilly"):
        transport.appraise(**region, estimate=fit)


def test_every_links_cost_has_a_gradient(region):
    problem = transport.problem(**region)
    npv = jax.jit(jax.value_and_grad(lambda p: problem.evaluate(p).values["npv"][0]))
    value, slopes = npv(problem.parameters)
    assert all(np.isfinite(x).all() for x in slopes.values())
    step = 1e-6 * np.arange(1, 7)
    moved = npv(problem.parameters | {"link_cost": step})[0] - value
    assert float(moved) == pytest.approx(float(slopes["link_cost"] @ step), rel=1e-4)


def test_the_demo_has_the_settings_that_its_counts_give():
    folder = transport.example_folder("us_corridors")
    with pytest.warns(IdentificationWarning):
        fit = transport.calibrate(
            folder, parameters={"trip_rate": 0.1, "trade_decay": 1.3}, folds=0
        )
    shipped = transport.problem(folder).parameters
    np.testing.assert_allclose(fit.params, [shipped[x] for x in fit.params.index], rtol=0.02)
