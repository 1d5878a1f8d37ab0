"""Known parameters come back from the counts and flows that they generate."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import transport
from infrajax.transport.calibration.simulate import with_noise

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::infrajax.errors.ModelWarning")]


def at(economy, values):
    return economy | {"parameters": economy["parameters"] | dict(values)}


def test_under_costs_in_money(economy, exact, truth):
    fit = transport.calibrate(**economy, **exact)
    assert fit.params.to_dict() == pytest.approx(truth, rel=1e-4)
    np.testing.assert_allclose(fit.evidence["held_out"], fit.evidence["observed"], rtol=1e-3)
    both = fit.predicted_traffic.merge(exact["observed_traffic"], on=["from", "to"])
    assert len(both) == len(economy["links"])
    np.testing.assert_allclose(both["trucks_x"], both["trucks_y"], rtol=1e-3)


def test_the_command_and_its_estimate_in_an_appraisal(economy, exact, cli_json, tmp_path):
    case, out = tmp_path / "case", tmp_path / "fit"
    case.mkdir()
    for name, table in (economy | with_noise(exact, 0.1, 0)).items():
        if name != "parameters":
            table.to_csv(case / f"{name}.csv", index=False)
    (case / "case.toml").write_text('costs = "money"\nmoney_unit = 1e6\n')
    printed = cli_json("transport", "calibrate", case, "--out", out)
    fit = infrajax.load(out)
    assert printed["converged"] and printed["se"]["local_cars.regular"] > 0 and printed["held_out"]
    written = tomllib.loads((out / "calibrated.toml").read_text())
    assert written["local_cars"]["regular"] == pytest.approx(fit.params["local_cars.regular"], 1e-5)
    assert {"from", "to", "vehicles", "trucks"} <= set(pd.read_csv(out / "predicted_traffic.csv"))
    assert "Held-out validation" in (out / "report.html").read_text("utf-8")

    # The delta method, with the slopes from finite differences along the covariance's axes.
    result = transport.appraise(**economy, estimate=out)
    axes = np.linalg.cholesky(fit.cov.to_numpy()).T * 1e-4
    npv = [transport.appraise(**at(economy, fit.params + x)).projects["npv"] for x in axes]
    expected = np.sqrt(sum(((x - result.projects["npv"]) / 1e-4) ** 2 for x in npv))
    np.testing.assert_allclose(result.projects["npv_se"], expected[result.projects.index], 2e-3)
