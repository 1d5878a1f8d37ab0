"""The result of `continuous`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.estimation.multistart import check_count
from infrajax.innovation.inputs.layout import labelled
from infrajax.innovation.model.process import outcome_states, polynomial
from infrajax.innovation.results.plots import plot_policy
from infrajax.report import Section
from infrajax.report.result import Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = (
    "participation",
    "intensity",
    "benefit",
    "benefit_money",
    "benefit_from_outcomes",
    "subsidised_intensity",
    "value_per_dollar",
)
MOST_AT_EDGES = 0.02
_BURN_IN = 60
_READING = (
    "Means in the long run. Participation is the share of firms that spend, and intensity their "
    "spending over all revenue. The benefit is firm value above that of never spending, net of all "
    "costs; part of it is lost if outcomes add nothing. The last two are for a lasting subsidy."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Continuous(Result):
    """`policy` has spending and value by productivity, and `motion` each industry's process."""

    kind: ClassVar[str] = "innovation_continuous"
    title: ClassVar[str] = "What R&D is worth when firms choose how much"

    policy: pd.DataFrame
    motion: dict[str, dict[str, Any]]

    def by_industry(self) -> pd.DataFrame:
        """The measures, with a row for each industry."""
        names = tuple(self.motion)
        rows = [[self.params[labelled(key, name, names)] for key in MEASURES] for name in names]
        return pd.DataFrame(rows, pd.Index(names, name="industry"), MEASURES)

    def simulate(self, firms: int = 1000, years: int = 10, seed: int = 0) -> pd.DataFrame:
        """A panel of this many firms in each industry. Productivity is kept within the grid."""
        for name, value, least in (("firms", firms, 1), ("years", years, 1), ("seed", seed, 0)):
            check_count(name, value, least)
        random = np.random.default_rng(seed)
        panels = [self._panel(name, firms, years, random) for name in self.motion]
        panel = pd.concat(panels, ignore_index=True)
        panel["id"] += firms * pd.factorize(panel["industry"])[0]
        return panel.sort_values(["id", "year"], ignore_index=True)

    def _panel(
        self, name: str, firms: int, years: int, random: np.random.Generator
    ) -> pd.DataFrame:
        policy, motion, rows = self.policy[self.policy["industry"] == name], self.motion[name], []
        grid, chances = policy["productivity"].to_numpy(), motion["probabilities"]
        jumps = outcome_states(len(motion["outcome_effects"])) @ motion["outcome_effects"]
        productivity, spending = np.full(firms, grid @ policy["mass"]), np.zeros(firms)
        for year in range(-_BURN_IN, years):
            effort, outcome = np.log2(1 + spending / motion["usual"]), np.zeros(firms, int)
            if chances[1:].any():
                kind = 1 + random.choice(len(chances) - 1, firms, p=chances[1:] / chances[1:].sum())
                outcome = kind * (random.random(firms) > chances[0] ** effort)
            mean = polynomial(motion["coefficients"], productivity) + effort * motion["effect"]
            drawn = random.normal(mean + jumps[outcome], motion["shock_sd"])
            productivity = drawn.clip(grid[0], grid[-1])
            nearest = policy.iloc[np.searchsorted((grid[1:] + grid[:-1]) / 2, productivity)]
            spending = np.where(spending > 0, nearest["continuers"], nearest["starters"])
            revenue = np.exp(np.interp(productivity, grid, np.log(policy["revenue"])))
            labels = {"industry": name, "id": 1 + np.arange(firms), "year": 2001 + year}
            values = {"productivity": productivity, "revenue": revenue, "rd": spending}
            if year >= 0:
                rows.append(
                    pd.DataFrame(
                        labels | values | {"outcome": np.array(motion["outcomes"])[outcome]}
                    )
                )
        return pd.concat(rows)

    def plot(self) -> "Figure":
        """Spending against productivity."""
        return plot_policy(self.policy)

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"by_industry": self.by_industry(), "policy": self.policy}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"industries": self.by_industry()})

    def _answer(self) -> str:
        means = self.by_industry().mean()
        if (edge := max(self.diagnostics.get("mass_at_edges", {"": 0}).values())) > MOST_AT_EDGES:
            return (
                f"At these costs of spending, up to {edge:.0%} of firms end at an edge of the "
                "productivity grid. The figures below depend on that edge: do not rely on them."
            )
        return (
            f"{means['participation']:.0%} of firms spend on R&D, which comes to "
            f"{means['intensity']:.2%} of revenue. The chance to do so adds {means['benefit']:.2%} "
            "to firm value, after its costs."
        )

    def _headline(self) -> list[Section]:
        shares = [name for name in MEASURES if not name.endswith(("money", "dollar"))]
        errors = [Section("Estimates", table=self.tidy())] * (self.cov is not None)
        return [Section("By industry", _READING, self.by_industry(), shares), *errors]
