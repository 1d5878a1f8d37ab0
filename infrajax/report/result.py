"""The frozen result that every public function returns."""

import html
import math
import os
import platform
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

import infrajax
from infrajax.messages import current_record, printable
from infrajax.report import Section, figure, format_number, html_table, render_page, text_table
from infrajax.report.archive import pack, unpack
from infrajax.report.credits import credit_in, credited_files, credited_page
from infrajax.report.intervals import critical_value, percentile_interval
from infrajax.report.latex import latex_table
from infrajax.report.page import names_options, paragraphs
from infrajax.report.tables import csv_bytes
from infrajax.runtime.files import write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAVED_NAME = "result.infrajax"
_kinds: dict[str, type] = {}


class _Text(str):
    """Text that shows as itself at a prompt, without quotes or escapes."""

    __repr__ = str.__str__


def _versions() -> dict[str, str]:
    modules: list[Any] = [infrajax, jax, np, pd]
    return {m.__name__: m.__version__ for m in modules} | {"python": platform.python_version()}


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype="str") for name in ("table", "row", "reason")})


def _plain_column(column: pd.Series) -> list[Any]:
    values = column.to_numpy()
    if not isinstance(column.dtype, np.dtype) or values.dtype.kind not in "biuf":
        return [item if type(item) is str else plain(item) for item in column.tolist()]
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def plain(value: Any) -> Any:
    """`value` in JSON's types: tables as lists of rows, and null for what is not finite."""
    if isinstance(value, pd.DataFrame):
        table = value.reset_index() if any(value.index.names) else value
        names, columns = list(map(str, table)), [_plain_column(c) for _, c in table.items()]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, bool | int | float | str) else str(value)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Estimates, their covariance, diagnostics, and a record of how they were made.

    A model's result is a frozen dataclass subclass with its own `kind`. Its fields may be
    tables, arrays, plain values, containers of them, and other results. It overrides `_headline`,
    `_sections`, `tables`, `to_dict` and `plot` as it needs.
    """

    kind: ClassVar[str] = "result"
    title: ClassVar[str] = "Estimates"

    params: pd.Series
    cov: pd.DataFrame | None = None
    converged: bool = True
    n_obs: int | None = None
    degrees_of_freedom: float | None = None  # of Student's t; None means the normal
    diagnostics: dict[str, Any] = field(default_factory=dict)
    dropped: pd.DataFrame = field(default_factory=_no_rows)
    notes: tuple[str, ...] = field(default_factory=lambda: tuple(current_record().notes))
    warnings: tuple[str, ...] = field(default_factory=lambda: tuple(current_record().warnings))
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    input_hash: str = ""
    versions: dict[str, str] = field(default_factory=_versions)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _kinds[cls.kind] = cls

    @property
    def se(self) -> pd.Series:
        """Standard errors; NaN where there is no covariance."""
        if self.cov is None:
            return pd.Series(np.nan, index=self.params.index, name="se")
        errors = pd.Series(np.sqrt(np.diag(self.cov).clip(0)), index=self.cov.index, name="se")
        return errors.reindex(self.params.index)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Two-sided confidence intervals, as columns `lower` and `upper`.

        After a bootstrap they are percentiles of all the draws that converged.
        """
        normal, freedom = critical_value(level), self._freedom()
        margin = self.se * (normal if freedom is None else stdtrit(freedom, (1 + level) / 2))
        ends = pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})
        if (draws := self._draws()) is not None:
            drawn = ends.index.isin(draws.columns) & self.se.notna().to_numpy()
            ends.loc[drawn] = np.column_stack(percentile_interval(draws[ends.index[drawn]], level))
        return ends

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per parameter: `estimate`, `se`, `t`, `p`, `lower`, `upper`."""
        ratio = self.params / self.se.where(self.se > 0)
        freedom = self._freedom()
        tail = ndtr(-ratio.abs()) if freedom is None else stdtr(freedom, -ratio.abs())
        table = pd.DataFrame({"estimate": self.params, "se": self.se, "t": ratio, "p": 2 * tail})
        names = [name or "parameter" for name in self.params.index.names]
        return table.join(self.confint(level)).rename_axis(names)

    def summary(self) -> str:
        """The main tables, notes and warnings, as text."""
        answer = printable(self._with_caveat(self._answer())).split("\n\n")
        parts = [self._heading(), *(textwrap.fill(paragraph, 100) for paragraph in answer)]
        for section in self._headline():
            if section.table is not None:
                parts.append(
                    f"{section.title}\n{text_table(section.table, percent=section.percent)}"
                )
        remarks = [f"Note: {text}" for text in (*self._dropped_counts(), *self.notes)]
        parts.append(printable("\n".join([*remarks, *self.warnings])))
        return _Text("\n\n".join(filter(None, parts)))

    def plot(self) -> "Figure":
        """The estimates with their 95% intervals."""
        table = self.tidy().iloc[::-1]
        with figure(size=(7.5, 1.2 + 0.3 * len(table))) as (drawing, axes):
            (dots,) = axes.plot(table["estimate"], range(len(table)), "o")
            axes.hlines(range(len(table)), table["lower"], table["upper"], dots.get_color())
            axes.set_yticks(range(len(table)), [str(name) for name in table.index])
            axes.axvline(0, color="#888888", linewidth=0.8)
            axes.set_xlabel("Estimate and 95% interval")
        return drawing

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        return {"estimates": self.tidy()} | ({"dropped": self.dropped} if len(self.dropped) else {})

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("converged", "n_obs", "params", "se", "diagnostics", "notes", "warnings")
        return plain({name: getattr(self, name) for name in names})

    def to_html(self) -> str:
        """The self-contained report."""
        made = [f"{name} {version}" for name, version in self.versions.items()]
        made += [f"seed {self.seed}"] * (self.seed is not None)
        made += [f"inputs {self.input_hash[:16]}"] * bool(self.input_hash)
        opening, sections = self._opening(self._sections())
        sections, footer = [*sections, *self._record_sections()], " · ".join(made)
        opening = replace(opening, text=self._with_caveat(opening.text))
        page = render_page(
            self._heading(), sections, warnings=self.warnings, footer=footer, opening=opening
        )
        return credited_page(page, credit_in(self.notes))

    def to_latex(self, digits: int = 3) -> str:
        """The estimates as a LaTeX table; `latex_table` puts several results side by side."""
        return latex_table([self], digits=digits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `infrajax.load` opens."""
        write_files({Path(path): pack(self)})

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the saved result and `report.html` into a folder."""
        files = credited_files(self._files(), credit_in(self.notes))
        if Path(folder, "dropped.csv").exists() and Path(folder, SAVED_NAME).exists():
            files.setdefault("dropped.csv", csv_bytes(self.dropped))  # not an earlier run's rows
        write_files({Path(folder, name): content for name, content in files.items()})

    def _freedom(self) -> Any:
        """The degrees of freedom of each parameter's t, for a result where they differ."""
        return self.degrees_of_freedom

    def _draws(self) -> pd.DataFrame | None:
        """Bootstrap draws of `params`, a column each, for a result that has them."""
        return None

    def _answer(self) -> str:
        """What was found, in plain words."""
        return ""

    def _heading(self) -> str:
        """The title, with the name of the case if it has one."""
        return ": ".join(filter(None, [self.title, self.settings.get("case")]))

    def _with_caveat(self, answer: str) -> str:
        return "\n\n".join(filter(None, [self.settings.get("caveat"), answer]))

    def _opening(self, sections: list[Section]) -> tuple[Section, list[Section]]:
        """The report's answer with its first picture, and the sections without that picture."""
        answer, pictured = self._answer(), [part for part in sections if part.figure is not None]
        if not answer or not pictured:
            return Section("", answer), sections
        first = pictured[0]
        if first.table is None and not first.markup:
            rest = [part for part in sections if part is not first]
            return replace(first, text=answer, markup=paragraphs([first.text])), rest
        rest = [replace(part, figure=None) if part is first else part for part in sections]
        return Section(first.title, answer, figure=first.figure), rest

    def _headline(self) -> list[Section]:
        """The few tables that `summary` and a notebook show."""
        return [Section("Parameters", table=self.tidy())]

    def _sections(self) -> list[Section]:
        """The body of the report."""
        return [*self._headline(), Section("Plot", figure=self.plot())]

    def _files(self) -> dict[str, bytes]:
        tables = {f"{name}.csv": csv_bytes(table) for name, table in self.tables().items()}
        return tables | {SAVED_NAME: pack(self), "report.html": self.to_html().encode()}

    def _dropped_counts(self) -> list[str]:
        counts = self.dropped["reason"].value_counts(sort=False)
        return [f"{n:,} row{'s' * (n != 1)} left out: {reason}" for reason, n in counts.items()]

    def _record_sections(self) -> list[Section]:
        facts = {"converged": self.converged, "observations": self.n_obs} | self.diagnostics
        abridged = [text for text in self.warnings if names_options(text)]
        remarks = "\n\n".join([*abridged, *self._dropped_counts(), *self.notes])
        return [
            Section("Convergence and diagnostics", table=_facts_table(facts)),
            *([Section("Notes", remarks)] if remarks else []),
            *([Section("Settings", table=_facts_table(self.settings))] if self.settings else []),
        ]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        parts = [
            f"<h4>{html.escape(section.title)}</h4>"
            + html_table(section.table, percent=section.percent, most=40)
            for section in self._headline()
            if section.table is not None
        ]
        remarks = (*self._dropped_counts(), *self.notes, *self.warnings)
        return "".join([*parts, *(f"<p>{html.escape(text)}</p>" for text in remarks)])

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.tidy().rename(columns={"estimate": "b", "lower": "ci95l", "upper": "ci95u"})

    @property
    def __maketables_depvar__(self) -> str:
        return str(self.settings.get("output", self.title))

    def __maketables_stat__(self, key: str) -> Any:
        return self.n_obs if key == "N" else self.diagnostics.get(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]


_kinds[Result.kind] = Result


def _facts_table(facts: Mapping[str, Any]) -> pd.DataFrame:
    def show(value: Any) -> str:
        if isinstance(value, Mapping):
            return "; ".join(f"{key}: {show(item)}" for key, item in value.items())
        if isinstance(value, list):
            return ", ".join(map(show, value))
        if isinstance(value, bool):
            return "yes" if value else "no"
        return format_number(value) if isinstance(value, float) else str(value)

    rows = [
        (name.replace("_", " "), show(plain(value)))
        for name, value in facts.items()
        if value is not None and not isinstance(value, pd.DataFrame)
    ]
    return pd.DataFrame(rows, columns=["item", "value"])


def as_example(result: Any, case: str, caveat: str) -> Any:
    """A demo's result, which says first of all what it rests on."""
    return replace(result, settings=result.settings | {"case": case, "caveat": caveat})


def simulated_example(result: Any) -> Any:
    caveat = "These data are simulated, to show the method. The figures describe no real place."
    return as_example(result, "an example on simulated data", caveat)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a saved file, or the one in a folder that `write` filled."""
    return unpack(Path(path, SAVED_NAME) if Path(path).is_dir() else Path(path), _kinds)
