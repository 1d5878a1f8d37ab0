"""Results side by side as a LaTeX table, through maketables."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from infrajax.errors import InputError
from infrajax.messages import printable

_ESCAPES = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    # At the start of a row, a bare bracket or star would be read as part of the `\\` before it.
    | {letter: f"{{{letter}}}" for letter in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\t": " "}
)


class Tabulated(Protocol):
    """What a table needs of a result."""

    @property
    def n_obs(self) -> int | None: ...

    def tidy(self) -> pd.DataFrame: ...


def _escape(name: object) -> str:
    text = ": ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return printable(text).translate(_ESCAPES)


def _column(result: Tabulated, digits: int) -> dict[tuple[str, Any], str]:
    cells = {}
    for name, row in result.tidy().iterrows():
        stars = "*" * sum(row["p"] < level for level in (0.1, 0.05, 0.01))
        error = "" if np.isnan(row["se"]) else f"\n({row['se']:.{digits}f})"
        cells["estimates", name] = f"{row['estimate']:.{digits}f}{stars}{error}"
    return cells


def latex_table(
    results: Sequence[Tabulated] | Mapping[str, Tabulated],
    *,
    digits: int = 3,
    caption: str | None = None,
    facts: Sequence[Mapping[str, float]] = (),
) -> str:
    """Estimates with standard errors and stars, one column per result, headed by its key or number.

    `facts` adds rows at the foot: for each result, a mapping from a row's name to its number.
    All names are escaped. The table needs booktabs, makecell, tabularx and threeparttable.
    """
    from maketables import MTable

    if not isinstance(results, Mapping):
        results = {f"({number})": result for number, result in enumerate(results, 1)}
    if not results:
        raise InputError("There are no results to tabulate. Give at least one.")
    columns = [_column(result, digits) for result in results.values()]
    for column, numbers in zip(columns, facts, strict=False):
        column |= {("facts", name): f"{value:.{digits}f}" for name, value in numbers.items()}
    keys = list(dict.fromkeys(key for column in columns for key in column))
    keys.sort(key=lambda key: key[0] == "facts")
    rows = [[column.get(key, "") for column in columns] for key in keys]
    counts = [f"{result.n_obs:,}" if result.n_obs else "" for result in results.values()]
    if any(counts):
        keys.append(("facts", "Observations"))
        rows.append(counts)
    index = pd.MultiIndex.from_tuples([(group, _escape(name)) for group, name in keys])
    table = MTable(
        pd.DataFrame(rows, index, [_escape(name) for name in results], dtype=object),
        notes="Standard errors in parentheses. * $p<0.1$, ** $p<0.05$, *** $p<0.01$.",
        caption=None if caption is None else _escape(caption),
        rgroup_display=False,
    )
    return str(table.make(type="tex"))
