"""Random tables, written in random dialects, read back as they were."""

import csv
import gzip
import io
import random
import re
from decimal import Decimal

import numpy as np
import pytest

from infrajax import InputError
from infrajax.data import read_table

WESTERN = ["São Paulo", "Zürich", "O'Brien & Sons", 'The "Cape"', "a;b", "x, y", "Köln", "NA"]
CHINESE = ["北京市", "乌鲁木齐", "深圳市", "大兴安岭", "NA", "Hong Kong"]
CHOICES = {
    "delimiter": ",;\t|",
    "ending": ["\n", "\r\n", "\r"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "windows-1252", "gb18030"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
    "marks": [".", ",", ".,", ",.", ", ", ".'"],  # decimal, then thousands
    "missing": ["", ".", "..", "NA", "n/a", "#N/A", "-"],
    "flags": [("0", "1"), ("no", "yes"), ("FALSE", "TRUE")],
    "year": ["{}", "{}.0", "{}-12-31", "31/12/{}"],
    "heading": [str, str.upper, str.title, " {} ".format],
    "title": [[], [], [["Table 1"]], [["Output, by firm"], ["Unit: yuan"], []]],
    "foot": [[], [], [["Source: a survey, 2010"]], [[], ["Own calculations"]]],
    "margin": [0, 0, 1, 2],
    "gap": [0, 0, 0, 1, 2, 5],
    "padded": [False, True],
    "packed": [False, True],
}
PLACES = {"count": 0, "amount": 2, "rate": 3}


def draw_cell(name, dialect, rng):
    if name in PLACES:
        size = 10 ** rng.randint(1, 9)
        return (
            None if rng.random() < 0.15 else Decimal(rng.randint(-size, size)).scaleb(-PLACES[name])
        )
    digits = str(rng.randrange(10 ** rng.randint(1, 18)))
    return {
        "id": rng.choice(["", "00", "AB"]) + digits,
        "name": rng.choice(CHINESE if dialect["encoding"] == "gb18030" else WESTERN),
        "year": rng.randint(1950, 2030),
        "flag": rng.random() < 0.5,
    }[name]


def spell(name, value, dialect):
    if value is None:
        return dialect["missing"]
    if name in PLACES:
        marks = dialect["marks"]
        return f"{value:,}".translate(str.maketrans({".": marks[0], ",": marks[1:]}))
    if name == "flag":
        return dialect["flags"][value]
    return dialect["year"].format(value) if name == "year" else value


def write(records, names, dialect):
    body = [[dialect["heading"](name) for name in names]]
    body += [[spell(name, record[name], dialect) for name in names] for record in records]
    body = [[""] * dialect["margin"] + row for row in body]
    width = len(body[0]) * dialect["padded"]
    if dialect["gap"]:
        body.insert(dialect["gap"], [])
    rows = [row + [""] * (width - len(row)) for row in (*dialect["title"], *body, *dialect["foot"])]
    text = io.StringIO(newline="")
    options = {"delimiter": dialect["delimiter"], "quoting": dialect["quoting"]}
    csv.writer(text, lineterminator=dialect["ending"], **options).writerows(rows)
    content = text.getvalue().encode(dialect["encoding"])
    return gzip.compress(content) if dialect["packed"] else content


def read_numbers(path, table, name, records, dialect):
    """The reader may ask about the decimal mark, but only if no cell of the column shows it."""
    cells = [spell(name, record[name], dialect) for record in records if record[name] is not None]
    is_open = all(re.fullmatch(r"-?([0-9]{1,3}[.,][0-9]{3}|[0-9 ']+)", cell) for cell in cells)
    try:
        found = table.numbers(name, missing=True)
        # Where nothing in the file speaks against it, 1.234 has a decimal point, with a note.
        assumed = is_open and "'.' was read as the decimal mark" in " ".join(table.notes)
        if not (assumed and dialect["marks"] == ",."):
            return found
    except InputError as error:
        assert is_open and "--decimal point or --decimal comma" in str(error)
    table = read_table(path, decimal=dialect["marks"][0], encoding=dialect["encoding"])
    return table.numbers(name, missing=True)


def check_round_trip(seed, path):
    rng = random.Random(seed)
    dialect = {name: rng.choice(options) for name, options in CHOICES.items()}
    names = ["id", *rng.sample(["name", "year", "flag", *PLACES], rng.randint(1, 6))]
    rng.shuffle(names)
    count = rng.choice([2, 3, 5, 12, 150])
    records = [{name: draw_cell(name, dialect, rng) for name in names} for _ in range(count)]
    path.write_bytes(write(records, names, dialect))

    table = read_table(path)
    readers = {"id": table.ids, "name": table.text, "year": table.years, "flag": table.flags}
    for name in names:
        expected = [record[name] for record in records]
        if name in readers:
            assert readers[name](name).tolist() == expected
        else:
            found = read_numbers(path, table, name, records, dialect)
            np.testing.assert_array_equal(found, np.array(expected, float))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 300, 100))
def test_random_tables_in_random_dialects(tmp_path, first):
    for seed in range(first, first + 100):
        check_round_trip(seed, tmp_path / f"seed-{seed}.csv")
