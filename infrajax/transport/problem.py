"""`problem`: a case as one pure JAX function of its settings."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Int

from infrajax.estimation.problem import Problem
from infrajax.numerics.namespaces import AnyArray
from infrajax.options import takes
from infrajax.options.transport import CaseOptions, ProblemOptions
from infrajax.runtime.precision import computation
from infrajax.transport.estimates import read_with_estimate
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.countries.borders import country_names
from infrajax.transport.inputs.factors import factor_positions
from infrajax.transport.model.cash_flow import Terms, appraisal_values, rate_of_return
from infrajax.transport.model.free_flow import trade_on_arcs
from infrajax.transport.model.gains import Impacts, country_amounts
from infrajax.transport.model.headline import solve_all
from infrajax.transport.model.matching import moments
from infrajax.transport.model.parameters import Values
from infrajax.transport.model.road_effects import line_names
from infrajax.transport.model.road_model import FREIGHT, Baseline, RoadModel
from infrajax.transport.model.roads.arcs import Patch
from infrajax.transport.solving.later_years import with_later_years

_FIXED = ("relative_gap", "gdp.")  # a solver's tolerance, and data
_LEAST_YEARS = 100  # in the cash flow, so that a life can be lengthened


class _Data(NamedTuple):
    model: RoadModel
    patches: Patch
    terms: Terms
    fixed: Values  # settings that are no parameters
    row: Int[AnyArray, " arcs"]  # of the user's links; one past the last for a new road
    rows: int


def _volumes(model: RoadModel, baseline: Baseline) -> dict[str, Array]:
    """On each of today's arcs."""
    economy, traffic = baseline.economy, baseline.traffic
    if traffic is None:
        assert economy is not None
        return {"shipment_share": trade_on_arcs(model, economy)}
    counted = moments(model, baseline)
    found = {"volume": traffic.flows.volume} | {x: counted[x] for x in ("vehicles", "trucks")}
    if economy is not None:
        found["shipment_share"] = traffic.flows.flow[FREIGHT] / model.income_over_base(economy)
    return found


def _values(parameters: Values, data: _Data) -> tuple[Values, Bool[Array, ""]]:
    settings = data.fixed | parameters
    settings["link_cost"] = jnp.append(parameters["link_cost"], 0)[data.row]
    model = data.model.with_settings(
        {k: x for k, x in settings.items() if k in data.model.settings}
    )
    baseline, found = solve_all(model, data.patches)
    values = appraisal_values(model, settings, data.terms, found)
    if "total_gain" in values:
        net = sum(data.terms.streams(settings, values["total_gain"]).values())
        values["irr"] = jax.vmap(rate_of_return, (0, None))(net, settings["discount_rate"])
        values["irr"] += jnp.where(data.terms.cost > 0, 0, jnp.nan)
    if model.territory is not None:
        by_country = sum(country_amounts(model, settings, found).values())
        values["country_gain"] = data.terms.sign[:, None] * by_country
    if "traffic" in found.lines:
        values["traffic"] = found.lines["traffic"]
    for name, by_arc in _volumes(model.with_settings(baseline.settings), baseline).items():
        values[name] = jax.ops.segment_sum(by_arc, data.row, data.rows)
    fits = data.terms.operating(settings)[:, -1].max() == 0
    return values, found.converged.all() & fits


def problem_of(case: Case) -> Problem:
    case.require_projects()
    rows, ids = case.roads.rows, case.cities.frame["id"].to_numpy()
    count = int(rows.source.max()) + 1
    # A row of the user's is several links where a drawn project cuts it.
    row = np.append(rows.source, count)[factor_positions(case, "link_cost")]
    factors = np.zeros(count + 1)
    factors[row] = case.host.settings.get("link_cost", 0)
    settings = {
        k: x for k, x in (case.host.settings | case.settings.arrays()).items() if not x.ndim
    }
    free = {k: x for k, x in settings.items() if np.isfinite(x) and not k.startswith(_FIXED)}
    model = case.host.with_settings({"link_cost": factors[row]})
    terms = case.terms.until(max(_LEAST_YEARS, 2 * len(case.terms.years)))
    data = _Data(
        model, case.patches(), terms, {k: settings[k] for k in settings.keys() - free}, row, count
    )
    parameters = free | {"link_cost": factors[:count]}

    ends = np.where(rows.way[:, None] < 0, rows.ends[:, ::-1], rows.ends)
    ends = ids[ends[np.unique(rows.source, return_index=True)[1]]]
    links = pd.MultiIndex.from_arrays(ends.T, names=["from", "to"])
    return Problem(parameters, _values, data, labels=_labels(case, links))


def _labels(case: Case, links: pd.MultiIndex) -> dict[str, Any]:
    """Of each value, without tracing the solvers."""
    names = list(_blank_values(case))
    volumes = ["volume", "vehicles", "trucks"] * case.has_vehicles
    volumes += ["shipment_share"] * (case.activity is not None)
    names += ["irr"] * ("total_gain" in names) + ["traffic"] * ("volume" in volumes)
    names += ["abroad_gain"] * bool(case.settings.trade_shares)
    names += ["less_other_countries"] * bool(case.settings.borrower)
    labels: dict[str, Any] = dict.fromkeys(names, case.projects.index)
    if case.settings.borders:
        countries = pd.Index(country_names(case.cities), name="country")
        labels["country_gain"] = case.projects.index, countries
    return labels | dict.fromkeys([*volumes, "link_cost"], links)


def _blank_values(case: Case) -> Values:
    zero, lines = np.zeros(len(case.projects)), line_names(case.host)
    blank = Impacts(
        np.zeros((len(zero), 3)), zero, zero, dict.fromkeys(lines, zero), zero > 0, zero > 0
    )
    model = dataclasses.replace(case.host, territory=None)
    return appraisal_values(model, case.settings.arrays(), case.terms, blank)


@takes(ProblemOptions, shared=CaseOptions)
def problem(options: ProblemOptions) -> Problem:
    """A case as a pure JAX function, whose values are the appraisal's own numbers.

    Its parameters are the numeric settings, and `link_cost`: a log factor on the costs of each row
    of the links. Its values are each project's gains, `npv` and `irr`, and each link's traffic
    today. The economy is calibrated inside, so derivatives run through that too.
    """
    with computation():
        return problem_of(with_later_years(read_with_estimate(options)[0]))
