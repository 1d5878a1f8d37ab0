"""The fast paths for long files give what the plain ones do."""

import csv
import io
import random
import warnings

import numpy as np
import pyarrow as pa
import pytest

from infrajax import InputError
from infrajax.data import read_table
from infrajax.data.cells.column import Column, text_series
from infrajax.data.formats import splitting
from infrajax.messages import recording

ROW = "007,São Paulo,1.5\n"


def everything_in(path):
    """What each way of reading each column gives or raises, and what is said meanwhile."""

    def attempt(read, *arguments):
        try:
            return repr(read(*arguments).tolist())
        except InputError as error:
            return str(error)

    with recording() as record, warnings.catch_warnings(action="ignore"):
        try:
            table = read_table(path)
        except InputError as error:
            return str(error)
        reads = (table.numbers, table.ids, table.years)
        columns = [attempt(read, name, True) for name in table.columns for read in reads]
        frame = table.frame()
    cells = repr(frame.to_numpy().tolist()), list(frame.dtypes)
    return columns, cells, list(table.row_names), record.notes, list(map(str, record.warnings))


def assert_read_alike(path):
    """Returns whether Arrow read any of the file."""
    by_arrow, parts = splitting._by_arrow, []

    def watched(*arguments):
        parts.append(by_arrow(*arguments))
        return parts[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_by_arrow", lambda *arguments: [])
        plainly = everything_in(path)
        patch.setattr(splitting, "_by_arrow", watched)
        patch.setattr(splitting, "_BLOCK", 500)
        patch.setattr(splitting, "_FRAME", 200)
        assert everything_in(path) == plainly, path.name
    return any(parts)


@pytest.mark.parametrize(
    "text",
    [
        "id,name,x\n" + ROW * 900,
        "\ufeffid,name,x\r\n" + ROW.replace("\n", "\r\n") * 900,
        "id,name,x\n" + ROW * 899 + ROW.strip(),
        '"id","name","x"\n' + '"007","a, b",1.5\n' * 900,
        "id,name,x\n" + '007,"two\nlines",1.5\n' * 900,
        "id,name,x\n" + ROW * 450 + "\n" + ROW * 450 + "Source: a survey\n",
        "Firms\nid,name,x\n" + ROW * 900,
        "sep=;\nid;x\n" + "007;1,5\n" * 3000,
        "id,name,x\r" + ROW.replace("\n", "\r") * 900,
        "id,name,x\n" + ROW * 450 + ROW.replace("\n", "\r\r\n") * 450,
        "id,name,x\n" + ROW * 900 + "\x1a",
        ("id,name,x\n" + "007,Lima,1.5\n" * 900 + ROW + "007,Lima,1.5\n" * 400).encode("cp1252"),
        "id,name,x\n" + ROW * 450 + '007,"open,1.5\n' + ROW * 450,
        "id,name,x\n" + ROW * 450 + "007,a,1.5,9\n" + ROW * 450,
        "id,name,x\n" + ROW * 450 + "007,\0,1.5\n" + ROW * 450,
    ],
    ids=lambda text: str(len(text)),
)
def test_arrow_gives_what_the_csv_module_does(file, text):
    assert_read_alike(file(text))


KINDS = [
    ["1", "20", "0", "305", "123456789"],
    ["1.5", "-2.25", "3.0", "10", "1e-3", "0.30000000000000004"],
    ["1,5", "2,25", "-7"],
    ["2004", "2005", "1998"],
    ["a", "Lima", "b c", "12345678", "黑龙江省", "a, b; c", 'The "Cape"'],
]
ODD = ["", " ", "NA", "007", "inf", "nan", "+4", "0x10", ".", "5.", "e\u0301", " 7 ", '="01"', "x"]
ODD += ["1.234", "1234567890123456", "yes", "n/a ", "-", "1e999", "\xa0", '"', "\ufeff1", "-0"]
FLAWS = ["\n", "\r", '"', '5" disk', ",", ";", "\n\n", '"a"b', ' "a"']


def random_text(rng):
    """A table with a few odd cells, in any dialect, and sometimes with a flaw anywhere."""
    rows, width = rng.randint(150, 250), rng.randint(1, 4)
    columns = []
    for name in "xyzw"[:width]:
        cells = rng.choices(rng.choice(KINDS), k=rows)
        if rng.random() < 0.3:
            cells.sort()
        for _ in range(rng.choice([0, 0, 1, 3])):
            cells[rng.choice([0, -1, rng.randrange(rows)])] = rng.choice(ODD)
        columns.append([name, *cells])
    lines = list(zip(*columns, strict=True))
    if rng.random() < 0.2:
        lines.insert(rng.randint(2, rows), rng.choice([lines[0], [" "] * width, [""] * width]))
    out = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    dialect = {"delimiter": rng.choice(",;\t"), "lineterminator": rng.choice(["\n", "\r\n"])}
    csv.writer(out, quoting=quoting, **dialect).writerows(lines)
    text = rng.choice(["", "\ufeff"]) + out.getvalue().rstrip("\r\n") + "\n" * rng.randint(0, 2)
    place = rng.randrange(1, len(text))
    return text[:place] + rng.choice(FLAWS) * (rng.random() < 0.2) + text[place:]


@pytest.mark.slow
def test_random_tables_read_the_same_by_arrow(file):
    paths = (file(random_text(random.Random(seed)), f"seed-{seed}.csv") for seed in range(100))
    assert sum(map(assert_read_alike, paths)) > 50


@pytest.mark.parametrize("longest", [254, 255, 256, 65_535, 65_536])
def test_cells_are_found_in_lines_of_any_length(longest):
    rows = [["a", "b", "c"], ["d", "e" * (longest - 3), ""], ["", "", "f"]] * 3
    page = splitting.split("".join(",".join(row) + "\n" for row in rows).encode(), "file", ",")
    assert page.rows(np.arange(9)) == rows


def test_a_table_outlives_its_long_file(file):
    path = file("id,name,x\n" + ROW * 300_000)
    table = read_table(path)
    path.write_text("id\n1\n")
    assert table.numbers("x").sum() == 450_000
    assert set(table.ids("id")) == {"007"}


def test_a_long_clean_file_is_read_by_arrow_alone(file, monkeypatch):
    monkeypatch.delattr(splitting, "_by_csv")
    table = read_table(file("id,name,x\n" + ROW * 500_000))
    assert table.numbers("x").sum() == 750_000
    assert table.where([499_999]).endswith("row 500001")


@pytest.mark.parametrize(
    ("last", "expected"),
    [("0", 0), ("7", 7), ("-7", -7), ("2.5", 2.5), (" 7 ", 7), ("007", "007"), ("0x10", "0x10")]
    + [("1234567890123456", "1234567890123456"), ('"=""07"""', "07"), ("é\xa0", "é")],
)
def test_the_last_cell_of_a_long_column_decides_its_type(file, last, expected):
    frame = read_table(file("id,x\n" + "a,120\n" * 120_000 + f"b,{last}\n")).frame()
    assert frame["x"].iloc[-1] == expected
    assert frame["x"].iloc[0] == ("120" if isinstance(expected, str) else 120)


@pytest.mark.parametrize("order", ["numbers", "text", "two sorted halves", "shuffled", "zeros"])
def test_long_ids_are_told_apart_in_any_order(order):
    ids = np.arange(3000).repeat(3).astype(str)
    ids = {
        "numbers": ids,
        "text": np.sort(ids),
        "two sorted halves": np.r_[ids, ids],
        "shuffled": np.random.default_rng(0).permutation(ids),
        "zeros": np.array(["0" * zeros + str(n) for n in range(1, 1001) for zeros in (14, 0, 1)]),
    }[order]
    halves = pa.chunked_array([list(half) for half in np.array_split(ids, 2)])
    codes, distinct = Column(text_series(halves)).distinct
    assert len(distinct) == 3000
    assert list(distinct.take(codes)) == list(ids)
