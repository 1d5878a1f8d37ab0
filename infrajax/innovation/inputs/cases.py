"""An industry, fitted or published, as the arrays that the model takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from infrajax.innovation.inputs.layout import COSTS, Layout, labelled, within
from infrajax.innovation.model.distribution import OwnCosts
from infrajax.innovation.model.estimator import infer_productivity
from infrajax.innovation.model.industry import Firms, Grid, Model
from infrajax.innovation.model.parameters import Form, Sizes, to_industry
from infrajax.innovation.model.process import outcome_states
from infrajax.numerics.padding import round_up


@dataclass(frozen=True)
class Case:
    """One industry, with `size` rows. `place` names it in messages.

    `estimates` are its vector, by name. `known` has the discount, perhaps the cost shape, and any
    values that override the vector's. Firms with no `proxy` keep the productivity that they have.
    """

    name: str
    place: str
    size: int
    layout: Layout
    estimates: pd.Series
    known: Mapping[str, float]
    grid: Grid
    firms: Firms
    proxy: Any = None
    costs: OwnCosts | None = None

    @property
    def constants(self) -> tuple[Sizes, np.ndarray, Form]:
        """The vector's sizes, the discount, and the form of the costs."""
        discount, shape = self.known["discount"], float(self.known.get("cost_shape", 1))
        form = self.costs or (None if shape == 1 else shape)
        return self.layout.sizes, np.asarray(discount, float), form

    def with_costs(self, costs: Any) -> "Case":
        """The same industry with this `cost_vector` among its estimates."""
        vector = self.estimates.copy()
        vector.iloc[-len(costs) :] = np.asarray(costs, float)
        return replace(self, estimates=vector)

    def model(self, vector: Any = None) -> Model:
        """The model at the estimates, or at `vector`. Overrides leave productivity as it was."""
        vector, firms = self.estimates.to_numpy() if vector is None else vector, self.firms
        if self.proxy is not None:
            firms = infer_productivity(vector, self.layout.sizes, firms, self.proxy)
        overrides = np.array([self.known.get(name, np.nan) for name in self.estimates.index])
        if not np.isnan(overrides).all():
            xp = np if isinstance(vector, np.ndarray) else jnp
            vector = xp.where(np.isnan(overrides), vector, overrides)
        return to_industry(vector, *self.constants), self.grid, firms


def _even(values: pd.Series, points: int) -> Any:
    return np.linspace(values.min(), max(values.max(), values.min() + 1e-3), points)


def split_industries(
    firms: pd.DataFrame,
    groups: pd.DataFrame,
    layout: Layout,
    industries: tuple[str, ...],
    settings: Mapping[str, Any],
    estimates: pd.Series,
    known: Mapping[str, float],
    costs: OwnCosts | None,
) -> list[Case]:
    """Each industry's arrays, padded to one length, with grids that span its firms.

    Costs that are not yet among the `estimates` are 1, and their shifts 0.
    """
    size = round_up(firms["industry"].value_counts().max(), 256)
    shifters = [
        groups[list(names)].to_numpy(float)
        for names in (layout.process_shifters, layout.cost_shifters)
    ]

    def codes(column: pd.Series, labels: Any) -> Any:
        return pd.Index(labels).get_indexer(column).astype(np.int32)

    def build(name: str) -> Case:
        rows = np.flatnonzero(firms["industry"] == name)
        own = firms.iloc[np.resize(rows, size)]
        arrays: Any = (
            own["productivity"].to_numpy(float),
            own["log_capital"].to_numpy(float),
            codes(own["age_group"], layout.ages),
            own["group"].to_numpy(np.int32),
            own["invested_before"].to_numpy(bool),
            own["invests"].to_numpy(bool),
            outcome_states(len(layout.outcomes))[codes(own["outcome"], layout.states)],
            (np.arange(size) < len(rows)).astype(float),
        )
        proxy = own["log_materials"].to_numpy(float), codes(own["year"], layout.years)
        grid = Grid(
            _even(own["productivity"], settings["points"]),
            _even(own["log_capital"], settings["capital_points"]),
            *shifters,
        )
        unknown = {labelled(cost, name, industries): 1.0 for cost in COSTS}
        vector = pd.Series(unknown | estimates.to_dict())
        vector = vector.reindex(layout.names(name, industries), fill_value=0.0)
        place = within(name, industries)
        return Case(
            name, place, len(rows), layout, vector, known, grid, Firms(*arrays), proxy, costs
        )

    return [build(name) for name in industries]
