"""What `productivity.misallocation` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.report import Section, figure, percent_axis
from infrajax.report.figures import whole_years
from infrajax.report.result import Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Misallocation(Result):
    """`params` is the mean over years of the `gain`, as a fraction, and of the dispersions.

    `firms` has log TFPR and TFPQ against the industry's, for the rows that were not trimmed. The
    percentiles of each column of `draws` are the ends of its intervals.
    """

    kind: ClassVar[str] = "productivity.misallocation"
    title: ClassVar[str] = "Misallocation within industries"

    by_year: pd.DataFrame
    firms: pd.DataFrame
    draws: pd.DataFrame | None = None

    def plot(self) -> "Figure":
        """The distribution of TFPR, and the gain by year."""
        table = self.by_year
        with figure(1, 2, size=(8.5, 3.4)) as (drawing, (spread, gains)):
            spread.stairs(*np.histogram(self.firms["tfpr"], 50, density=True), fill=True)
            spread.set(title="Revenue productivity", xlabel="Log TFPR, against the industry's")
            (line,) = gains.plot(table["gain"], marker="o")
            if "gain_lower" in table:
                gains.vlines(
                    table.index, table["gain_lower"], table["gain_upper"], line.get_color()
                )
            gains.set(title="Gain in output if it were equal", ylim=(0, None))
            percent_axis(gains.yaxis)
            whole_years(gains, 6)
        return drawing

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"by_year": self.by_year, "firm_results": self.firms}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"by_year": self.by_year, "settings": self.settings})

    def _draws(self) -> pd.DataFrame | None:
        return self.draws

    def _answer(self) -> str:
        return (
            f"Output would be {self.params['gain']:.0%} higher if revenue productivity were equal "
            f"within industries, after trimming {self.settings['trim']:.1%} from each tail. Errors "
            "in the data count as misallocation, so this is an upper bound."
        )

    def _headline(self) -> list[Section]:
        shown = self.by_year.drop(columns=self.by_year.filter(regex="^sd_.*_(lower|upper)").columns)
        return [
            Section("Means over the years", table=self.tidy()),
            Section(
                "By year",
                table=shown,
                percent=("gain", "uncorrected_gain", "gain_lower", "gain_upper"),
            ),
        ]
