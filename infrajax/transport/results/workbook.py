"""The cash flows as a workbook whose formulas a reviewer can follow and change."""

import io
import math
import string
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from infrajax.messages import printable
from infrajax.transport.inputs.settings import TERMS
from infrajax.transport.model.cash_flow import rate_grid
from infrajax.transport.model.gains import IN_TOTAL

MOST_PROJECTS = 200
_FEW_PROJECTS = 25
# With a few projects, and with more, whose formulas take long to write.
_HORIZONS, _RATES_TRIED = (150, 80), (160, 56)
_GAINS = ("freight_users", "wider_economy", *IN_TOTAL[1:], "other_gain")
_MEASURES = ("npv", "irr", "benefit_cost_ratio")
_INPUTS = ("cost", *_GAINS, *TERMS)
_WORKINGS = ("check", "yearly_gain", "economic_cost", "opens", "closes")
_COLUMNS = dict(zip((*_MEASURES, *_INPUTS, *_WORKINGS), string.ascii_uppercase[1:], strict=False))
_HEADINGS = {"npv": "NPV", "irr": "IRR", "benefit_cost_ratio": "Benefit over cost"}
_HEADINGS |= {"passenger_gain": "Passengers", "other_gain": "Other gains"}
_HEADINGS |= {"local_gain": "Local traffic", "carbon_gain": "Carbon", "safety_gain": "Safety"}
_HEADINGS |= {"opens": "Opens in year", "closes": "Ends before year"}
_STREAMS = ("construction", "gains", "maintenance", "residual", "net")
# Rows of inputs under each project's streams, by their columns in the table of cash flows.
_BY_YEAR = {"spending": "Further outlays (-) and savings (+)", "congestion": "Added in later years"}
_RATE = "Assumptions!$B$2"
_NONE = "n/a"


class _Range(NamedTuple):
    least: float
    most: float
    words: str

    def holds(self, cell: str) -> str:
        return f"AND(ISNUMBER({cell}),{cell}>={self.least:g},{cell}<={self.most:g})"


_ANY = _Range(-1e300, 1e300, "a number")
_A_RATE = _Range(-0.99, 1, "from -99% to 100%")
_RANGES = {
    "cost": _Range(0, 1e300, "0 or more"),
    **dict.fromkeys(_GAINS, _ANY),
    "construction_years": _Range(1, 199, "from 1 to 199"),
    "operating_years": _Range(1, 199, "from 1 to 199"),
    "growth": _A_RATE,
    "maintenance": _Range(0, 1, "from 0% to 100%"),
    "residual": _Range(-100, 1, "at most 100%"),
    "start_year": _Range(0, 99, "from 0 to 99"),
    "cost_factor": _Range(1e-300, 1e300, "above 0"),
}


def _heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " ").capitalize())


class _Book:
    def __init__(self, buffer: io.BytesIO) -> None:
        import xlsxwriter

        self.book = xlsxwriter.Workbook(buffer, {"in_memory": True})
        self.heading = self.book.add_format({"bold": True, "text_wrap": True, "bottom": 1})
        self.styles: dict[tuple[str, bool], Any] = {}

    def sheet(self, name: str, headings: list[Any], widths: tuple[int, ...]) -> Any:
        sheet = self.book.add_worksheet(name)
        _write_row(sheet, 0, 0, headings, self.heading)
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
        key = "General" if name.endswith(("year", "years", "opens", "closes")) else shown, is_input
        if key not in self.styles:
            colour = "#0000FF" if is_input else "#000000"
            self.styles[key] = self.book.add_format({"num_format": key[0], "font_color": colour})
        return self.styles[key]


def _write_row(sheet: Any, row: int, first: int, values: list[Any], style: Any = None) -> None:
    """Text is always written as text, so that no name of the user's becomes a formula."""
    for column, value in enumerate(values, first):
        if isinstance(value, str):
            sheet.write_string(row, column, printable(value), style)
        elif value is not None and math.isfinite(value):
            sheet.write_number(row, column, value, style)
        else:
            sheet.write_blank(row, column, None, style)


def _restrict(sheet: Any, cells: str, name: str, allowed: _Range) -> None:
    rule = {"validate": "decimal", "criteria": "between"}
    rule |= {"error_message": f"{name} must be {allowed.words}."}
    sheet.data_validation(cells, rule | {"minimum": allowed.least, "maximum": allowed.most})


def _workings(line: int, horizon: int, by_year: str) -> list[str]:
    """The check names the first input that is out of range, however it got into its cell."""
    at = {name: f"{letter}{line}" for name, letter in _COLUMNS.items()}
    rules = {f"Discount rate must be {_A_RATE.words}": _A_RATE.holds(_RATE)}
    gains = f"{at[_GAINS[0]]}:{at[_GAINS[-1]]}"
    rules["Gains must be numbers"] = f"COUNT({gains})=COUNTA({gains})"
    rules["Its blue cells of Cash flows must be numbers"] = f"COUNT({by_year})=COUNTA({by_year})"
    for name in ("cost", *TERMS):
        holds = _RANGES[name].holds(at[name])
        holds = f"OR(ISBLANK({at[name]}),{holds})" if name == "cost" else holds
        rules[f"{_heading(name)} must be {_RANGES[name].words}"] = holds
    rules[f"The life must end by year {horizon}"] = f"{at['closes']}<={horizon}"
    check = "".join(f'IF(NOT({holds}),"{text}",' for text, holds in rules.items())
    return [
        f'={check}"OK"{")" * len(rules)}',
        f"=SUM({gains})",
        f"=N({at['cost']})*N({at['cost_factor']})",
        f"=N({at['start_year']})+N({at['construction_years']})",
        f"={at['opens']}+N({at['operating_years']})",
    ]


def _stream_formulas(line: int, first: int) -> list[str]:
    """With @ for the column. A year counts by the part of it that lies in a span."""
    at = {name: f"Projects!${letter}${line}" for name, letter in _COLUMNS.items()}
    cost, closes = at["economic_cost"], at["closes"]

    def during(start: str, end: str) -> str:
        return f"MAX(0,MIN({end},@$1+1)-MAX({start},@$1))"

    running = during(at["opens"], closes)
    return [
        f"=-{cost}/{at['construction_years']}*{during(at['start_year'], at['opens'])}",
        f"=({at['yearly_gain']}+@{first + 6})*(1+{at['growth']})^@$1*{running}",
        f"=-{cost}*{at['maintenance']}*{running}",
        f"={cost}*{at['residual']}*{during(f'{closes}-1', closes)}",
        f"=SUM(@{first}:@{first + 3})+@{first + 5}",
    ]


def _worth(row: int, last: str, rate: str = _RATE) -> str:
    return f"('Cash flows'!$C{row}+NPV({rate},'Cash flows'!$D{row}:${last}{row}))"


def _measure_formulas(line: int, first: int, last: str, guess: str) -> list[str]:
    check, net = f"{_COLUMNS['check']}{line}", f"'Cash flows'!C{first + 4}:{last}{first + 4}"
    formulas = [
        f'IF(ISNUMBER(E{line}),{_worth(first + 4, last)},"{_NONE}")',
        f'IF(AND(N(E{line})>0,ISNUMBER({guess})),IRR({net},{guess}),"{_NONE}")',
        f'IF(N(E{line})>0,1-B{line}/{_worth(first, last)},"{_NONE}")',
    ]
    return [f'=IF({check}<>"OK",{check},{formula})' for formula in formulas]


def _search_rates(
    sheet: Any, row: int, net: int, last: str, stream: np.ndarray, rate: float, grid: np.ndarray
) -> str:
    """Two rows that bracket the IRR nearest the discount rate. Gives the cell of a close guess.

    A spreadsheet's IRR is Newton's method, which fails from a guess that is far off.
    """
    from xlsxwriter.utility import xl_col_to_name

    letters = [xl_col_to_name(3 + n) for n in range(len(grid))]
    worth = np.polyval(np.trim_zeros(stream, "b")[::-1], 1 / (1 + grid))
    middles, crosses = (grid[1:] + grid[:-1]) / 2, np.diff(worth > 0) & (worth[1:] != 0)
    for n, letter in enumerate(letters):
        sheet.write_formula(row - 1, 3 + n, f"={_worth(net, last, f'{letter}$1')}", None, worth[n])
    for n, (a, b) in enumerate(zip(letters, letters[1:], strict=False)):
        changes = f"AND(({a}{row}>0)<>({b}{row}>0),{b}{row}<>0)"
        formula = f'=IF({changes},ABS(({a}$1+{b}$1)/2-{_RATE}),"")'
        sheet.write_formula(row, 3 + n, formula, None, abs(middles[n] - rate) if crosses[n] else "")
    gaps = f"D{row + 1}:{letters[-2]}{row + 1}"
    nearest = f"MATCH(MIN({gaps}),{gaps},0)"
    ends = f"INDEX(D$1:{letters[-1]}$1,{nearest})+INDEX(D$1:{letters[-1]}$1,{nearest}+1)"
    known = min(middles[crosses], key=lambda x: abs(x - rate), default="")
    sheet.write_formula(row - 1, 2, f'=IF(COUNT({gaps})>0,({ends})/2,"")', None, known)
    return f"Rates!C{row}"


def _assumptions(book: _Book, parameters: pd.DataFrame, money: str, credit: str) -> None:
    sheet = book.sheet("Assumptions", ["Assumption", "Value", "Source"], (28, 14, 70))
    _write_row(sheet, 1, 0, ["discount_rate", None, "Change it here, or any other blue cell."])
    _write_row(sheet, 1, 1, [parameters.at["discount_rate", "value"]], book.style("rate", True))
    _restrict(sheet, "B2", "The discount rate", _A_RATE)
    _write_row(
        sheet, 2, 0, ["money", money or "as in the case", "Gains are yearly, before growth."]
    )
    _write_row(sheet, 3, 0, ["data", None, credit] * bool(credit))
    heading = ["Behind the gains", None, "To change these, run the appraisal again."]
    _write_row(sheet, 4, 0, heading, book.heading)
    others = parameters.drop(["discount_rate", *TERMS], errors="ignore")
    for row, (name, value, source) in enumerate(others.itertuples(), 5):
        _write_row(sheet, row, 0, [name, value if math.isfinite(value) else str(value), source])


def _summary(book: _Book, sheet: Any, line: int, project: dict, formulas: list[str]) -> None:
    """A project's inputs, and the formulas of its measures and workings with their values."""
    own = dict.fromkeys(_GAINS, 0.0) | TERMS | project
    for name in _INPUTS:
        _write_row(
            sheet, line - 1, 1 + [*_COLUMNS].index(name), [own[name]], book.style(name, True)
        )
    own["opens"] = own["start_year"] + own["construction_years"]
    own |= {"closes": own["opens"] + own["operating_years"], "check": "OK"}
    own["yearly_gain"] = np.nansum([own[name] for name in _GAINS])
    own["economic_cost"] = np.nan_to_num(own["cost"]) * own["cost_factor"]
    for name, formula in zip((*_MEASURES, *_WORKINGS), formulas, strict=True):
        value = _NONE if pd.isna(own[name]) else own[name]
        sheet.write_formula(f"{_COLUMNS[name]}{line}", formula, book.style(name), value)


def workbook(
    projects: pd.DataFrame,
    flows: pd.DataFrame,
    parameters: pd.DataFrame,
    money: str,
    credit: str = "",
    later: pd.DataFrame | None = None,
) -> bytes:
    """`projects` has each one's gains, terms and measures, and `flows` its years.

    `later` has what was added to each project's gain (rows) in each year that was solved.
    """
    from xlsxwriter.utility import xl_col_to_name

    book, projects = _Book(buffer := io.BytesIO()), projects.head(MOST_PROJECTS)
    many = len(projects) > _FEW_PROJECTS
    grid = np.expm1(rate_grid(_RATES_TRIED[many]))
    grid = grid[(grid > -0.9) & (grid < 1e3)]
    years = range(max(int(flows["year"].max()) + 1, _HORIZONS[many]))
    letters, rate = [xl_col_to_name(2 + x) for x in years], parameters.at["discount_rate", "value"]
    summary = book.sheet("Projects", ["Project", *map(_heading, _COLUMNS)], (36,))
    _assumptions(book, parameters, money, credit)
    streams = book.sheet("Cash flows", ["Project", "Year", *years], (36, 32))
    rates = book.sheet("Rates", ["Project", "Rate", "Guess for the IRR", *grid], (36, 44))
    for name, allowed in _RANGES.items():
        cells = f"{_COLUMNS[name]}2:{_COLUMNS[name]}{len(projects) + 1}"
        _restrict(summary, cells, _heading(name), allowed)

    if "less_other_countries" not in projects:
        column = _COLUMNS["less_other_countries"]
        summary.set_column(f"{column}:{column}", options={"hidden": True})

    by_project, labels = flows.groupby("project"), [*map(_heading, _STREAMS), *_BY_YEAR.values()]
    for number, (name, project) in enumerate(projects.iterrows()):
        line, first, search = number + 2, 2 + number * (len(labels) + 1), 2 + 2 * number
        own = by_project.get_group(name).set_index("year")
        own = own.reindex(index=years, columns=[*_STREAMS, *_BY_YEAR])
        own["congestion"] = own["congestion"].ffill()
        if later is not None:
            own["congestion"] = np.interp(years, later.columns.astype(float), later.loc[name])
        values = np.nan_to_num(own.to_numpy(float)).T
        for offset, label in enumerate(labels):
            _write_row(streams, first - 1 + offset, 0, [str(name), label])
        for offset, formula in enumerate(_stream_formulas(line, first)):
            for year, letter in enumerate(letters):
                cell = formula.replace("@", letter), book.style(""), values[offset, year]
                streams.write_formula(first - 1 + offset, 2 + year, *cell)
        for offset in range(len(_STREAMS), len(labels)):
            _write_row(streams, first - 1 + offset, 2, list(values[offset]), book.style("", True))

        _write_row(rates, search - 1, 0, [str(name), "NPV at that rate"])
        _write_row(rates, search, 1, ["Where it changes sign: from the discount rate"])
        guess = _search_rates(rates, search, first + 4, letters[-1], values[4], rate, grid)
        _write_row(summary, line - 1, 0, [str(name)])
        formulas = _measure_formulas(line, first, letters[-1], guess)
        formulas += _workings(
            line, len(years), f"'Cash flows'!C{first + 5}:{letters[-1]}{first + 6}"
        )
        _summary(book, summary, line, project.to_dict(), formulas)
    book.book.close()
    return buffer.getvalue()
