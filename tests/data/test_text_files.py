import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError
from infrajax.data import find_table, read_table, reading
from infrajax.errors import DataWarning


def csv(frame, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def test_a_clean_file_needs_no_remark(clean, file, same_as):
    assert same_as(file(csv(clean))) == ""


@pytest.mark.parametrize("delimiter", [",", "\t", ";", "|"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_delimiters_and_line_endings(clean, file, same_as, delimiter, ending):
    same_as(file(csv(clean, sep=delimiter, lineterminator=ending)))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1252"]
)
def test_encodings(clean, file, same_as, encoding):
    notes = same_as(file(csv(clean).encode(encoding)))
    assert encoding == "utf-8-sig" or encoding in notes


def test_chinese_is_detected(clean, file, same_as):
    clean["name"] = ["北京市", "北京市", "乌鲁木齐", "深圳", "大兴安岭地区", "亳州"]
    assert "gb18030 text, as in '北京市'" in same_as(file(csv(clean).encode("gb18030")))


@pytest.mark.parametrize(
    "encoding, names",
    [
        ("windows-1251", ["Москва", "Казань", "Нижний Новгород", "Омск", "Уфа", "Самара"]),
        ("shift-jis", ["東京都", "大阪府", "さいたま", "名古屋", "札幌", "福岡"]),
        ("euc-kr", ["서울", "부산", "인천", "대구", "광주", "수원"]),
        ("big5", ["臺北市", "高雄市", "新竹縣", "花蓮縣", "臺南市", "基隆市"]),
    ],
)
def test_other_encodings_are_asked_for_and_can_be_named(clean, file, same_as, encoding, names):
    clean["name"] = names
    path = file(csv(clean).encode(encoding))
    with pytest.raises(InputError, match="line 2.*--encoding"):
        read_table(path)
    same_as(path, encoding=encoding)
    with reading(encoding=encoding):
        same_as(path)


@pytest.mark.parametrize(
    "delimiter, point, separator",
    [(";", ",", ""), (";", ",", "."), (";", ",", "\xa0"), (",", ",", "."), (",", ".", ",")]
    + [("\t", ".", "'"), ("\t", ",", " "), (";", ".", ",")],
)
def test_decimal_marks_and_separators(clean, file, same_as, delimiter, point, separator):
    marks = str.maketrans({".": point, ",": separator})
    written = clean["net output"].map(lambda x: f"{x:,}".translate(marks), na_action="ignore")
    notes = same_as(file(csv(clean.assign(**{"net output": written}), sep=delimiter)))
    assert ("comma was read as the decimal" in notes) == (point == ",")
    assert ("thousands" in notes) == bool(separator)


@pytest.mark.parametrize("marker", [".", "..", "NA", "n/a", "#N/A", "-", "…", "NaN", ".a", " "])
def test_missing_markers(clean, file, same_as, marker):
    notes = same_as(file(csv(clean, na_rep=marker)))
    assert marker == " " or f"'{marker}' read as missing" in notes


@pytest.mark.parametrize("words", [("no", "yes"), ("FALSE", "TRUE"), ("N", "Y"), ("0.0", "1.0")])
def test_flags(clean, file, same_as, words):
    same_as(file(csv(clean.assign(exporter=np.array(words)[clean["exporter"]]))))


@pytest.mark.parametrize(
    "form", ["{}.0", "{}-12-31", "31/12/{}", "{}-01-01 00:00:00", "01jan{}", "{}年", "{}0630"]
)
def test_years(clean, file, same_as, form):
    same_as(file(csv(clean.assign(year=clean["year"].map(form.format)))))


@pytest.mark.parametrize(
    "header", ["ID,Name,YEAR,Net_Output,Exporter", " id , name ,year,NetOutput ,exporter"]
)
def test_headers_in_another_case_or_with_spaces(clean, file, same_as, header):
    same_as(file(header + "\n" + csv(clean, header=False)))


@pytest.mark.parametrize(
    "title",
    ["Firms\n", "Table 3: Output, by firm\n\n", "Table 3,,,,\nUnit: yuan,,,,\n,,,,\n", "# 2024\n"],
)
@pytest.mark.parametrize(
    "foot",
    ["Source: NBS, 2010\n", "\nOwn calculations\n", "资料来源：统计年鉴,,,,\n"]
    + ["All values are in current prices, before tax\n"],
)
def test_titles_and_notes_are_left_out_and_reported(clean, file, same_as, title, foot):
    notes = same_as(file(title + csv(clean) + foot))
    assert "the header is in row" in notes and "left out as a note" in notes


def test_blank_rows_and_columns_and_a_repeated_header(clean, file, same_as):
    lines = [f",{line},," for line in csv(clean).splitlines()]
    same_as(file("\n".join(["", *lines[:3], ",,,,,,,", "", lines[0], *lines[3:], "", ""])))


def test_a_last_row_of_words_is_not_taken_for_a_note(file):
    rows = "project,from,to,km\nRing,Ayr,Bath,12\nThe long road to the sea,Bath,Cork,\n"
    assert read_table(file(rows)).text("to").tolist() == ["Bath", "Cork"]


def test_a_total_is_left_out_only_if_it_adds_up(file):
    assert len(read_table(file("city,people\nA,1\nB,2\nTotal,3\n"))) == 2
    assert len(read_table(file("firm,sales\nShell,1\nBP,2\nTotal,5\n"))) == 3


@pytest.mark.parametrize("space", [" ", "\xa0", "\u202f"])
def test_semicolons_are_found_where_every_number_has_spaces_and_a_comma(file, space):
    table = read_table(file("km;vehicles\n" + f"1{space}000;1{space}200,5\n" * 15))
    assert table.numbers("vehicles").tolist() == 15 * [1200.5]


def test_header_row_and_delimiter_can_be_named(file):
    table = read_table(file("a~b\nx~y\n1~2\n"), header_row=2, delimiter="~")
    assert table.columns == ["x", "y"] and table.numbers("y").tolist() == [2]


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("firms.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lambda data: bz2.compress(data, 1), lzma.compress, zipped]
)
def test_compressed_files_are_read_whole_or_refused(clean, file, same_as, pack):
    packed = pack(csv(clean).encode())
    same_as(file(packed, "firms.csv.gz"))
    with pytest.raises(InputError, match="damaged or cut off"):
        read_table(file(packed[:-20], "firms.csv.gz"))


def test_a_file_that_unpacks_beyond_memory_is_refused(file, monkeypatch):
    monkeypatch.setenv("INFRAJAX_MEMORY_GB", "0.01")
    with pytest.raises(InputError, match="Reading big.csv.gz needs about"):
        read_table(file(gzip.compress(b"1\n" * 2_000_000), "big.csv.gz"))


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("a,b,c\n1,2,3\n4,5,6,7\n8,9,10\n", "row 3: 4 cells where the header has 3"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "row 4: 2 cells.*cut off"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "rows 2 and 3: 4 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', "row 2: a quotation mark"),
        ('a,b\n1,x\n2,"y\n', "row 3: a quotation mark"),
        ("a,b\n1,\x002\n", "zero bytes"),
        ("<html><table>", "web page"),
    ],
)
def test_broken_files_are_refused_with_the_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content))


def test_rows_that_leave_off_their_last_cells_are_warned_of(file):
    with pytest.warns(DataWarning, match="rows 3 and 4 have fewer cells"):
        table = read_table(file("a,b,c\n1,2,3\n4,5\n6,7\n8,9,10\n"))
    np.testing.assert_array_equal(table.numbers("c", True), [3, np.nan, np.nan, 10])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"encodng": "utf-8"}, "Did you mean 'encoding'"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"decimal": ";"}, "'point' or 'comma'"),
        ({"delimiter": "ab"}, "one character"),
        ({"header_row": 0}, "count from 1"),
        ({"header_row": 9}, "Row 9"),
    ],
)
def test_bad_options(file, options, message):
    with pytest.raises(InputError, match=message):
        read_table(file("a,b\n1,2\n"), **options)


def test_paths(file, tmp_path):
    path = file("a\n1\n", "Links.TSV")
    assert find_table(tmp_path, "links") == path and find_table(tmp_path, "cities") is None
    with pytest.raises(InputError, match="Did you mean .*Links.TSV"):
        read_table(tmp_path / "link.tsv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="a pickle file"):
        read_table(file(b"\x80\x04N.", "data.pkl"))
    file("a\n1\n", "links.csv.gz")
    with pytest.raises(InputError, match="only one can be"):
        find_table(tmp_path, "links")


@pytest.mark.slow
@pytest.mark.parametrize("delimiter, point, missing", [(",", ".", ""), (";", ",", "NA")])
@pytest.mark.parametrize("title, foot", [("", ""), ("Firms\n", "Source: a survey\n")])
def test_a_long_file_read_in_chunks(file, same_as, delimiter, point, missing, title, foot):
    rng, rows = np.random.default_rng(0), 120_000
    long = pd.DataFrame({"id": np.sort(rng.integers(10**4, size=rows)), "name": "São Paulo"})
    long["id"] = long["id"].astype(str).str.zfill(5)
    long["year"], long["exporter"] = rng.integers(1990, 2020, rows), rng.integers(2, size=rows)
    long["net output"] = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows))
    text = title + csv(long, sep=delimiter, decimal=point, na_rep=missing) + foot
    assert ("'NA' read as missing" in same_as(file(text), long)) == bool(missing)

    lines = text.split("\n")
    lines[110_000] = lines[110_000].rpartition(delimiter)[0] + delimiter + "1.2.3"
    with pytest.raises(InputError, match="row 110001, column 'net output': '1.2.3'"):
        read_table(file("\n".join(lines))).numbers("net output", missing=True)


@pytest.mark.parametrize("name", ["São Paulo", "Köln"])
def test_a_file_joined_from_two_encodings_is_refused(file, name):
    row = f"{name},1\n"
    path = file(b"id,x\n" + 3 * row.encode() + row.encode("windows-1252"))
    with pytest.raises(InputError, match="mixes two encodings: line 2 is UTF-8.*line 5"):
        read_table(path)
    assert len(read_table(path, encoding="windows-1252")) == 4
