"""How well each model suits an accelerator: its sequential loop iterations, and their size.

Each iteration launches at least one kernel, and a GPU needs some 100,000 array elements to be busy.
Where a loop's length or a branch is not known at compilation, the host also waits for the device.
The counts come from interpreting the jaxpr, so they are the same on any device.
"""

import math
import os
import tempfile
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from benchmarks.harness import reference_data, report
from benchmarks.traffic import chicago
from infrajax import allocation, innovation, investment, productivity, transport
from infrajax.options.transport import CaseOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.headline import solve_baseline
from infrajax.transport.model.road_model import CARS

# A tally counts iterations, array elements written, and the tests that the host must wait for.
_ITERATION, _ELEMENT, _WAIT = np.eye(3)


def _scan_layout(params):
    """How many of a scan's operands are constants, and how many are carried."""
    if "ft_in" in params:  # JAX 0.11 and later
        consts, carry, _ = params["ft_in"].unpack()
        return len(consts), len(carry)
    return params["num_consts"], params["num_carry"]


def _scan(values, *, jaxpr, length, reverse, **params):
    num_consts, num_carry = _scan_layout(params)
    held, rest = values[:num_consts], values[num_consts:]

    def step(carry, row):
        outputs, tally = _run(jaxpr, [*held, *carry, *row])
        return outputs[:num_carry], (outputs[num_carry:], tally + _ITERATION)

    carry, (rows, tallies) = jax.lax.scan(step, rest[:num_carry], rest[num_carry:], length, reverse)
    return [*carry, *rows], tallies.sum(0)


def _while(values, *, cond_jaxpr, body_jaxpr, cond_nconsts, body_nconsts):
    start = cond_nconsts + body_nconsts

    def step(state):
        outputs, tally = _run(body_jaxpr, [*values[cond_nconsts:start], *state[0]])
        return outputs, state[1] + tally + _ITERATION + _WAIT

    def unfinished(state):
        return _run(cond_jaxpr, [*values[:cond_nconsts], *state[0]])[0][0].any()

    return jax.lax.while_loop(unfinished, step, (values[start:], _WAIT))


def _cond(values, *, branches, **_):
    outputs, tally = jax.lax.switch(
        values[0], [lambda x, own=own: _run(own, x) for own in branches], values[1:]
    )
    return outputs, tally + _WAIT


def _linear_solve(values, *, const_lengths, jaxprs):
    first = const_lengths.matvec + const_lengths.vecmat
    held = values[first : first + const_lengths.solve]
    return _run(jaxprs.solve, [*held, *values[sum(const_lengths) :]])


_RULES = {"scan": _scan, "while": _while, "cond": _cond, "custom_linear_solve": _linear_solve}


def _apply(equation, values):
    name, params = equation.primitive.name, equation.params
    if name in _RULES:
        return _RULES[name](values, **params)
    if name == "call_hi_primitive":  # JAX 0.12 hides custom derivatives' loops inside this
        expand = partial(equation.primitive.to_lojax, **params)
        return _run(jax.make_jaxpr(expand)(*values), values)
    if inner := params.get("call_jaxpr") or params.get("jaxpr") or params.get("call"):
        return _run(inner, values)
    assert name.startswith(("scatter", "reduce")) or not list(jaxprs_in_params(params)), name
    outputs = equation.primitive.bind(*values, **params)
    outputs = outputs if equation.primitive.multiple_results else [outputs]
    in_place = name.startswith(("scatter", "dynamic_update"))
    written = [values[2 if name.startswith("scatter") else 1]] if in_place else outputs
    moves_nothing = name in ("broadcast_in_dim", "reshape", "squeeze", "stop_gradient")
    return outputs, _ELEMENT * (0 if moves_nothing else sum(math.prod(x.shape) for x in written))


def _run(closed, values):
    jaxpr, tally = getattr(closed, "jaxpr", closed), jnp.zeros(3)
    known = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
    known |= zip(jaxpr.invars, values, strict=True)

    def read(names):
        return [
            jnp.asarray(x.val, x.aval.dtype) if isinstance(x, Literal) else known[x] for x in names
        ]

    for equation in jaxpr.eqns:
        outputs, own = _apply(equation, read(equation.invars))
        known |= zip(equation.outvars, outputs, strict=True)
        tally += own
    return read(jaxpr.outvars), tally


def count(function, *arguments):
    """A call's sequential loop iterations, the array elements written, and the host's waits."""
    closed = eqx.filter_make_jaxpr(function)(*arguments)[0]
    arrays = jax.tree.leaves(eqx.filter(arguments, eqx.is_array))
    return jax.jit(lambda arrays: _run(closed, arrays)[1])(arrays).tolist()


def _report(label, function, *arguments):
    iterations, elements, waits = count(function, *arguments)
    each = elements / max(iterations, 1)
    counts = f"{iterations:,.0f} iterations, {each:,.0f} elements written per iteration"
    report(label, f"{counts}, {waits:,.0f} waits for the host")


def _project(label, folder, width):
    with mock.patch.dict(os.environ, INFRAJAX_SIDE_BY_SIDE=str(width)):
        model, projects = transport.load_model(reference_data(folder))
    km = next(iter(projects.values())).apply(model.km)
    _report(label, transport.counterfactual, model, transport.solve_baseline(model), km)


def traffic(width):
    device = mock.patch.dict(os.environ, INFRAJAX_SIDE_BY_SIDE=str(width))
    with tempfile.TemporaryDirectory() as folder, device:
        model = read_case(CaseOptions(chicago(Path(folder, "case"))), role=None).model
    shape = "by levels" if width > 1 else "as on a CPU"
    _report(f"One route search on Chicago Sketch, {shape}", _search, model)
    _report(f"Its user equilibrium to 1e-8, {shape}", solve_baseline, model)


def _search(model):
    return model.routes(CARS, model.arcs, False).journeys


def main(scale=1):
    if scale > 1:
        return
    warnings.simplefilter("ignore")
    with computation():
        _project("A Chinese project, as on a CPU", "china_roads", 1)
        _project("A Chinese project, by levels", "china_roads", 256)
        _project("A French project", "france_roads", 256)
        traffic(1)
        traffic(256)
        economy = productivity.simulate_economy()
        model = productivity.load_model(economy.firms, economy.regions, method="share")
        _report("The rate of return", productivity.rate_of_return, *model)
        growth = allocation.load_model(allocation.simulate())[0].growth()
        _report("Allocation's estimate", allocation.cobb_douglas, growth)
        _report(
            "Investment's loss",
            investment.loss_and_distance,
            *investment.load_model(published=True),
        )
        _report(
            "R&D's benefits", innovation.investment_benefits, *innovation.load_model("electronics")
        )


if __name__ == "__main__":
    main()
