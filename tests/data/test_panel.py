import numpy as np
import pandas as pd
import pytest

from infrajax import InputError
from infrajax.data import Panel, make_long
from infrajax.errors import DataWarning


@pytest.fixture
def firms():
    rng = np.random.default_rng(0)
    every = pd.MultiIndex.from_product([range(30), range(2000, 2008)], names=["id", "year"])
    frame = every.to_frame(index=False).assign(x=rng.normal(size=240))
    return frame.sample(frac=0.7, random_state=0)


@pytest.mark.parametrize("years", [1, 2, -1, 9])
def test_lags_follow_the_calendar(firms, years):
    panel = Panel.read(firms)
    earlier = firms.assign(year=firms["year"] + years)
    expected = firms.merge(earlier, on=["id", "year"], how="left")["x_y"]
    lagged = panel.aligned(panel.lag(panel.numbers("x"), years))
    assert lagged.index.equals(firms.index)
    np.testing.assert_array_equal(lagged, expected)


def test_the_order_of_rows_does_not_matter(firms):
    shuffled, ordered = Panel.read(firms), Panel.read(firms.sort_index())
    np.testing.assert_array_equal(shuffled.numbers("x"), ordered.numbers("x"))


def test_dropped_rows_are_accounted_for(file):
    panel = Panel.read(file("id,year,x\nb,2001,1\na,2000,\nb,2003,2\nc,2000,3\n"))
    kept = panel.drop_missing("x")
    assert kept.dropped.to_numpy().tolist() == [["firms.csv", 3, "'x' is missing"]]
    assert kept.unit_labels.tolist() == ["b", "c"] and kept.units.tolist() == [0, 0, 1]
    assert kept.n_gaps == 1 and kept.is_last.tolist() == [False, True, True]


def test_duplicates_and_empty_panels_are_refused(file):
    with pytest.raises(InputError, match=r"7 in 2000 \(rows 2 and 4\)"):
        Panel.read(file("id,year\n7,2000\n8,2000\n7.0,2000-12-31\n"))
    with pytest.raises(InputError, match="no rows"):
        Panel.read(file("id,year\n"))


LONG = pd.DataFrame(
    {"region": ["北京", "北京", "上海", "上海"], "year": [2004, 2005] * 2}
    | {"gdp": [6033.2, 6969.5, np.nan, 9247.7]}
)


@pytest.mark.parametrize("heading", ["{}", "{}年", "{}.0", "gdp{}", "gdp_{}", "{0} [YR{0}]"])
def test_a_yearbook_is_made_long(file, heading):
    years = ",".join(map(heading.format, (2005, 2004)))
    text = f"分省年度数据\n单位：亿元\nregion,{years}\n"
    text += '北京,"6,969.5",6033.2\n上海,9247.7,..\n注：现价\n'
    pd.testing.assert_frame_equal(make_long(file(text.encode("gb18030")), value="gdp"), LONG)


def test_a_yearbook_with_several_series(file):
    path = file("code,series,2004,2005\n01,gdp,1,2\n01,pop,3,4\n02,gdp,5,6\n")
    with pytest.raises(InputError, match="rows 2 and 3.*variable="):
        make_long(path, "code")
    expected = {"code": ["01", "01", "02", "02"], "year": [2004, 2005] * 2}
    expected |= {"gdp": [1.0, 2, 5, 6], "pop": [3, 4, np.nan, np.nan]}
    pd.testing.assert_frame_equal(make_long(path, variable="series"), pd.DataFrame(expected))


def test_doubtful_yearbooks(file):
    with pytest.warns(DataWarning, match="row 2 looks like a total"):
        make_long(file("region,2004\nTotal,3\nA,1\nB,2\n"))
    with pytest.raises(InputError, match="row 3, column '2005': '7x'"):
        make_long(file("region,2004,2005\nA,1,2\nB,3,7x\n"))
    with pytest.raises(InputError, match="'2005a' may stand for a year"):
        make_long(file("region,2004,2005a\nA,1,2\n"))
    with pytest.raises(InputError, match="no column named for a year"):
        make_long(file("region,gdp\nA,1\n"))
