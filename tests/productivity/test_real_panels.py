import json

import numpy as np
import pandas as pd
import pytest

from infrajax import productivity

pytestmark = [
    pytest.mark.filterwarnings("ignore::infrajax.errors.InfrajaxWarning"),
    pytest.mark.slow,
]
CHILE = {"output": "log_y", "free": ["log_lab1", "log_lab2"], "state": "log_k"}


def read(folder):
    return pd.read_csv(folder / "plants.csv"), json.loads((folder / "reference.json").read_text())


@pytest.mark.parametrize(("method", "proxy"), [("op", "log_investment"), ("lp", "log_materials")])
def test_op_and_lp_match_prodest(reference_data, method, proxy):
    plants, reference = read(reference_data / "chile_plants")
    result = productivity.fit(plants, **CHILE, method=method, proxy=proxy, first_stage_degree=2)
    expected = reference["r_prodest_1.0.1"][method.upper()]
    np.testing.assert_allclose(result.params, expected["beta"], atol=1e-5, rtol=0)
