"""Production functions, estimated or not, as a `Problem` and as the criteria of their fits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int
from scipy.linalg import qr

from infrajax.estimation.problem import HostArrays, Labels, Problem
from infrajax.estimation.questions.criterion import Criterion, by_reweighting
from infrajax.messages import recording
from infrajax.productivity.inputs.design import Design, padded_sizes
from infrajax.productivity.inputs.equations import Posed, pose, pose_dynamic
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import DYNAMIC, Specification
from infrajax.productivity.model.dynamic_panel import System
from infrajax.productivity.model.equations import Equations
from infrajax.productivity.solving.estimate import GroupFit

NUISANCE = "nuisance"


class Member(eqx.Module):
    """One group's equations, and the problem's names for its parameters.

    `process` names those of the productivity process that are parameters too, at `places` in it.
    """

    equations: Equations
    weights: Float[Any, " rows"]
    names: tuple[str, ...] = eqx.field(static=True)
    nuisance: str = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    process: tuple[str, ...] = eqx.field(static=True, default=())
    places: tuple[int, ...] = eqx.field(static=True, default=())

    def arguments(self, parameters: Mapping[str, Array]) -> tuple[Array, Array]:
        point = jnp.stack([parameters[name] for name in self.names])
        return point, parameters.get(self.nuisance, point[:0])

    def moments(self, parameters: Mapping[str, Array], weights: Array) -> Array:
        equations, (point, nuisance) = self.equations, self.arguments(parameters)
        if not self.process:
            return equations.moments(point, nuisance, weights)
        prepared = equations.prepare(weights)
        fitted = equations.process(point, prepared)[np.array(self.places)]
        gaps = fitted - jnp.stack([parameters[name] for name in self.process])
        return jnp.append(equations.two_step_moments(point, prepared), gaps)


class Group(NamedTuple):
    """A member with its `parameters` by name, and what labels and weighs its moments."""

    key: Any
    sample: Sample
    member: Member
    parameters: dict[str, Any]
    moments: list[str]
    posed: Posed
    weight: np.ndarray | None


def suffixed(name: str, group: object) -> str:
    return name if group is None else f"{name}[{group}]"


def _group(
    key: Any, sample: Sample, posed: Posed, fit: GroupFit | None, process: Mapping[str, int]
) -> Group:
    point, nuisance, effects = posed.start, posed.nuisance.to_numpy(), np.zeros(len(process))
    if fit is not None:
        point, nuisance = point.copy(), nuisance if fit.nuisance is None else fit.nuisance
        own = np.linalg.solve(posed.equations.internal, fit.point)
        point.iloc[: len(own)] = own
        effects = np.array([fit.estimates["process"].iloc[n] for n in process.values()])
    names, shown = (tuple(suffixed(name, key) for name in x) for x in (point.index, process))
    parameters = dict(zip(names + shown, [*point, *effects], strict=True))
    parameters |= {suffixed(NUISANCE, key): nuisance} if len(nuisance) else {}
    arrays, places = (posed.equations, posed.weights), tuple(process.values())
    member = Member(*arrays, names, suffixed(NUISANCE, key), len(sample), shown, places)
    moments = [
        suffixed(x, key) for x in (*posed.moments, *map("normal equation of {}".format, process))
    ]
    return Group(key, sample, member, parameters, moments, posed, fit.weight if fit else None)


def build_groups(
    source: Sample | Mapping[Any, GroupFit],
    spec: Specification,
    process: Mapping[str, int] | None = None,
) -> list[Group]:
    """Each group of a sample at its starting values, or each fitted one at its estimates."""
    fits: Mapping[Any, GroupFit] = {} if isinstance(source, Sample) else source
    samples = {key: fit.sample for key, fit in fits.items()}
    if isinstance(source, Sample):
        samples = {None: source}
        if source.groups is not None:
            codes, keys = pd.factorize(source.groups, sort=True)
            samples = {key: source.select(codes == n) for n, key in enumerate(keys.tolist())}
    groups, sizes = [], padded_sizes([len(sample) for sample in samples.values()])
    with recording(private=bool(fits)):  # a fit has given its warnings already
        for (key, sample), size in zip(samples.items(), sizes, strict=True):
            is_dynamic = spec.method == DYNAMIC
            posed = pose_dynamic(sample, spec) if is_dynamic else pose(Design(sample, spec, size))
            groups.append(_group(key, sample, posed, fits.get(key), process or {}))
    return groups


def _values(
    parameters: dict[str, Array], data: tuple[list[Member], Array]
) -> tuple[dict[str, Array], Array]:
    """`data` ends with the order that puts the groups' rows back as the user had them."""
    (members, order), means, rows, converged = data, [], [], []
    for member in members:
        equations, (point, nuisance) = member.equations, member.arguments(parameters)
        means.append(equations.technology.mean_elasticities(point, member.weights))
        productivity, solved = equations.productivity(point, nuisance, member.weights)
        rows.append(productivity[: member.rows])
        converged.append(solved & jnp.isfinite(rows[-1]).all() & jnp.isfinite(means[-1]).all())
    is_grouped = members[0].nuisance != NUISANCE
    elasticity = jnp.stack(means) if is_grouped else means[0]
    values = {"elasticity": elasticity, "returns_to_scale": elasticity.sum(axis=-1)}
    return values | {"productivity": jnp.concatenate(rows)[order]}, jnp.stack(converged)


def stacked_moments(parameters: dict[str, Array], data: tuple[Any, ...]) -> tuple[Array, Array]:
    """`data` starts with the members."""
    moments = jnp.concatenate([member.moments(parameters, member.weights) for member in data[0]])
    return moments, jnp.isfinite(moments)


def shared_parts(groups: Sequence[Group]) -> tuple[dict[str, Any], dict[str, Labels]]:
    """All the groups' parameters, and the labels of their arrays and moments."""
    parameters = {name: x for group in groups for name, x in group.parameters.items()}
    labels = {x.member.nuisance: x.posed.nuisance.index for x in groups if len(x.posed.nuisance)}
    moments = pd.Index([name for group in groups for name in group.moments], name="moment")
    return parameters, labels | {"moments": moments}


def build_problem(source: Sample | Mapping[Any, GroupFit], spec: Specification) -> Problem:
    groups = build_groups(source, spec)
    (parameters, labels), inputs = shared_parts(groups), pd.Index(spec.inputs, name="input")
    labels |= {"elasticity": inputs, "returns_to_scale": ()}
    if groups[0].key is not None:
        keys = pd.Index([group.key for group in groups], name=spec.by)
        labels |= {"elasticity": (keys, inputs), "returns_to_scale": keys}
    rows = np.concatenate([group.sample.panel.rows for group in groups])
    labels["productivity"] = groups[0].sample.panel.table.index[np.sort(rows)]
    data = [group.member for group in groups], np.argsort(rows)
    return Problem(parameters, _values, data, labels=labels, moments=stacked_moments)


class _Clustered(NamedTuple):
    """A point has the `free` parameters, then any nuisances. Only the `kept` moments count."""

    member: Member
    known: dict[str, np.ndarray]
    free: tuple[str, ...]
    clusters: Int[np.ndarray, " rows"]
    n_clusters: int
    kept: Int[np.ndarray, " moments"]


def _conditions(point: Array, data: _Clustered) -> tuple[Array, Array]:
    member, size = data.member, len(data.free)
    parameters: dict[str, Any] = data.known | dict(zip(data.free, point[:size], strict=True))
    if len(point) == size:
        return by_reweighting(
            lambda counts: member.moments(parameters, member.weights * counts[data.clusters]),
            jnp.ones(data.n_clusters),
        )
    rows = member.equations.by_row(member.arguments(parameters)[0], point[size:], member.weights)
    weights = (
        jnp.ones(len(rows)) if isinstance(member.equations.estimator, System) else member.weights
    )
    rows, means = rows[:, data.kept], rows.sum(axis=0)[data.kept]
    centred = rows - jnp.outer(weights / weights.sum(), means)
    return means, jax.ops.segment_sum(centred, data.clusters, data.n_clusters)


def _criterion(group: Group) -> Criterion:
    member, posed, sample = group.member, group.posed, group.sample
    free = (*member.names[: len(posed.equations.internal)], *member.process)
    estimate = pd.Series({name: group.parameters[name] for name in free})
    if len(posed.nuisance):
        nuisance = pd.Series(group.parameters[member.nuisance], posed.nuisance.index)
        estimate = pd.concat([estimate, nuisance.add_prefix(f"{member.nuisance}: ")])
    known = {name: np.array(value) for name, value in group.parameters.items()}
    kept = np.arange(len(group.moments))
    data = _Clustered(member, known, free, posed.clusters, sample.clusters.count, kept)
    criterion = Criterion(
        estimate=estimate,
        moments=group.moments,
        conditions=_conditions,
        data=HostArrays(data),
        weight=group.weight,
        efficient=group.weight is None or int(np.count_nonzero(group.weight)) > len(group.weight),
        clusters=len(np.unique(sample.clusters.values)),
        hidden=len(posed.nuisance),
        costly=bool(len(posed.nuisance)),
    )
    if not isinstance(posed.equations.estimator, System):
        return criterion
    # The instruments of sparse years may depend on one another.
    spread = criterion.local[1] / np.linalg.norm(criterion.local[1], axis=0)
    triangle, order = qr(spread, mode="r", pivoting=True)
    kept = np.sort(order[: (np.abs(np.diag(triangle)) > 1e-6).sum()])
    moments = [group.moments[n] for n in kept]
    return replace(criterion, moments=moments, data=HostArrays(data._replace(kept=kept)))


def build_criteria(
    fits: Mapping[Any, GroupFit], spec: Specification, process: Mapping[str, int] | None = None
) -> list[Criterion]:
    return [_criterion(group) for group in build_groups(fits, spec, process)]
