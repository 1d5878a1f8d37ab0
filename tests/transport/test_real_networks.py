import json

import numpy as np
import pandas as pd
import pytest

from infrajax import transport

pytestmark = pytest.mark.slow


def reference(folder, key):
    return json.loads((folder / "reference.json").read_text(encoding="utf-8"))[key]


@pytest.mark.parametrize(
    ("name", "key", "flags"),
    [
        ("us_freeways", "one_sector_closed", []),
        ("china_roads", "many_sector_open", []),
        ("china_roads", "one_sector_closed", ["--one-sector"]),
        pytest.param("africa_roads", "one_sector_closed", [], marks=pytest.mark.optimised),
    ],
)
def test_the_reference_answers_are_matched(name, key, flags, reference_data, cli_json):
    printed = cli_json("transport", "appraise", reference_data / name, *flags)
    ours = {row["project"]: row["log_welfare"] for row in printed["projects"]}
    assert printed["converged"]
    assert ours == pytest.approx(reference(reference_data / name, key), rel=1e-5)


@pytest.mark.parametrize("name", ["kenya_roads", "france_roads"])
def test_maps_from_openstreetmap_need_no_options(name, reference_data, cli_json):
    printed = cli_json("transport", "appraise", reference_data / name)
    ours = {row["project"]: row["log_welfare"] for row in printed["projects"]}
    assert printed["routes"] == "cheapest" and not printed["warnings"]
    assert ours == pytest.approx(reference(reference_data / name, "log_welfare"), rel=1e-6, abs=0)


@pytest.mark.optimised
def test_africa_with_border_delays_is_beyond_a_float64_inverse(reference_data):
    folder = reference_data / "africa_roads"
    links = pd.read_csv(folder / "links.csv").eval("km = km + border_km")
    result = transport.appraise(folder, links=links)
    assert (result.params > 0).all()
    assert result.links["marginal_value"].between(-1e-12, 1).all()
    np.testing.assert_allclose(result.params, result.projects["log_welfare_cheapest"], rtol=0.5)


def test_single_precision_is_within_two_per_cent_in_china(reference_data):
    folder = reference_data / "china_roads"
    ours = transport.appraise(folder, precision=32).params.to_dict()
    assert ours == pytest.approx(reference(folder, "many_sector_open"), rel=0.02)
