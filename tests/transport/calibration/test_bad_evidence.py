"""Evidence that cannot be used is named, with the remedy."""

import pytest

from infrajax import InputError, transport
from infrajax.errors import ModelWarning
from infrajax.transport.calibration.solving import fitting


def test_no_evidence(economy):
    with pytest.raises(InputError, match="There is no evidence. Give observed_traffic.csv"):
        transport.calibrate(**economy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda counts, flows: {"free": "trip_rat"}, "Did you mean 'trip_rate'"),
        (
            lambda counts, flows: {"observed_traffic": None, "free": "trip_rate"},
            "evidence bears",
        ),
        (lambda counts, flows: {"observed_traffic": counts.head(2)}, "too few to hold out"),
        (lambda counts, flows: {"observed_flows": flows.replace({"to": {2: 99}})}, "99"),
        (lambda counts, flows: {"observed_flows": flows.assign(value=-1)}, "is negative"),
        (lambda counts, flows: {"regions": "nme"}, "Did you mean 'name'"),
        (lambda counts, flows: {"observed_traffic": counts.assign(trucks=1e9)}, "more trucks than"),
        (
            lambda counts, flows: {"observed_traffic": counts.eval("vehicles = vehicles * 365")},
            "Give counts for one period",
        ),
        (lambda counts, flows: {"folds": 1}, "Give 2 or more"),
    ],
)
def test_bad_input_is_named(economy, exact, change, message):
    with pytest.raises(InputError, match=message):
        transport.calibrate(**economy, **exact | change(*exact.values()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::infrajax.errors.IdentificationWarning")
def test_a_fit_no_better_than_the_baselines_is_warned_of(economy, exact):
    counts = exact["observed_traffic"]
    backward = counts.assign(vehicles=counts["vehicles"].median() ** 2 / counts["vehicles"])
    backward["trucks"] = backward["vehicles"] / 10
    with pytest.warns(ModelWarning, match="no better than a simple baseline"):
        transport.calibrate(**economy, **exact | {"observed_traffic": backward})


@pytest.mark.slow
def test_a_search_that_stops_short_exits_3(economy, exact, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_STEPS", 2)
    for name in ("cities", "links", *exact):
        (economy | exact)[name].to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "case.toml").write_text('costs = "money"\nmoney_unit = 1e6\n')
    outcome = cli("transport", "calibrate", tmp_path)
    assert outcome.exit_code == 3 and "did not converge in 2 steps" in outcome.stderr
