"""One industry of a sample, as a function of its estimated parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from infrajax.innovation.industry import Firms, Grid, Industry
from infrajax.innovation.layout import Layout, Observed, to_firms, to_industry
from infrajax.innovation.process import outcome_states
from infrajax.innovation.published import shape_of
from infrajax.numerics.padding import round_up

_DERIVATIVE_BYTES = 2**29


@dataclass(frozen=True)
class FittedIndustry:
    """`rows` are its positions in the table of firms, and `names` those of its parameters."""

    name: str
    names: list[str]
    rows: np.ndarray
    layout: Layout
    observed: Observed
    grid: Grid

    def industry(self, vector: Any, values: Mapping[str, float]) -> Industry:
        """The parameters: those in `vector`, and the discount and cost shape in `values`."""
        discount = np.asarray(values["discount"], float)
        return to_industry(vector, self.layout.sizes, discount, shape_of(values))

    def firms(self, vector: Any) -> Firms:
        """The firms, with the productivity that `vector` implies."""
        return to_firms(vector, self.layout.sizes, self.observed)

    def padded(self, values: Any) -> np.ndarray:
        """This industry's entries of a column of the table, at the length of its arrays."""
        return np.resize(np.asarray(values)[self.rows], len(self.observed.year))

    @property
    def bytes_per_derivative(self) -> int:
        """A generous estimate of the memory that one direction of differentiation takes."""
        grid, columns = self.grid, 3 + len(self.layout.states)
        cells = len(grid.cost_shifters) * len(grid.productivity)
        on_grid = cells * (len(self.layout.ages) * len(grid.capital) + len(grid.productivity))
        return 8 * columns * (10 * on_grid + 24 * len(self.observed.year))

    def linearise(
        self, function: Callable[[Array], tuple[Any, Any]], vector: np.ndarray
    ) -> tuple[Any, Any, Any]:
        """For `function(vector) -> (values, extra)`: values, derivatives (first axis), extra.

        This is left uncompiled, so that callers share the derivatives of its compiled parts.
        """
        size = len(vector)
        chunks = -(-size * self.bytes_per_derivative // _DERIVATIVE_BYTES)
        width = -(-size // min(chunks, size))
        point = jax.device_put(vector)
        push = jax.vmap(
            lambda direction: jax.jvp(function, (point,), (direction,), has_aux=True),
            out_axes=(None, 0, None),
        )
        parts = []
        for first in range(0, size, width):
            directions = jax.device_put(np.eye(width, size, first, dtype=point.dtype))
            values, part, extra = jax.device_get(push(directions))
            parts.append(part)
        return values, jax.tree.map(lambda *rows: np.concatenate(rows)[:size], *parts), extra


def _even(values: pd.Series, points: int) -> Any:
    return np.linspace(values.min(), max(values.max(), values.min() + 1e-3), points)


def split_industries(
    firms: pd.DataFrame,
    groups: pd.DataFrame,
    layout: Layout,
    industries: tuple[str, ...],
    settings: Mapping[str, Any],
) -> list[FittedIndustry]:
    """Each industry's arrays, padded to one length, with grids that span its firms."""
    size = round_up(firms["industry"].value_counts().max(), 256)
    shifters = [
        groups[list(names)].to_numpy(float)
        for names in (layout.process_shifters, layout.cost_shifters)
    ]

    def codes(column: pd.Series, labels: Any) -> Any:
        return pd.Index(labels).get_indexer(column).astype(np.int32)

    def build(name: str) -> FittedIndustry:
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
        materials, year = own["log_materials"].to_numpy(float), codes(own["year"], layout.years)
        grid = Grid(
            _even(own["productivity"], settings["points"]),
            _even(own["log_capital"], settings["capital_points"]),
            *shifters,
        )
        observed = Observed(Firms(*arrays), materials, year)
        return FittedIndustry(name, layout.names(name, industries), rows, layout, observed, grid)

    return [build(name) for name in industries]
