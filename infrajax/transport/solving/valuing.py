"""The worth of sets of candidates: by full solves, and by quick estimates around one set."""

from collections.abc import Iterable
from operator import itemgetter

import jax
import numpy as np

from infrajax.transport.inputs.case import Case
from infrajax.transport.model.cash_flow import present_value
from infrajax.transport.model.gains import Impacts
from infrajax.transport.model.road_model import Baseline
from infrajax.transport.solving import money
from infrajax.transport.solving.choices import Choice
from infrajax.transport.solving.equilibria import try_groups
from infrajax.transport.solving.screening import switch_impacts


class Valuer:
    """Full solves of sets of candidates, each done once. A set that fails is worth −∞.

    A set is worth all the lines of its gain as a share of income, which for freight alone is its
    log welfare; or `by_npv`, its net present value.
    """

    def __init__(self, case: Case, baseline: Baseline, by_npv: bool = False) -> None:
        self.case, self.baseline, self.by_npv = case, baseline, by_npv
        self.model = case.model.with_settings(baseline.settings)
        # With no economy, a set is worth its gain itself.
        self.income = 1.0 if baseline.economy is None else money.total_income(case, baseline)
        self.known: dict[Choice, tuple[float, Impacts]] = {}
        settings, rate = case.settings.arrays(), case.settings.values["discount_rate"]
        self._annuity = np.asarray(present_value(case.terms.growing(settings), rate))
        unused = money.streams_of(case, np.asarray(case.terms.other_gain))
        self._unused = np.asarray(present_value(sum(unused.values()), rate))

    def _solve(self, choices: list[Choice], label: str) -> None:
        if new := [choice for choice in dict.fromkeys(choices) if choice not in self.known]:
            solved = try_groups(self.case, self.baseline, [sorted(choice) for choice in new], label)
            found = money.impacts_of(self.case, self.baseline, solved)
            worth = np.where(found.converged, self.welfare(found), -np.inf)
            for n, choice in enumerate(new):
                self.known[choice] = worth[n], jax.tree.map(itemgetter(n), found)

    def impacts(self, choices: Iterable[Choice], label: str = "Solving sets") -> Impacts:
        self._solve(choices := list(choices), label)
        each = (self.known[choice][1] for choice in choices)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    def welfare(self, found: Impacts) -> np.ndarray:
        on_roads = found._replace(outcomes=0 * np.nan_to_num(found.outcomes))
        others = np.nan_to_num(money.whole_gain(self.case, on_roads) / self.income)
        return found.outcomes[:, 0] + others

    def _welfare_of(self, choices: list[Choice], label: str = "Solving sets") -> np.ndarray:
        self._solve([choice for choice in choices if choice], label)
        return np.array([self.known[choice][0] if choice else 0.0 for choice in choices])

    def shared_gain(self, choice: Choice) -> np.ndarray:
        """A set's yearly gain, shared among its members as their own gains are."""
        members, gains = sorted(choice), np.zeros(len(self.case.projects))
        whole, *own = self._welfare_of([choice, *(frozenset({n}) for n in members)])
        weights = np.abs(own) + 1e-300
        gains[members] = whole * self.income * weights / weights.sum()
        return gains

    def __call__(self, choices: Iterable[Choice], label: str = "Solving sets") -> np.ndarray:
        values = self._welfare_of(choices := list(choices), label)
        for n in np.flatnonzero(np.isfinite(values) & self.by_npv):
            members = sorted(choices[n])
            values[n] = self._annuity @ self.shared_gain(choices[n]) + self._unused[members].sum()
        return values

    def switches(self, chosen: Choice) -> np.ndarray:
        """Roughly what adding each candidate to a set, or dropping it, is worth."""
        signs = np.where(np.isin(np.arange(len(self.case.projects)), list(chosen)), -1, 1)
        found = switch_impacts(self.case, self.baseline, chosen)
        gains = np.full(len(signs), np.nan) if found is None else self.welfare(found)
        others = np.flatnonzero(np.isnan(gains))
        gains[others] = signs[others] * self._welfare_of([frozenset({n}) for n in others.tolist()])
        gains[np.isinf(gains)] = np.nan
        return gains * self.income * self._annuity + signs * self._unused if self.by_npv else gains

    def best(self, choices: Iterable[Choice], label: str = "Solving sets") -> Choice:
        """The first of the most valuable."""
        choices = list(choices)
        return choices[int(np.argmax(self(choices, label)))]
