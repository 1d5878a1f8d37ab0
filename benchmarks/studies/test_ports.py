"""Port choice: China's roads, Brazil's customs records, a detailed map, and single precision."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.transport.port_choice import simulate_exports
from tests.transport.port_choice.conftest import (
    country,  # noqa: F401
    fit,  # noqa: F401
    full,  # noqa: F401
    said,  # noqa: F401
)
from tests.transport.port_choice.test_real_maps import (
    case,  # noqa: F401
    records,  # noqa: F401
)


def test_china_panel_recovers_what_the_cross_section_overstates(reference_data, fit):
    tables = (reference_data / "china_roads" / f"{name}.csv" for name in ("cities", "links"))
    data = simulate_exports(*tables, noise=0.1, ties=0.2, absent=0.2, products=30)
    panel, truth = fit(data), pd.Series(data.truth)
    assert panel.converged and not panel.warnings
    assert (abs(panel.params - truth) < 3 * panel.se).all()
    np.testing.assert_allclose(panel.params, truth, rtol=0.07)
    effect = fit(data, cross_section=True).identified.loc["distance_effect.regular"]
    assert effect["lower"] > 1.5 * truth["regular"] * truth["port_ratio"]


def test_brazil_gives_the_known_slope_and_only_a_product(reference_data, fit, said):
    nodes, edges, exports, offices = (
        pd.read_csv(reference_data / "brazil_ports" / f"{name}.csv")
        for name in ("nodes", "edges", "exports", "customs")
    )
    capitals = nodes[nodes["is_state_capital"] == 1].set_index("state")["id"]
    exports["from"] = exports["state"].map(capitals)
    exports["port"] = exports["customs_code"].map(offices.set_index("customs_code")["node_id"])
    by_sea = SimpleNamespace(
        cities=nodes, links=edges, exports=exports[exports["mode"] == "MARITIMA"]
    )
    options = {"columns": {"km": "road_km", "value": "fob_usd"}, "drop_unknown": True}

    result = fit(by_sea, reduced_form=True, starts=3, **options)
    slope = result.reduced_form.loc[("cross-section", "distance"), "estimate"]
    assert slope == pytest.approx(-0.26, abs=0.005)
    assert result.converged and result.diagnostics["identified"] == "products only"
    assert result.to_dict()["params"] == dict.fromkeys(("regular", "expressway", "port_ratio"))
    effect = result.identified.loc["distance_effect.regular"]
    assert 0 < effect["lower"] < -slope < effect["upper"]
    assert said(result, "unreachable", "Manaus") and said(result, "biased upward")
    with pytest.raises(InputError, match="port_ratio=0.057"):
        _ = result.appraisal_values

    held = fit(by_sea, parameters={"port_ratio": 0.057}, **options)
    assert held.params["regular"] == pytest.approx(effect["estimate"] / 0.057, rel=0.01)


KAPPA = {"road_cost.regular": 4.68 / 111.5, "road_cost.expressway": 3.78 / 111.5}


def test_cheapest_routes_give_what_they_can_and_say_so(case, records, fit, said):
    estimate = fit(records, prices=False, reduced_form=True, bootstrap=30)
    effects = estimate.identified.loc[["distance_effect.regular", "distance_effect.expressway"]]
    assert estimate.to_dict()["routes"] == "cheapest" and estimate.converged
    assert estimate.params.isna().all() and said(estimate, "θ cannot be estimated")
    assert (np.abs(effects["estimate"] - 0.057 * np.array([4.68, 3.78])) < 3 * effects["se"]).all()
    assert (effects["se"] < 0.1 * effects["estimate"]).all() and len(estimate.draws) == 30
    assert estimate.costs.at["port_elasticity", "source"] == "given"
    assert estimate.appraisal_values[[*KAPPA]].to_dict() == pytest.approx(KAPPA, rel=0.1)
    appraisal = transport.appraise(**case, estimate=estimate)
    assert appraisal.routes == "cheapest" and (appraisal.se > 0).all()


def test_single_precision_agrees_to_four_digits(country, fit, full):
    result = fit(country, precision=32)
    assert result.converged
    np.testing.assert_allclose(result.params, full.params, rtol=1e-4)
    np.testing.assert_allclose(result.se, full.se, rtol=1e-2)
