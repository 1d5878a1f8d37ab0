"""The cash flows as a workbook whose formulas a reviewer can follow and change."""

import io
import math
import string
from typing import Any

import numpy as np
import pandas as pd

from infrajax.messages import printable
from infrajax.transport.inputs.settings import TERMS
from infrajax.transport.model.gains import LINES

MOST_PROJECTS = 200
_SPARE_YEARS = 15  # so that a project's life can be lengthened
_GAINS = ("freight_users", "wider_economy", *LINES[1:], "other_gain")
_MEASURES = ("npv", "irr", "benefit_cost_ratio")
_COLUMNS = dict(
    zip((*_MEASURES, "cost", *_GAINS, *TERMS), string.ascii_uppercase[1:], strict=False)
)
_HEADINGS = {"npv": "NPV", "irr": "IRR", "benefit_cost_ratio": "Benefit over cost"}
_HEADINGS |= {"passenger_gain": "Passengers", "other_gain": "Other gains"}
_HEADINGS |= {"local_gain": "Local traffic", "carbon_gain": "Carbon", "safety_gain": "Safety"}
_STREAMS = ("construction", "gains", "maintenance", "residual", "net")
_RATE = "Assumptions!$B$2"


class _Book:
    def __init__(self, buffer: io.BytesIO) -> None:
        import xlsxwriter

        # Users' text stays text.
        options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
        self.book = xlsxwriter.Workbook(buffer, options)
        self.heading = self.book.add_format({"bold": True, "text_wrap": True, "bottom": 1})
        self.styles: dict[tuple[str, bool], Any] = {}

    def sheet(self, name: str, headings: list[Any], widths: tuple[int, ...]) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.write_row(0, 0, headings, self.heading)
        sheet.set_column(0, len(headings), 13)
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        sheet.freeze_panes(1, 1)
        return sheet

    def style(self, name: str, is_input: bool = False) -> Any:
        """Inputs are blue, as is usual in financial models."""
        shown = (
            "0.00%" if name in ("irr", "rate", "growth", "maintenance", "residual") else "#,##0.00"
        )
        key = "0" if name.endswith("years") else shown, is_input
        if key not in self.styles:
            colour = "#0000FF" if is_input else "#000000"
            self.styles[key] = self.book.add_format({"num_format": key[0], "font_color": colour})
        return self.styles[key]


def _known(value: float) -> float | str:
    return float(value) if math.isfinite(value) else ""


def _stream_formulas(line: int, year: str, column: str, first: int, congested: bool) -> list[str]:
    at = {name: f"Projects!${letter}${line}" for name, letter in _COLUMNS.items()}
    opens, closes = at["construction_years"], f"{at['construction_years']}+{at['operating_years']}"
    running, cost = f"AND({year}>={opens},{year}<{closes})", f"N({at['cost']})"
    gain = (
        f"SUM({at[_GAINS[0]]}:${_COLUMNS[_GAINS[-1]]}${line})" + f"+{column}{first + 5}" * congested
    )
    return [
        f"=IF({year}<{opens},-{cost}/{opens},0)",
        f"=IF({running},({gain})*(1+{at['growth']})^{year},0)",
        f"=IF({running},-{cost}*{at['maintenance']},0)",
        f"=IF({year}={closes}-1,{cost}*{at['residual']},0)",
        f"=SUM({column}{first}:{column}{first + 3})",
    ]


def _measure_formulas(line: int, first: int, last: str, guess: float) -> list[str]:
    def worth(row: int) -> str:
        return f"('Cash flows'!C{row}+NPV({_RATE},'Cash flows'!D{row}:{last}{row}))"

    net, priced = f"'Cash flows'!C{first + 4}:{last}{first + 4}", f"N(E{line})>0"
    return [
        f'=IF(ISNUMBER(E{line}),{worth(first + 4)},"")',
        f'=IF({priced},IFERROR(IRR({net},{guess:.4f}),""),"")',
        f'=IF({priced},1-B{line}/{worth(first)},"")',
    ]


def workbook(
    projects: pd.DataFrame,
    flows: pd.DataFrame,
    parameters: pd.DataFrame,
    money: str,
    credit: str = "",
) -> bytes:
    """`projects` has each one's gains, terms and measures, and `flows` its years."""
    from xlsxwriter.utility import xl_col_to_name

    book, projects = _Book(buffer := io.BytesIO()), projects.head(MOST_PROJECTS)
    years = range(int(flows["year"].max()) + 1 + _SPARE_YEARS)
    headings = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in _COLUMNS]
    summary = book.sheet("Projects", ["Project", *headings], (36,))
    given = book.sheet("Assumptions", ["Assumption", "Value", "Source"], (28, 14, 70))
    streams = book.sheet("Cash flows", ["Project", "Year", *years], (36, 22))
    rate = float(parameters.at["discount_rate", "value"])
    given.write_row(1, 0, ["discount_rate", None, "Change it here, or any blue cell of Projects."])
    given.write(1, 1, rate, book.style("rate", True))
    given.write_row(
        2, 0, ["money", printable(money) or "as in the case", "Gains are yearly, before growth."]
    )
    if credit:
        given.write_row(3, 0, ["data", None, credit])
    given.write_row(
        4, 0, ["Behind the gains", None, "To change these, run the appraisal again."], book.heading
    )
    for row, (name, value, source) in enumerate(
        parameters.drop(["discount_rate", *TERMS]).itertuples(), 5
    ):
        given.write_row(
            row, 0, [printable(name), value if math.isfinite(value) else str(value), source]
        )

    congested, by_project = "congestion" in flows, flows.groupby("project")
    for number, (name, project) in enumerate(projects.iterrows()):
        line, first, label = (
            number + 2,
            2 + number * (len(_STREAMS) + 1 + congested),
            printable(str(name)),
        )
        own = by_project.get_group(name).set_index("year").reindex(years)
        summary.write_string(line - 1, 0, label)
        for key in (*_COLUMNS,)[len(_MEASURES) :]:
            summary.write(
                f"{_COLUMNS[key]}{line}", _known(project.get(key, 0.0)), book.style(key, True)
            )
        guess = project["irr"] if math.isfinite(project["irr"]) else rate
        formulas = _measure_formulas(line, first, xl_col_to_name(1 + len(years)), guess)
        for key, formula in zip(_MEASURES, formulas, strict=True):
            summary.write_formula(
                f"{_COLUMNS[key]}{line}", formula, book.style(key), _known(project[key])
            )
        for offset, stream in enumerate([*_STREAMS, *["added by congestion"] * congested]):
            streams.write_row(first - 1 + offset, 0, [label, stream.capitalize()])
        values = np.nan_to_num(own[list(_STREAMS)].to_numpy(float))
        for year in years:
            column = xl_col_to_name(2 + year)
            for offset, formula in enumerate(
                _stream_formulas(line, f"{column}$1", column, first, congested)
            ):
                streams.write_formula(
                    first - 1 + offset, 2 + year, formula, book.style(""), values[year, offset]
                )
        if congested:
            streams.write_row(
                first + 4, 2, own["congestion"].ffill().fillna(0), book.style("", True)
            )
    book.book.close()
    return buffer.getvalue()
