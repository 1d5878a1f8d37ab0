"""Checks on a user's distribution of costs."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from infrajax.errors import InputError, listing
from infrajax.estimation.primitives import check_curve, declare
from infrajax.innovation.inputs.layout import labelled
from infrajax.innovation.model.distribution import KNOTS, OwnCosts
from infrajax.options.innovation import CostDistribution

_FORMS = (
    "Give the distribution function of a cost of scale 1, as lambda p, cost: "
    "norm.cdf(jnp.log(cost) / p['sd']), or the log of its survival function."
)


class Chosen(NamedTuple):
    """A checked distribution, its parameters by name and industry, and the other parameters."""

    costs: OwnCosts | None
    own: dict[str, float]
    others: dict[str, Any]


def declare_costs(
    function: CostDistribution | None,
    given: Mapping[str, Any] | None,
    valid: Collection[str],
    industries: Sequence[str] = (),
    fitted: Mapping[str, float] | None = None,
) -> Chosen:
    """`valid` names the model's own parameters, and `fitted` has a fit's values of the user's."""
    given = dict({} if given is None else given)
    if function is None:
        return Chosen(None, {}, given)
    if isinstance(function, type):
        raise InputError(f"'costs' is the class {function.__name__}. {_FORMS}")
    built_in = dict.fromkeys(set(valid) - {"cost_shape"}, 1.0)
    own = {name: x for name, x in {**(fitted or {}), **given}.items() if name not in built_in}
    stems = {name.partition("[")[0]: value for name, value in own.items()}
    points = np.append(1e-30, KNOTS[::8])
    primitive, starts, _ = declare("costs", function, stems, built_in, (points,), points.shape)
    if shared := set(primitive.reads) - set(primitive.own):
        raise InputError(
            f"'costs' reads {listing(sorted(shared))}, of the model's own parameters. The model "
            "applies those itself: give the distribution's parameters other names."
        )
    values = check_curve(primitive, starts, points, "cost")
    costs = OwnCosts(primitive, bool(values[-1] < 0), np.array(list(starts.values()), float))
    _check_shape(np.asarray(costs.tails(jnp.array(points))), points)
    named = {
        (name := labelled(stem, industry, industries)): float(
            given.get(name, given.get(stem, own.get(name, starts[stem])))
        )
        for stem in starts
        for industry in industries or [""]
    }
    if strays := own.keys() - named.keys() - starts.keys():
        raise InputError(f"Unknown parameter {listing(strays)}. Valid names: {listing(named)}.")
    return Chosen(costs, named, {name: x for name, x in given.items() if name not in own})


def _check_shape(tails: np.ndarray, points: np.ndarray) -> None:
    below, above = tails
    slack = 100 * np.finfo(below.dtype).eps
    if below.min() < -slack or below.max() > 1 + slack or (np.diff(below) < -slack).any():
        raise InputError(f"'costs' does not rise from 0 to 1 as the cost rises. {_FORMS}")
    if below[0] > 1e-3:
        raise InputError(
            f"'costs' gives a cost of zero or less a probability of {below[0]:.2g}. Use a "
            "distribution of positive costs."
        )
    if above[-1] * points[-1] > 1e-3 * np.trapezoid(above, points):
        raise InputError(
            "'costs' does not approach 1 fast enough to have a mean, which subsidies are measured "
            "by. Use a distribution with a thinner tail, and a scale near 1."
        )
