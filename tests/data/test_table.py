import numpy as np
import pandas as pd
import pytest

from infrajax import InputError
from infrajax.data import check_memory, read_table
from infrajax.errors import DataWarning


@pytest.fixture
def column(file):
    """A table whose column `x` holds these cells."""

    def make(*cells, delimiter=",", **options):
        rows = [f'r{n}{delimiter}"{cell}"\n' for n, cell in enumerate(cells)]
        return read_table(file(f"row{delimiter}x\n" + "".join(rows)), **options)

    return make


@pytest.mark.parametrize(
    "cell", ["12a", "1.2.3", "5%", "inf", "1e999", "#DIV/0!", "<5", "0x1F", "1_000"]
)
@pytest.mark.parametrize("above", [2, 3000])
def test_a_bad_number_is_reported_with_file_row_column_and_text(column, cell, above):
    with pytest.raises(InputError, match=f"firms.csv, row {above + 2}, column 'x': '{cell}'"):
        column(*["1.5"] * above, cell, "2.5").numbers("x", missing=True)


def test_rows_are_numbered_as_a_spreadsheet_shows_them(file):
    table = read_table(file('Title\n\nname,x\n"two\nlines",1\n\nb,oops\nc,3\n'))
    with pytest.raises(InputError, match="row 6, column 'x'"):
        table.numbers("x")


def test_blanks_are_an_error_unless_allowed(column):
    with pytest.raises(InputError, match=r"row 3: 'x' is missing \('\.\.'\)"):
        column("1", "..", "3").numbers("x")


@pytest.mark.parametrize(
    "cells, delimiter",
    [
        (("1.234", "56"), "\t"),
        (("1,234", "5,678"), ","),
        (("1,234", "56"), "\t"),
        (("1.234", "56"), ";"),
    ],
)
def test_an_open_decimal_mark_is_asked_about(column, cells, delimiter):
    with pytest.raises(InputError, match=f"'{cells[0]}' could hold either.*--decimal"):
        column(*cells, delimiter=delimiter).numbers("x")
    found = {
        column(*cells, delimiter=delimiter, decimal=mark).numbers("x")[0]
        for mark in ("point", "comma")
    }
    assert found == {1.234, 1234}


@pytest.mark.parametrize(
    "last, first", [("1,234,567", 1234), ("7.5", 1234), ("7,5", 1.234), ("0,125", 1.234)]
)
def test_the_last_cell_of_a_long_column_can_decide(column, last, first):
    assert column(*["1,234"] * 5000, last).numbers("x")[0] == first


def test_other_columns_decide_where_a_column_cannot(file):
    assert read_table(file("x;y\n1.234;0,5\n56;1,25\n")).numbers("x").tolist() == [1234, 56]
    assert read_table(file("x;y\n1.234;0.5\n56;1.25\n")).numbers("x").tolist() == [1.234, 56]


def test_mixed_decimal_marks_are_refused(column):
    with pytest.raises(InputError, match="row 4.*'3,5'.*one decimal mark"):
        column("1.5", "2.5", "3,5").numbers("x")


def test_numbers_as_publications_print_them(column):
    table = column("−1.5", "(2.5)", "$1,000.5", "１２", "1E-3", "+.5", "12,34,567.5")
    assert table.numbers("x").tolist() == [-1.5, -2.5, 1000.5, 12, 0.001, 0.5, 1234567.5]


def test_ids_stay_ids(column):
    cells = ["007", "7", "NA", "123456789012345678", "123456789012345679", "1E5", "1.10", "Nan"]
    assert column(*cells).ids("x").tolist() == cells
    assert column("007", "7").labels("x").tolist() == ["007", "7"]
    assert column("7", "8.0").labels("x").tolist() == [7, 8]


@pytest.mark.parametrize("known", [[100000, 110100], [100000.0, 110100.0], ["1e+05", "110100.0"]])
@pytest.mark.parametrize(
    "cells", [("110100", "100000"), ("110100.0", "1e+05"), ("110,100", "100,000")]
)
def test_ids_match_however_they_were_saved(column, known, cells):
    assert column(*cells).match("x", known, "cities.csv").tolist() == [1, 0]


def test_ids_that_lost_digits_are_refused(column):
    rounded = read_table(pd.DataFrame({"x": [1.0, 123456789012345678.0]}))
    single = read_table(pd.DataFrame({"x": np.float32([110101001, 5])}))
    for table in (column("1.10101E+17", "5"), rounded, single):
        with pytest.raises(InputError, match="lost digits"):
            table.ids("x")


def test_an_unknown_id_gets_a_hint(column):
    with pytest.raises(InputError, match="row 2.*'101'.*cities.csv.*leading zeros"):
        column("101", "0202").match("x", ["0101", "0202"], "cities.csv")


def test_na_among_numeric_ids_is_not_passed_quietly(column):
    with pytest.warns(DataWarning, match="row 3: 'NA'"):
        column("1", "NA", "2").ids("x")
    assert column("1", "NA", "2").ids("x", missing=True).tolist() == ["1", "", "2"]


def test_years(column):
    assert column("81", "91").years("x").tolist() == [81, 91]
    assert column("98", "99", "00", "01").years("x").tolist() == [1998, 1999, 2000, 2001]
    for cell in ("2004.5", "01/02/04", "38000"):
        with pytest.raises(InputError, match=f"'{cell}' is not a year"):
            column("2003", cell).years("x")


def test_a_flag_is_not_guessed(column):
    with pytest.raises(InputError, match="row 3, column 'x': '2' is not a flag"):
        column("1", "2").flags("x")


def test_absent_and_doubled_columns(file):
    table = read_table(file("labour,k,K,y,y\n1,2,3,4,5\n"))
    assert table.numbers("k")[0] == 2 and table.numbers("K")[0] == 3
    with pytest.raises(InputError, match="no column 'labor'. Did you mean 'labour'"):
        table.numbers("labor")
    with pytest.raises(InputError, match="2 different columns that could be 'y'"):
        table.numbers("y")


def test_frame_keeps_codes_as_text(file):
    frame = read_table(file("code;n;x;iso\n007;1;1,5;NA\n008;2;..;ZA\n")).frame()
    expected = {"code": ["007", "008"], "n": [1, 2], "x": [1.5, np.nan], "iso": ["NA", "ZA"]}
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))


def test_a_job_beyond_memory_is_refused_with_the_estimate_and_the_way_out(monkeypatch):
    monkeypatch.setenv("INFRAJAX_MEMORY_GB", "16")
    check_memory(2**33, "Routing", "Merge cities.")
    with pytest.raises(InputError, match="Routing needs about 74.5 GB.*16 GB. Merge cities"):
        check_memory(8e10, "Routing", "Merge cities.")
