import json
import zipfile
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax.errors import DataWarning, InputError
from infrajax.estimation import Result
from infrajax.messages import note, warn
from infrajax.runtime.precision import computation

NAMES = ["北京", "<b>$x$ & =1"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Nested(Result):
    kind: ClassVar[str] = "test.nested"
    table: pd.DataFrame
    parts: dict


@pytest.fixture
def result():
    cov = pd.DataFrame(np.diag([0.04, 0.25]), index=NAMES, columns=NAMES)
    return Result(params=pd.Series([1.0, -2.0], index=NAMES), cov=cov, n_obs=10, seed=3)


def test_intervals_and_p_values(result):
    row = result.tidy().loc["北京"]
    assert row["t"] == pytest.approx(5) and row["p"] == pytest.approx(5.733e-7, rel=1e-3)
    assert row["lower"] == pytest.approx(1 - 0.2 * 1.959964)


def test_everything_survives_saving(result, tmp_path):
    table = pd.DataFrame(
        {"text": ["007", None], "n": [1, 2], "x": [np.inf, np.nan], "mixed": [1, "a"]},
        index=pd.MultiIndex.from_tuples([("a", 2000), ("b", 2001)], names=["id", "year"]),
    )
    parts = {1: result, "values": (np.arange(3), [float("inf"), None])}
    Nested(params=result.params, table=table, parts=parts).save(tmp_path / "saved")
    loaded = infrajax.load(tmp_path / "saved")
    pd.testing.assert_frame_equal(loaded.table, table)
    assert loaded.parts[1].summary() == result.summary() and loaded.parts[1].seed == 3
    np.testing.assert_equal(loaded.parts["values"], parts["values"])


def test_truncated_and_newer_files_are_refused(result, tmp_path):
    path = tmp_path / "saved"
    result.save(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        infrajax.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("result.json", json.dumps({"version": 99, "content": {"result": "x"}}))
    with pytest.raises(InputError, match="newer infrajax"):
        infrajax.load(path)


def test_write_makes_a_report_that_keeps_names_as_text(result, tmp_path):
    result.write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and page.count("&lt;b&gt;$x$ &amp; =1") >= 2 and "北京" in page
    assert infrajax.load(tmp_path).params.equals(result.params)
    assert list(pd.read_csv(tmp_path / "estimates.csv")["parameter"]) == NAMES


def test_a_result_keeps_the_notes_and_warnings_of_its_call(result):
    with pytest.warns(DataWarning), computation():
        note("assumed")
        warn(DataWarning, "odd")
        made = Result(params=result.params)
    assert (made.notes, made.warnings) == (("assumed",), ("DataWarning: odd",))


def test_writing_again_leaves_no_earlier_dropped_rows(tmp_path):
    dropped = pd.DataFrame({"table": ["firms"], "row": [3], "reason": ["blank"]})
    Result(params=pd.Series({"a": 1.0}), dropped=dropped).write(tmp_path)
    Result(params=pd.Series({"a": 1.0})).write(tmp_path)
    assert pd.read_csv(tmp_path / "dropped.csv").empty
