from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from infrajax import InputError
from infrajax.cli.common import command, new_app
from infrajax.data import read_table
from infrajax.estimation import Result, keep_programs, run_batch
from infrajax.runtime import checkpoints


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


@pytest.fixture
def no_home(monkeypatch):
    """As in a container that runs under a user id with no account."""
    pwd = pytest.importorskip("pwd")
    for name in ("HOME", "XDG_CACHE_HOME", "INFRAJAX_CACHE", "JAX_COMPILATION_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    with pytest.raises(RuntimeError):
        Path.home()


def small_batch():
    return Result(params=pd.Series(run_batch(jax.numpy.negative, np.ones(2)), ["a", "b"]))


def test_with_no_home_a_command_uses_the_named_cache(no_home, tmp_path, monkeypatch):
    monkeypatch.setenv("INFRAJAX_CACHE", str(tmp_path / "cache"))
    assert invoke(small_batch, "--out", tmp_path / "out").exit_code == 0
    assert list(tmp_path.glob("cache/programs*")) and (tmp_path / "out/report.html").exists()


def test_with_no_home_and_no_cache_a_command_still_runs(no_home, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(checkpoints, "_SECONDS_WORTH_SAVING", 0)
    outcome = invoke(small_batch)
    assert outcome.exit_code == 0 and not list(tmp_path.iterdir())
    assert "progress is not being saved" in outcome.stderr and "INFRAJAX_CACHE" in outcome.stderr
    assert "no home directory, so every run compiles" in cli("doctor", "--no-check").stdout
    with pytest.raises(InputError, match="no home directory.*INFRAJAX_CACHE"):
        keep_programs()
    with pytest.raises(InputError, match="There is no file ~/firms.csv"):
        read_table("~/firms.csv")
