import json

import pytest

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
