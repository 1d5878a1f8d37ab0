import datetime
import io
import json
import zipfile
from dataclasses import dataclass
from typing import Any, ClassVar

import maketables
import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax.errors import InputError
from infrajax.estimation import Result, latex_table
from infrajax.report.archive import pack

PARAMS = pd.Series({"a": 1.0, "b": 0.1})
PLAIN = Result(params=PARAMS, cov=pd.DataFrame(np.eye(2) / 100, ["a", "b"], ["a", "b"]), n_obs=1200)
DAYS = pd.to_datetime(["2004-03-01", None, "2005-07-01"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Holder(Result):
    kind: ClassVar[str] = "test.holder"
    held: Any


def saved_and_loaded(value, folder):
    Holder(params=PARAMS, held=value).save(folder / "saved")
    return infrajax.load(folder / "saved").held


@pytest.mark.parametrize(
    "values",
    [
        pd.array([1, None, 2**62 + 1], "Int64"),
        pd.array([True, None, False], "boolean"),
        pd.array([0.1, None, np.inf], "Float64"),
        pd.array(["007", None, "NA"], "str"),
        pd.array(["北京", None, ""], "string"),
        pd.Categorical(["low", None, "high"], ["low", "middle", "high"], ordered=True),
        pd.Categorical([2004, 2004, 2001]),
        np.array([1, 1.0, True], object),
        np.array([10**30, "x", None], object),
        np.array([datetime.date(2004, 1, 2), (1, "a"), np.nan], object),
        np.array([5e-324, -0.0, np.nan]),
        np.array([1, 2, 3], np.float32),
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.to_period("Y"),
    ],
    ids=lambda values: str(values.dtype),
)
def test_every_kind_of_column_and_index_comes_back_exactly(values, tmp_path):
    frame = pd.DataFrame({"x": values}, index=pd.Index(values, name="key"))
    loaded = saved_and_loaded(frame, tmp_path)
    pd.testing.assert_frame_equal(loaded, frame, check_exact=True)
    assert list(map(type, loaded["x"])) == list(map(type, frame["x"]))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(),
        pd.DataFrame(index=["a", "b"]),
        pd.DataFrame({"text": pd.Series(dtype="str"), "n": pd.Series(dtype=int)}),
        pd.DataFrame([[1, "a"]], columns=["x", "x"]),
        pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])),
        pd.DataFrame({"x": [1, 2]}, index=[7, 7]),
        pd.DataFrame({"names": [["a", "b"], []]}),
    ],
)
def test_awkward_shapes_come_back(frame, tmp_path):
    pd.testing.assert_frame_equal(saved_and_loaded(frame, tmp_path), frame)


def test_users_keys_are_never_taken_for_the_formats_own(tmp_path):
    value = {"array": "x", "result": {"float": "nan"}, (1, 2): DAYS[0], None: np.datetime64("2004")}
    assert saved_and_loaded(value, tmp_path) == value


def test_saving_twice_gives_the_same_bytes(tmp_path):
    PLAIN.save(tmp_path / "saved")
    assert pack(infrajax.load(tmp_path / "saved")) == (tmp_path / "saved").read_bytes()


def test_a_failed_save_leaves_the_earlier_file_whole(tmp_path):
    PLAIN.save(tmp_path / "saved")
    with pytest.raises(InputError, match="function cannot be saved"):
        saved_and_loaded(lambda: 0, tmp_path)
    assert infrajax.load(tmp_path / "saved").n_obs == 1200 and len(list(tmp_path.iterdir())) == 1


@pytest.mark.slow
def test_damage_is_refused_or_harmless(tmp_path):
    whole, path, refused = pack(PLAIN), tmp_path / "saved", 0
    for position in range(0, len(whole), 7):
        flipped = whole[:position] + bytes([whole[position] ^ 0x55]) + whole[position + 1 :]
        for damaged in (whole[:position], flipped):
            path.write_bytes(damaged)
            try:
                assert pack(infrajax.load(path)) == whole
            except InputError:
                refused += 1
    assert refused > 1.5 * len(whole) / 7


def test_a_pickled_array_is_refused_unread(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{"a": 1}]), allow_pickle=True)
    content = {"result": "result", "fields": {"params": {"array": "0.npy"}}}
    with zipfile.ZipFile(tmp_path / "saved", "w") as archive:
        archive.writestr("0.npy", pickled.getvalue())
        archive.writestr("result.json", json.dumps({"version": 1, "content": content}))
    with pytest.raises(InputError, match="allow_pickle=False"):
        infrajax.load(tmp_path / "saved")
    with pytest.raises(InputError, match="Cannot open"):
        infrajax.load(tmp_path)


def test_latex_sets_results_side_by_side_and_keeps_names_as_text():
    odd = Result(params=pd.Series({r"\input{x} 5% R&D_$": 2.0, "[a]": 3.0, "a": 4.0}))
    text = latex_table({"OLS": PLAIN, "#2": odd}, caption="a^b")
    assert r"\textbackslash{}input\{x\} 5\% R\&D\_\$ &  & 2.000" in text and "{[}a{]} &" in text
    assert r"a & \makecell{1.000***\\(0.100)} & 4.000" in text and "Observations & 1,200" in text
    assert r"OLS & \#2" in text and r"\caption{a\textasciicircum{}b}" in text
    assert r"\makecell{0.10\\(0.10)}" in PLAIN.to_latex(digits=2)


def test_results_plug_into_maketables():
    text = maketables.ETable([PLAIN]).make(type="tex")
    assert "(0.1" in text and "1,200" in text
