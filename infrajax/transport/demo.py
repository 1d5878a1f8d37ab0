"""The packaged US cases, and small calls of the model's functions for `infrajax doctor`."""

import math
import os
from collections.abc import Callable
from importlib import resources
from operator import itemgetter
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from infrajax.errors import InputError, check_name, listing
from infrajax.messages import recording
from infrajax.options.transport import CaseOptions
from infrajax.runtime.files import write_files
from infrajax.transport.appraise import appraise
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.free_flow import trade_on_arcs
from infrajax.transport.model.headline import solve_baseline, solve_project
from infrajax.transport.model.link_use import link_use, link_use_derivative
from infrajax.transport.model.road_model import FREIGHT, RoadModel
from infrajax.transport.model.roads.arcs import Patch
from infrajax.transport.model.routing.sums import log_route_sums
from infrajax.transport.model.welfare import expand, saving_gradient, welfare_gradient
from infrajax.transport.port_choice import demo as port_choice
from infrajax.transport.results.appraise import Appraisal
from infrajax.transport.simulate import simulate

EXAMPLES = ("us_freeways", "us_corridors")


def example_folder(name: str = "us_freeways") -> Path:
    """A packaged case of 220 US towns and four illustrative projects.

    `us_corridors` is the demo, with costs in money and settings calibrated to its counts.
    `us_freeways` has the paper's costs and no lesser roads, so it overstates gains.
    """
    check_name("example", name, EXAMPLES)
    return Path(str(resources.files("infrajax.data"))) / "examples" / name


def write_example(folder: str | os.PathLike[str], name: str = "us_freeways") -> list[Path]:
    """Copy a packaged case into a folder. No file is overwritten."""
    paths = sorted(example_folder(name).iterdir())
    files = {Path(folder, path.name): path.read_bytes() for path in paths}
    if taken := [path.name for path in files if path.exists()]:
        raise InputError(f"{folder} already holds {listing(taken)}. Choose a new or empty folder.")
    write_files(files)
    return list(files)


def run(precision: int = 64) -> Appraisal:
    """Appraise the calibrated case."""
    return appraise(example_folder("us_corridors"), precision=precision)


def probe() -> dict[str, tuple[Callable[..., jax.Array], tuple[Any, ...]]]:
    """Each part of the model on a tiny open economy."""
    with recording(private=True):
        tables = simulate(5, junctions=1, sectors=3, foreign_trade=True)
        given = tables.pop("parameters")
        case = read_case(CaseOptions(**tables, parameters=given | {"route_elasticity": 111.5}))
        tables["links"]["oneway"] = tables["links"].index == 0
        drawn = read_case(CaseOptions(**tables, parameters=given | {"route_elasticity": math.inf}))
    model, patch = case.model, jax.tree.map(itemgetter(0), case.patches())
    before, after = (model.link_weights(FREIGHT, x) for x in (model.arcs, patch.apply(model.arcs)))
    step = jnp.where(before > -1e3, after - before, 0)

    def project(scale: jax.Array, model: RoadModel, patch: Patch) -> jax.Array:
        model = model.with_settings({name: scale * x for name, x in model.settings.items()})
        effects = solve_project(patch, model, solve_baseline(model)).trade
        assert effects is not None
        return jnp.exp(effects.cities[:, 1])

    def welfare_terms(size: jax.Array, model: RoadModel, step: jax.Array) -> jax.Array:
        today, weights = solve_baseline(model).economy, model.link_weights(FREIGHT, model.arcs)
        assert today is not None
        gradients = welfare_gradient(today), saving_gradient(today)
        terms = expand(model, today, *gradients, weights, weights + size * step)
        return jnp.hstack([100 * terms.second_order, trade_on_arcs(model, today)])

    def lemma(log_weights: jax.Array, model: RoadModel) -> jax.Array:
        network, nodes = model.routings[FREIGHT].network, jnp.arange(6)
        log_routes, _ = log_route_sums(network, log_weights, nodes, nodes)
        used = jnp.argmax(log_weights)
        link = network.ends[used], log_weights[used]
        use, parameters = link_use(log_routes, *link), model.freight.parameters
        return use + link_use_derivative(parameters, log_routes, use / 2, *link, *link) / 100

    def cheapest(scale: jax.Array, model: RoadModel) -> jax.Array:
        weights = model.link_weights(FREIGHT, model.arcs)
        return model.costs_on(jnp.where(weights > -1e3, scale * weights, weights))[0].between

    one = jnp.ones(())
    return {
        "counterfactual": (project, (one, model, patch)),
        "welfare terms": (welfare_terms, (one, model, step)),
        "cheapest routes": (cheapest, (one, drawn.model)),
        "link use": (lemma, (before, model)),
        **port_choice.probe(),
    }
