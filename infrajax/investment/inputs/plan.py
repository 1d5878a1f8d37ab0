"""From the data's moments and the options to the arrays of a search."""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name
from infrajax.estimation.parameters import Space
from infrajax.estimation.primitives import Primitive
from infrajax.investment.inputs import published, settings
from infrajax.investment.inputs.bounds import USUAL, Tie, build_space, rough_estimates
from infrajax.investment.inputs.settings import Values
from infrajax.investment.inputs.weights import Targets, matched_moments, weight_matrix
from infrajax.investment.model.estimator import Model, Region
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.histories import RESIDUAL_VARIANCE, Statistics
from infrajax.investment.model.parameters import MEAN_CURVATURE, NAMES, names_with
from infrajax.investment.model.simulator import draw_shocks
from infrajax.options.investment import Matching

_FEWEST_FIRMS, _MOST_FIRMS = 12, 16  # of each type, as powers of two
_USUAL_RATIO = 20


class Plan(NamedTuple):
    """A checked problem, ready to search."""

    data: Targets
    model: Model
    region: Region
    space: Space  # the estimated parameters
    values: Values  # all parameters, at the start
    tie: Tie | None
    names: list[str]  # the matched moments
    weight: np.ndarray
    weighting: str

    @property
    def cost(self) -> Primitive | None:
        return self.region.cost

    def weighted(self, root: np.ndarray) -> Model:
        """The model whose first residuals are `root` times the gaps in the matched moments."""
        padded = np.zeros_like(self.model.root)
        padded[: len(root), pd.Index(self.model.statistics.names).get_indexer(self.names)] = root
        return replace(self.model, root=padded)

    @property
    def simulation_ratio(self) -> float:
        return self.model.shocks.weight.size / self.data.histories


def _tie(data: Targets, shock: str | None, imposed: Values, statistics: Statistics) -> Tie | None:
    if shock is None:
        shock = "tied" if data.published and "shock_sd" not in imposed else "estimated"
    check_name("shock", shock, ("estimated", "tied"))
    if shock == "estimated":
        return None
    if "shock_sd" in imposed:
        raise InputError("'shock_sd' cannot be both imposed and tied. Leave out one of the two.")
    variance = published.RESIDUAL_VARIANCE if data.published else data.params.get(RESIDUAL_VARIANCE)
    if variance is None:
        raise InputError(f"To tie 'shock_sd', add the moment '{RESIDUAL_VARIANCE}' to the table.")
    return Tie(float(variance), *statistics.imposed.tolist())


def _firms_of_each_type(histories: int, ratio: float | None, types: int) -> int:
    """The nearest power of two, which suits Sobol points and lets fits share a program."""
    if ratio is not None and not 0 < ratio < math.inf:
        raise InputError(f"'simulation_ratio' is {ratio}. Give a positive number.")
    power = round(math.log2((ratio or _USUAL_RATIO) * histories / types))
    return 2 ** max(power if ratio else min(power, _MOST_FIRMS), _FEWEST_FIRMS)


def _region(space: Space, values: Values, tie: Tie | None, cost: Primitive | None) -> Region:
    """The usual parameters always move, between equal bounds if held, so fits share a program."""
    names = names_with(cost)
    moving = [name for name in names if name in (*USUAL, *space.names)]
    lower, upper = (
        np.array([(values | dict(zip(space.names, side, strict=True)))[name] for name in moving])
        for side in (space.lower, space.upper)
    )
    variance, positions = np.asarray(tie.variance if tie else 0.0), tuple(map(names.index, moving))
    return Region(settings.as_vector(values, cost), lower, upper, variance, positions, cost)


def plan_fit(data: Targets, options: Matching, searching: bool = True) -> Plan:
    """Check the options against these moments, and draw the simulated firms.

    Unless `searching`, nothing need be left to estimate.
    """
    settings.check_counts(options, "plants")
    published_values, assumed = settings.sample_values("full"), data.settings
    guess, cost = settings.with_cost(published_values, options.parameters, options.adjustment_cost)
    given = () if options.parameters is None else options.parameters.keys()
    imposed = {name: guess[name] for name in NAMES if name in given}
    if cost is not None and "quadratic_cost" not in cost.reads:
        imposed["quadratic_cost"] = 0.0
    statistics = settings.checked_statistics(
        assumed.get("trim", {}),
        assumed.get("persistence", guess["persistence"]),
        assumed.get("mean_curvature", MEAN_CURVATURE),
        options.extra,
    )
    tie = _tie(data, options.shock, imposed, statistics)
    names = matched_moments(data, statistics.names, options.drop, tie is not None)
    if not data.published:
        guess = rough_estimates(data.params, guess, (options.resolution or Resolution()).types[0])
    space, values = build_space(guess, imposed if searching else {}, options, tie, cost)
    values |= imposed
    resolution = settings.checked_resolution(values, options.resolution, cost)
    if searching and len(names) < len(space.names):
        raise InputError(
            f"There are {len(names)} moments for {len(space.names)} parameters. Add moments, or "
            "impose some parameters."
        )
    weight, weighting = weight_matrix(data, names, options.weighting if searching else "identity")

    everything, types = pd.Index(statistics.names), resolution.n_types
    targets = data.params[names].reindex(everything, fill_value=0.0).to_numpy()
    root = np.zeros((len(everything),) * 2)
    root[: len(names), everything.get_indexer(names)] = np.linalg.cholesky(weight).T
    firms = _firms_of_each_type(data.histories, options.simulation_ratio, types)
    shocks = draw_shocks(jax.random.key(options.seed), firms, types=types, plants=options.plants)
    model, region = (
        Model(targets, root, statistics, shocks, resolution),
        _region(space, values, tie, cost),
    )
    return Plan(data, model, region, space, values, tie, names, weight, weighting)
