import pytest

import infrajax

MODELS = ("transport", "productivity", "allocation", "investment", "innovation")


def marks(model):
    """A demo shares its programs with the model's own tests, so it must compile them alike."""
    return [pytest.mark.xdist_group(model)] + [pytest.mark.optimised] * (model == "investment")


@pytest.mark.slow
@pytest.mark.parametrize("model", [pytest.param(model, marks=marks(model)) for model in MODELS])
def test_each_model_has_a_demo_with_a_report(model, cli_json, tmp_path):
    assert cli_json("demo", model, "--out", tmp_path)["converged"]
    assert len(infrajax.load(tmp_path).params) > 0
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_unknown_model_gets_the_nearest_name(cli):
    outcome = cli("demo", "alocation")
    assert outcome.exit_code == 2 and "Did you mean 'allocation'" in outcome.stderr
