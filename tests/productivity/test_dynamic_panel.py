"""Blundell and Bond's estimator, against R's plm and known parameters."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.coverage.productivity import ROLES, dynamic_panel
from infrajax import InputError, productivity
from infrajax.errors import IdentificationWarning, InferenceWarning, ModelWarning

pytestmark = pytest.mark.slow

# plm 2.6.7: pgmm(RGO ~ lag(RGO) + lag(L, 0:1) + lag(RI, 0:1) + lag(K, 0:1) | lags 2:4 of each,
# effect = "twoways", model = "twosteps", transformation = "ld"), with robust errors.
PLM = {
    "RGO(t-1)": (0.46847912298, 0.06193552580),
    "L": (-0.01344568073, 0.04023122421),
    "L(t-1)": (0.03166351685, 0.03509064141),
    "RI": (0.84378057332, 0.03029569287),
    "RI(t-1)": (-0.35283692085, 0.06332972372),
    "K": (0.04196815353, 0.05066714347),
    "K(t-1)": (-0.01635927488, 0.04504510291),
}
# Arellano and Bond's formula in R on that fit. plm's own `mtest` leaves the level equations out of
# the covariance between the statistic and the estimate, and gives -2.62 and 1.40.
SERIAL = -3.596999956, 1.834881822


def test_the_colombian_plants_give_plms_estimates_errors_and_tests(reference_data):
    plants = pd.read_csv(reference_data / "colombia_plants" / "plants.csv")
    roles = {"output": "RGO", "free": ["L", "RI"], "state": "K", "method": "blundell-bond"}
    with pytest.warns(ModelWarning, match="Hansen's test rejects"):
        result = productivity.fit(plants, **roles, noisy_output=False)
    ours, tests = result.estimates.loc["unrestricted"].loc[list(PLM)], result.diagnostics
    np.testing.assert_allclose(ours[["estimate", "se"]], list(PLM.values()), rtol=1e-6)
    assert (tests["j_statistic"], tests["j_degrees_of_freedom"]) == (pytest.approx(173.57345), 125)
    assert (tests["ar1_statistic"], tests["ar2_statistic"]) == pytest.approx(SERIAL)


def test_the_command_recovers_known_parameters(cli_json, tmp_path):
    dynamic_panel(0, firms=4000).to_csv(tmp_path / "firms.csv", index=False)
    words = [f"--{role}={name}" for role, name in ROLES.items()]
    printed = cli_json(
        "productivity", "fit", tmp_path / "firms.csv", *words, "--method=blundell-bond"
    )
    for name, truth in {"labour": 0.6, "capital": 0.4}.items():
        assert abs(printed["params"][name] - truth) < 3 * printed["se"][name] < 0.1
    assert not printed["warnings"]


def test_inputs_that_their_lags_do_not_identify_are_named():
    panel = dynamic_panel(0, firms=4000, price_persistence=0)
    with pytest.warns(IdentificationWarning, match="lags may not identify the elasticity"):
        productivity.fit(panel, **ROLES, method="blundell-bond")


def test_too_many_instruments_and_too_few_years_are_said():
    options = ROLES | {"method": "blundell-bond"}
    with pytest.raises(InputError, match="instruments are too many for 40 firms"):
        productivity.fit(dynamic_panel(0, firms=40), **options)
    with pytest.warns(InferenceWarning, match="instruments are many for 120 firms"):
        productivity.fit(dynamic_panel(0, firms=120), **options)
    with pytest.raises(InputError, match="three years"):
        productivity.fit(dynamic_panel(0, years=2), **options)
