"""The model on simulated data, and small examples of its pure functions."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from infrajax.productivity.compression import compress
from infrajax.productivity.economy import simulate_economy
from infrajax.productivity.first_stages import regress, revenue_share
from infrajax.productivity.rates import returns
from infrajax.productivity.returns_result import Returns
from infrajax.productivity.second_stage import SecondStage, moments, solve
from infrajax.productivity.simulation import simulate


def run() -> Returns:
    """The return to infrastructure in a simulated economy of two industries and 30 regions."""
    economy = simulate_economy()
    result = returns(economy.firms, economy.regions, method="share")
    return dataclasses.replace(result, notes=("The data are simulated.", *result.notes))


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
    return {
        "regress": (
            lambda w, x, y, g: regress(x, y, w, g, 4)[1],
            (1 + linked, terms, signal, years),
        ),
        "revenue_share": (lambda s, w: revenue_share(s, w)[0], (signal / 10 - 1, linked)),
        "moments": (lambda point, stage: moments(stage, point), (truth, stage)),
        "compress": (lambda point, stage: moments(compress(stage), point), (truth, stage)),
        "solve": (solved, (signal, stage, truth)),
    }
