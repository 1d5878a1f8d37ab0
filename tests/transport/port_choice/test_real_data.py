"""China's roads with simulated exports, and Brazil's real customs records."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from infrajax.errors import InputError
from infrajax.transport.port_choice import simulate_exports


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
