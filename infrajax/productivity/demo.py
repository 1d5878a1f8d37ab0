"""The model on simulated data, and small examples of its pure functions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from infrajax.productivity.infrastructure.model.headline import rate_of_return
from infrajax.productivity.infrastructure.model.parameters import Industry, Parameters, ReturnModel
from infrajax.productivity.infrastructure.results.returns import Returns
from infrajax.productivity.infrastructure.returns import returns
from infrajax.productivity.infrastructure.simulate import simulate_economy
from infrajax.productivity.model.compression import compress
from infrajax.productivity.model.first_stages import regress, revenue_share
from infrajax.productivity.model.second_stage import SecondStage, moments, solve
from infrajax.productivity.simulate import simulate
from infrajax.report.result import simulated_example


def run(precision: int = 64) -> Returns:
    """The return to infrastructure in a simulated economy of two industries and 30 regions."""
    economy = simulate_economy()
    result = returns(economy.firms, economy.regions, method="share", precision=precision)
    return simulated_example(replace(result, notes=("The data are simulated.", *result.notes)))


def probe() -> dict[str, tuple[Callable[..., Array], tuple[Any, ...]]]:
    """Each public model function, with example arguments; the first is to be differentiated."""
    panel = simulate(60, 4)
    columns = panel[["labour", "capital", "materials"]].to_numpy()
    centred = columns - columns.mean(axis=0)
    instruments = np.column_stack([np.roll(centred[:, 0], 1), centred[:, 1]])
    linked = jnp.asarray(panel["id"].duplicated().to_numpy(float))
    terms, signal, truth = (
        jnp.asarray(centred[:, :2]),
        jnp.asarray(centred[:, 2]),
        jnp.array([0.6, 0.4]),
    )
    stage = SecondStage(signal, terms, jnp.asarray(instruments), terms[:, :0], linked, (1,))

    def solved(signal: Array, stage: SecondStage, start: Array) -> Array:
        return solve(eqx.tree_at(lambda old: old.signal, stage, signal), start).point

    years = jnp.asarray(panel["year"].to_numpy() - panel["year"].min(), jnp.int32)
    industry = Industry(signal, terms, years, linked / 60, jnp.ones(4), 1.0, 1.15)
    return {
        "rate_of_return": (
            lambda parameters, model: rate_of_return(model, {0: parameters}),
            (Parameters(truth, *truth / 20), ReturnModel({0: industry}, jnp.full(4, 12.0))),
        ),
        "regress": (
            lambda w, x, y, g: regress(x, y, w, g, 4)[1],
            (1 + linked, terms, signal, years),
        ),
        "revenue_share": (lambda s, w: revenue_share(s, w)[0], (signal / 10 - 1, linked)),
        "moments": (lambda point, stage: moments(stage, point), (truth, stage)),
        "compress": (lambda point, stage: moments(compress(stage), point), (truth, stage)),
        "solve": (solved, (signal, stage, truth)),
    }
