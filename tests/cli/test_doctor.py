import json

import jax.numpy as jnp
import numpy as np
import pytest

from infrajax.productivity import demo


@pytest.mark.slow
def test_a_model_passes_in_both_precisions(cli_json):
    report = cli_json("doctor", "--models", "productivity")
    assert report["passed"] and report["devices"] and report["cache"]["writable"]
    single = [check for check in report["checks"] if check["bits"] == 32]
    assert len(single) == len(demo.probe())
    assert 0 < max(check["gradient_error"] for check in single) < 1e-2


@pytest.mark.parametrize(
    "function, problem",
    [
        (lambda x: jnp.sin(1e7 * x), "differs from the CPU"),
        (lambda x: jnp.exp(200 * x), "not finite"),
    ],
)
def test_a_function_that_single_precision_breaks_is_named(cli, monkeypatch, function, problem):
    monkeypatch.setattr(
        demo, "probe", lambda: {"fragile": (function, (np.array([0.712345678, 1.123456789]),))}
    )
    outcome = cli("doctor", "--models", "productivity")
    assert outcome.exit_code == 3 and "failed for productivity" in outcome.stderr
    assert f"productivity, fragile, 32 bits: {problem}" in outcome.stdout
    assert "64 bits:" not in outcome.stdout


def test_facts_alone_and_an_unknown_model(cli):
    assert json.loads(cli("doctor", "--no-check", "--json").stdout)["checks"] == []
    outcome = cli("doctor", "--models", "transprot")
    assert outcome.exit_code == 2 and "Did you mean 'transport'" in outcome.stderr
