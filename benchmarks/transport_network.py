"""All routes on a big network of which 500 nodes are inhabited: 2,000 nodes times the scale."""

import time

import equinox as eqx
import jax
import numpy as np

from benchmarks.harness import report, timed
from benchmarks.transport import counterfactual, one_more_project
from infrajax import transport


def main(scale=1):
    nodes = 2000 * scale
    case = transport.simulate(500, junctions=nodes - 500)
    with jax.enable_x64(True):
        start = time.perf_counter()
        model, projects = transport.load_model(**case, parameters={"route_elasticity": 111.5})
        report(f"{nodes:,} nodes, reading and planning", f"{time.perf_counter() - start:.1f} s")
        km = projects["Project 1"].apply(model.km)
        baseline, _ = one_more_project(f"{nodes:,} nodes", model, km, "120 s, 4 GB", 1)
        values = timed(lambda: eqx.filter_jit(transport.link_values)(model, baseline), 1)
        report("  derivatives for all links", f"{values.seconds:.2f} s")

        link, step = int(np.argmax(values.value.marginal_value)), 0.05
        up, down = (
            counterfactual(model, baseline, model.km.at[link].add(km))[0] for km in (step, -step)
        )
        slope = (down.log_welfare - up.log_welfare) / (
            2 * step * model.parameters.road_cost[0] / 100
        )
        error = abs(float(values.value.marginal_value[link] / slope) - 1)
        report("  against a finite difference", f"relative error {error:.0e}")


if __name__ == "__main__":
    main(10)
