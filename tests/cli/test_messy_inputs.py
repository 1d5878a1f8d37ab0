"""Each model gives the clean answer from messy files, and keeps awkward names as text."""

import csv
import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

from infrajax import allocation, innovation, productivity, transport
from infrajax.transport.port_choice import simulate_exports

AWKWARD = ["=1+1", "<i>São & Co</i>", r"$\frac{$", "../[red]Köln", "NA", "_007"]


def renamed(values):
    """The first few distinct values get awkward names."""
    names = dict(zip(pd.unique(values), AWKWARD, strict=False))
    return values.map(lambda value: names.get(value, f"Unit {value}"))


def with_a_blank(frame, column):
    return frame.assign(**{column: frame[column].mask(frame.index == 7)})


def roads():
    case = transport.simulate(8, sectors=2, projects=2)
    case["cities"]["name"] = renamed(case["cities"]["name"])
    case["projects"]["project"] = renamed(case["projects"]["project"])
    return case, "transport appraise {folder}"


def ports():
    case = simulate_exports(size=25)
    tables = {"cities": case.cities, "links": case.links, "exports": case.exports}
    return tables, "transport ports {folder} --no-reduced-form --starts 1"


def returns():
    economy = productivity.simulate_economy([150], 8, 6)
    firms, regions = with_a_blank(economy.firms, "labour"), economy.regions
    names = dict(zip(regions["region"], renamed(regions["region"]), strict=True))
    tables = {"firms": firms.drop(columns="true_elasticity"), "regions": regions}
    tables = {key: table.assign(region=table["region"].map(names)) for key, table in tables.items()}
    return tables, "productivity returns {firms} {regions} --method share --markov-degree 1"


def regions():
    frame = with_a_blank(allocation.simulate(12, 10), "gdp")
    return {"data": frame.assign(id=renamed(frame["id"]))}, "allocation fit {data} --method direct"


def frictions():
    rng, rows = np.random.default_rng(0), np.arange(600)
    frame = pd.DataFrame({"id": renamed(pd.Series(rows // 3)), "year": 2000 + rows % 3})
    for name, size in {"capital": 9000, "sales": 20000, "investment": 1200, "profit": 2500}.items():
        frame[name] = size * rng.lognormal(0, 0.3, len(rows))
    return {"data": with_a_blank(frame, "sales")}, "investment describe {data} --bootstrap 40"


def research():
    frame = with_a_blank(innovation.simulate(400, 5), "materials")
    frame = frame.assign(id=renamed(frame["id"]), industry=AWKWARD[1], rd=frame["rd"] == 1)
    options = "--industry industry --points 20 --capital-points 8"
    return {"data": frame}, "innovation fit {data} " + options


def plain(frame, path):
    frame.to_csv(path.with_suffix(".csv"), index=False)


def continental(frame, path):
    """Windows-1252, semicolons, 1.234,5, a title, blank rows, a note, capitals and yes/no."""
    marks, cells = str.maketrans(",.", ".,"), frame.copy()
    for name in frame.select_dtypes(float):
        cells[name] = frame[name].map(lambda x: f"{x:,.4f}".translate(marks), na_action="ignore")
    for name in frame.select_dtypes(bool):
        cells[name] = frame[name].map({True: "yes", False: "no"})
    if path.name != "io":  # whose headings are ids
        cells = cells.rename(columns=lambda name: name.upper().replace("_", " "))
    rows = cells.to_csv(sep=";", index=False, na_rep="..", lineterminator="\r\n")
    text = f"Tabelle 1: Übersicht\r\n\r\n{rows}\r\nQuelle: Jahrbuch, 2010\r\n"
    path.with_suffix(".csv").write_bytes(text.encode("windows-1252"))


def unicode_text(frame, path):
    """UTF-16, tabs, gzip, and whole numbers such as 2004.0 in all tables but that of cities."""
    whole = [] if path.name == "cities" else frame.select_dtypes(int)
    text = frame.astype(dict.fromkeys(whole, float)).to_csv(sep="\t", index=False, na_rep="#N/A")
    path.with_suffix(".tsv.gz").write_bytes(gzip.compress(text.encode("utf-16")))


def dated(frame):
    if "year" not in frame:
        return frame
    return frame.assign(year=pd.to_datetime(frame["year"].astype(str) + "-12-31"))


def workbook(frame, path):
    with pd.ExcelWriter(path.with_suffix(".xlsx"), engine="openpyxl") as book:
        pd.DataFrame({"About": ["Survey data"]}).to_excel(book, sheet_name="Notes", index=False)
        dated(frame).to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        for row in book.sheets["Data"].iter_rows():
            for cell in row:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type


def stata(frame, path):
    """Text as value labels, and years as dates."""
    words = frame.select_dtypes(exclude=["number", "bool"])
    labelled = dated(frame).astype(dict.fromkeys(words, "category"))
    if path.name == "io":  # a Stata name cannot hold a space
        return frame.to_parquet(path.with_suffix(".parquet"))
    dates = {"year": "td"} if "year" in frame else None
    options = {"write_index": False, "version": 118, "convert_dates": dates}
    return labelled.to_stata(path.with_suffix(".dta"), **options)


def parquet(frame, path):
    frame.convert_dtypes().set_index(frame.columns[0]).to_parquet(path.with_suffix(".parquet"))


def answer(value):
    """A command's JSON without the remarks, which name the files."""
    if isinstance(value, dict):
        return {k: answer(v) for k, v in value.items() if k not in ("notes", "warnings")}
    return list(map(answer, value)) if isinstance(value, list) else value


@pytest.mark.slow
@pytest.mark.parametrize("model", [roads, ports, returns, regions, frictions, research])
def test_messy_files_give_the_clean_answer(model, cli, tmp_path):
    tables, command = model()

    def run(save, *more):
        folder = tmp_path / save.__name__
        folder.mkdir()
        for name, table in tables.items():
            save(table.round(4), folder / name)
        paths = {path.name.partition(".")[0]: path for path in folder.iterdir()}
        words = [word.format(folder=folder, **paths) for word in command.split()]
        outcome = cli(*words, "--json", *more)
        assert outcome.exit_code == 0, f"{save.__name__}: {outcome.stderr}"
        return answer(json.loads(outcome.stdout))

    clean = run(plain, "--out", tmp_path / "out")
    assert_names_stay_text(tmp_path / "out")
    for save in (continental, unicode_text, workbook, stata, parquet):
        assert run(save) == clean, save.__name__


def assert_names_stay_text(out):
    assert sorted(path.name for path in out.parent.iterdir()) == ["out", "plain"]
    assert all(re.fullmatch(r"[a-z_0-9-]+\.[a-z]+", path.name) for path in out.iterdir())
    assert "<i>São" not in (out / "report.html").read_text("utf-8")
    for path in out.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            assert not [cell for row in csv.reader(file) for cell in row if cell.startswith("=")]


def test_reading_options_reach_the_reader(cli, cli_json, tmp_path):
    frame = regions()[0]["data"].round(4)
    frame["id"] = frame["id"].replace(AWKWARD[1], "Москва").str.replace("ö", "o")
    command = ["allocation", "fit", "--method", "direct"]
    frame.to_csv(tmp_path / "clean.csv", index=False)
    clean = answer(cli_json(*command, tmp_path / "clean.csv"))

    text = "a~b\n" + frame.to_csv(index=False, sep="~", decimal=",")
    (tmp_path / "odd.txt").write_bytes(text.encode("windows-1251"))
    options = [
        "--encoding",
        "windows-1251",
        "--delimiter",
        "~",
        "--decimal",
        "comma",
        "--header-row",
        "2",
    ]
    assert answer(cli_json(*command, tmp_path / "odd.txt", *options)) == clean

    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name in ("A", "B"):
            frame.assign(gdp="oops").to_excel(book, sheet_name=name, index=False)
    for words, message in (([], "--sheet"), (["--sheet", "B"], "two.xlsx#B, row")):
        outcome = cli(*command, tmp_path / "two.xlsx", *words)
        assert outcome.exit_code == 2 and message in outcome.stderr
