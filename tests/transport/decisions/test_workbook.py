"""The workbook, edited and recalculated in LibreOffice."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

MEASURES = ["npv", "irr", "benefit_cost_ratio"]
NAME = "{=1+1}"
SPENDING = pd.DataFrame({"project": NAME, "year": [2, 7], "with": [0, 0.3], "without": [0.5, 0]})
EDITS = [
    {},
    *({"cost": 2 * factor} for factor in (0.2, 3, 10)),
    {"cost": 45, "operating_years": 10},
    {"discount_rate": 0.04},
    {"discount_rate": -0.01, "growth": 0.05},
    {"operating_years": 60, "residual": 0.4},
    {"construction_years": 1, "operating_years": 100},
    {"construction_years": 7, "start_year": 5, "cost_factor": 1.4, "residual": -2},
    {"cost": 500},  # which never covers its maintenance
]
REFUSED = [{"construction_years": 0}, {"operating_years": 180}, {"cost": -1}, {"growth": "high"}]


def edit(source, path, changes):
    book = openpyxl.load_workbook(source)  # which drops the stored values
    sheet = book["Projects"]
    columns = {cell.value.casefold().replace(" ", "_"): cell.column for cell in sheet[1]}
    for name, value in changes.items():
        cell = sheet.cell(2, columns[name]) if name in columns else book["Assumptions"]["B2"]
        cell.value = value
    book.save(path)


def test_edits_give_the_librarys_answers_or_are_refused_in_the_cell(appraised, tmp_path):
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed")

    def library(cost=2, **settings):
        project = {"project": NAME, "cost": cost, "other_gain": 0.1}
        return appraised(project, settings=settings, spending=SPENDING)

    library().write(tmp_path)
    every = [*EDITS, *REFUSED, {"construction_years": 2.5}]
    for number, changes in enumerate(every):
        edit(tmp_path / "appraisal.xlsx", tmp_path / f"{number}.xlsx", changes)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    words = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", "new"]
    words += [f"{number}.xlsx" for number in range(len(every))]
    subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)

    def measures(path):
        return pd.read_excel(tmp_path / path, index_col="Project").loc[NAME].iloc[:3]

    for path, changes in [("appraisal", {}), *((f"new/{n}", x) for n, x in enumerate(EDITS))]:
        expected = library(**changes).projects[MEASURES].iloc[0]
        found = measures(f"{path}.xlsx").astype(float)
        np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=str(changes))
    for number in range(len(EDITS), len(every) - 1):
        assert all(" must " in cell for cell in measures(f"new/{number}.xlsx"))
    flows = pd.read_excel(tmp_path / f"new/{len(every) - 1}.xlsx", "Cash flows")
    np.testing.assert_allclose(flows.iloc[0, 2:6].astype(float), [-0.8, -0.8, -0.4, 0])
    book = openpyxl.load_workbook(tmp_path / "appraisal.xlsx")
    assert all(book[name]["A2"].data_type == "s" for name in ("Projects", "Cash flows", "Rates"))
