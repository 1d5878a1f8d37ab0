import jax
import pandas as pd
import pytest
from typer.testing import CliRunner

from infrajax.cli.common import command, new_app
from infrajax.estimation import Result


def invoke(function, *words):
    app = new_app("")
    command(app, "run")(function)
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize("error", [MemoryError(), jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")])
def test_running_out_of_memory_gives_a_plain_message(error):
    def fail():
        raise error

    outcome = invoke(fail)
    assert outcome.exit_code == 2 and "Out of memory" in outcome.stderr


def test_a_bad_place_for_output_is_refused_before_the_work(tmp_path):
    (tmp_path / "taken").write_text("")
    outcome = invoke(lambda: pytest.fail("the work began"), "--out", tmp_path / "taken/results")
    assert outcome.exit_code == 2 and "taken is a file" in outcome.stderr


def test_a_cache_that_cannot_be_made_does_not_stop_a_command(tmp_path, monkeypatch):
    (tmp_path / "taken").write_text("")
    monkeypatch.setenv("INFRAJAX_CACHE", str(tmp_path / "taken/cache"))
    outcome = invoke(lambda: Result(params=pd.Series({"\x1b[2Ja": 1.0}), notes=("\x1b[31m",)))
    assert outcome.exit_code == 0 and "\x1b" not in outcome.stdout
