"""The user's own `delay` and `link_cost`, checked before anything is solved."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from infrajax.errors import InputError, check_name, listing, nearest
from infrajax.estimation.primitives import Primitive, check_curve, declare
from infrajax.messages import note
from infrajax.runtime.precision import fingerprint
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.settings import is_setting
from infrajax.transport.model.roads.primitives import UserDriving

SOURCE = "of the user's function"
_LOADS = np.linspace(1e-3, 3, 600)


class Primitives(NamedTuple):
    delay: Callable[..., Any] | None
    link_cost: Callable[..., Any] | None

    def split(self, given: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """The model's own settings, and the parameters that are declared for these functions."""
        given = dict(given or {})
        own = {k: x for k, x in given.items() if any(self) and not is_setting(k)}
        return {k: x for k, x in given.items() if k not in own}, own


class _Links(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        check_name("numeric column of the links, in 'link_cost',", name, self)


@dataclasses.dataclass(frozen=True)
class _ForVehicles:
    """A function of one vehicle, as one of all of them, whose results are stacked."""

    function: Callable[..., Any]
    vehicles: tuple[str, ...]

    def __call__(self, parameters: Mapping[str, Any], links: dict[str, Any]) -> tuple:
        found = [self.function(parameters, _Links(links), name) for name in self.vehicles]
        if not all(isinstance(each, tuple | list) and len(each) == 2 for each in found):
            raise InputError("'link_cost' must return two arrays: the operating cost, and hours.")
        return tuple(part for each in found for part in each)


def _columns(case: Case, projects: pd.DataFrame | None) -> dict[str, np.ndarray]:
    """The links' other numeric columns by arc. A new road has its project row's value, or 0."""
    roads, columns = case.roads, {}
    for name, values in case.link_extras.select_dtypes(["number", "bool"]).items():
        built = np.zeros(len(roads.row))
        if projects is not None and name in projects:
            given = pd.to_numeric(projects[name], errors="coerce").to_numpy(float)
            built = given[np.where(roads.row < 0, roads.source, 0)]
        by_link = np.where(roads.row < 0, built, values.to_numpy(float)[roads.row])
        columns[str(name)] = case.layout.per_arc(np.nan_to_num(by_link))
    if columns:
        note(f"'link_cost' can read the links' {listing(columns, 6)}, with 0 for a blank.")
    return columns


def _driving(
    case: Case, function: Any, values: dict[str, Any], projects: pd.DataFrame | None
) -> tuple[UserDriving, Primitive]:
    if not case.settings.in_money:
        raise InputError("'link_cost' gives costs in currency and hours. Set costs = \"money\".")
    if not callable(function):
        declare("link_cost", function, None, values, (), ())  # refuses it
    host, vehicles = case.host, case.settings.vehicles
    driving = UserDriving(function, _columns(case, projects))
    links = driving.links(host.arcs, host.costs.minutes(host.arcs, host.settings))
    shapes = [host.arcs.km.shape] * 2 * len(vehicles)
    checked = declare(
        "link_cost", _ForVehicles(function, vehicles), None, values, (links,), shapes
    ).primitive
    if any((np.asarray(part)[host.arcs.open] < 0).any() for part in checked(values, links)):
        raise InputError(
            "'link_cost' is negative on some links. Costs and hours must be 0 or more."
        )
    one = dataclasses.replace(checked, function=function)
    return dataclasses.replace(driving, function=one), one


def with_primitives(
    case: Case, given: Primitives, own: Mapping[str, Any], projects: pd.DataFrame | None
) -> Case:
    """The case with the user's functions, and their `own` parameters among its settings."""
    if not any(given):
        return case
    for name, value in own.items():
        if isinstance(value, bool | str) or np.ndim(value) or not np.isfinite(value):
            raise InputError(f"The parameter '{name}' is {value!r}. Give one finite number.")
    own, checked = {name: float(x) for name, x in own.items()}, []
    parts: dict[str, Any] = {}
    values = {k: x for k, x in case.host.settings.items() if not x.ndim and np.isfinite(x)}
    values |= own
    if given.delay is not None:
        if not case.has_limits:
            raise InputError("'delay' needs roads that fill up. Give capacities and traffic.")
        curve = declare("delay", given.delay, None, values, (_LOADS,), _LOADS.shape).primitive
        if check_curve(curve, values, _LOADS, "load", increasing=True).min() <= 0:
            raise InputError("'delay' is not positive. It is a factor on time: 1 on an empty road.")
        parts["delay_curve"], checked = curve, [curve]
    if given.link_cost is not None:
        parts["driving"], costs = _driving(case, given.link_cost, values, projects)
        checked.append(costs)
    read = {name for each in checked for name in each.reads}
    for name in sorted(own.keys() - read):
        guess = nearest(name, [*case.settings.values, *read])
        raise InputError(
            f"Unknown parameter '{name}': the model has none of that name, and no function of "
            f"yours uses it. {f'Did you mean {guess!r}?' if guess else 'Leave it out.'}"
        )
    settings = dataclasses.replace(
        case.settings,
        values=case.settings.values | own,
        sources=case.settings.sources | dict.fromkeys(own, SOURCE),
    )
    host = dataclasses.replace(case.host, **parts).with_settings(
        {k: np.asarray(x) for k, x in own.items()}
    )
    return dataclasses.replace(
        case,
        host=host,
        settings=settings,
        options=case.options | {each.role: each.description for each in checked},
        input_hash=fingerprint(case.input_hash, own, [each.digest for each in checked]),
    )
