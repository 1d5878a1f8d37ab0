"""The model's predictions of the evidence, and the residuals that calibration minimises."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from infrajax.numerics.namespaces import AnyArray, namespace
from infrajax.transport.model.headline import solve_baseline, survey_roads
from infrajax.transport.model.matching import moments
from infrajax.transport.model.road_model import RoadModel
from infrajax.transport.model.roads.routes import Routes

Rows = Float[AnyArray, " rows"]  # the counts, then the flows, then the totals
CARS_ROW, TRUCKS_ROW, VEHICLES_ROW = range(3)
TOTALS = ("car_km", "truck_km")


class Sums(NamedTuple):
    """What each row of the evidence adds up."""

    row: Int[AnyArray, " entries"]  # a count, and one of its arcs
    arc: Int[AnyArray, " entries"]
    kind: Int[AnyArray, " counts"]  # `CARS_ROW`, `TRUCKS_ROW` or `VEHICLES_ROW`
    region: Int[AnyArray, " cities"] | None  # None where flows are between the towns themselves
    flows: Int[AnyArray, "flows 2"]  # from and to
    regions: int
    totals: tuple[str, ...]


class Predicted(NamedTuple):
    rows: Rows  # flows are shares of total income
    vehicles: Float[Array, " arcs"]
    trucks: Float[Array, " arcs"]
    converged: Bool[Array, ""]


def _flows(sums: Sums, trade: Float[Array, "cities cities"]) -> Float[Array, " flows"]:
    if sums.region is not None:
        for _ in range(2):
            trade = jax.ops.segment_sum(trade, sums.region, sums.regions).T
    return trade[sums.flows[:, 0], sums.flows[:, 1]]


def predict(model: RoadModel, sums: Sums, held: dict[str, Routes] | None) -> Predicted:
    """`held` are the empty roads' routes, where no free parameter moves them."""
    baseline = solve_baseline(model, survey_roads(model, held))
    found, none = moments(model, baseline), jnp.zeros_like(model.arcs.km)
    vehicles, trucks = found.get("vehicles", none), found.get("trucks", none)
    by_kind = jnp.stack([vehicles - trucks, trucks, vehicles])
    parts = [jax.ops.segment_sum(by_kind[sums.kind[sums.row], sums.arc], sums.row, len(sums.kind))]
    if len(sums.flows):
        economy = baseline.economy
        assert economy is not None
        parts.append(_flows(sums, economy.flows(economy.costs, economy.equilibrium).between))
    parts += [(model.arcs.km @ by_kind[TOTALS.index(name)])[None] for name in sums.totals]
    return Predicted(jnp.concatenate(parts), vehicles, trucks, baseline.converged)


class Loss(NamedTuple):
    """The evidence, and the weight of each row's residual. A row that is held out has none."""

    observed: Rows
    weight: Rows
    is_count: Bool[AnyArray, " rows"]
    is_flow: Bool[AnyArray, " rows"]

    def scaled(self, predicted: Rows) -> Rows:
        """With the flows at the scale that fits best, since surveys count wholesale too."""
        used = self.is_flow & (self.weight > 0)
        xp = namespace(self, predicted)
        observed, modelled = (xp.sum(xp.where(used, x, 0)) for x in (self.observed, predicted))
        return xp.where(self.is_flow, observed / xp.where(modelled > 0, modelled, 1), 1) * predicted

    def misses(self, predicted: Rows, scale: bool = True) -> Rows:
        """Square roots for counts, Poisson deviance residuals for flows, and logs for totals."""
        xp, observed = namespace(self, predicted), self.observed
        predicted = self.scaled(predicted) if scale else predicted
        roots = xp.sqrt(xp.maximum(predicted, 0) + 1) - xp.sqrt(observed + 1)
        positive, seen = xp.maximum(predicted, 1e-30), observed > 0
        log_ratio = xp.log(positive / xp.where(seen, observed, 1))
        # The deviance is 2 y (exp(x) − 1 − x) in the log ratio x. Its signed root is smooth.
        small = xp.abs(log_ratio) < 1e-2
        x = xp.where(small | ~seen | ~self.is_flow, 1, log_ratio)
        shape = xp.where(small, 1 + log_ratio / 3 + log_ratio**2 / 12, 2 * (xp.expm1(x) - x) / x**2)
        deviance = xp.where(
            seen, log_ratio * xp.sqrt(xp.where(seen, observed * shape, 1)), xp.sqrt(2 * positive)
        )
        return xp.where(self.is_count, roots, xp.where(self.is_flow, deviance, log_ratio))

    def residuals(self, predicted: Rows) -> Rows:
        return self.weight * self.misses(predicted)
