"""Estimating the model from a panel, its subsamples, or a table of moments."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax

from infrajax import errors
from infrajax.data import Panel, Source, read_table
from infrajax.errors import InfrajaxError, InputError, check_name
from infrajax.investment.describe import describe_panel, published_moments, read_moments
from infrajax.investment.inputs.plan import plan_fit
from infrajax.investment.inputs.reading import holds_moments, read_groups
from infrajax.investment.inputs.settings import refuse_unused, sample_values
from infrajax.investment.losses import benchmark_costs
from infrajax.investment.model.estimator import Model
from infrajax.investment.model.parameters import Parameters, parameters_with
from infrajax.investment.results.fit import Fit, Subsamples, label_fit, label_groups
from infrajax.investment.results.losses import label_losses
from infrajax.investment.results.moments import Moments
from infrajax.investment.solving.diagnosis import diagnose
from infrajax.investment.solving.problem import source_of
from infrajax.investment.solving.scenarios import Uncertain, check_benchmark, compare_costs
from infrajax.investment.solving.search import estimate
from infrajax.messages import current_record, recording, warn
from infrajax.options import takes
from infrajax.options.investment import FOR_PANELS, FOR_TABLES, FitOptions, Matching
from infrajax.report.deferred import with_fields
from infrajax.runtime.precision import computation


def _of_panel(source: Source | Panel, options: Matching) -> Moments:
    refuse_unused(options, FOR_TABLES, "This is a panel, and no table of moments")
    persistence = options.persistence
    if persistence is None:
        given = {x: y for x, y in dict(options.parameters or {}).items() if x == "persistence"}
        persistence = sample_values("full", given)["persistence"]
    return describe_panel(source, options, persistence)


def _take_up_remarks(data: Moments) -> Moments:
    record = current_record()
    record.notes += data.notes
    record.warnings += data.warnings
    return data


def data_moments(options: Matching) -> Moments:
    if options.published == (options.data is not None):
        raise InputError("Give either a panel or table of moments, or ask for the published ones.")
    if isinstance(options.plants, Mapping):
        raise InputError("'plants' is given by group, so name the groups' column in 'by'.")
    data = published_moments() if options.published else options.data
    if isinstance(data, Moments):
        refuse_unused(options, FOR_PANELS + FOR_TABLES, "These moments are already computed")
        return _take_up_remarks(data)
    table = read_table(data, "firms")
    if not holds_moments(table):
        return _of_panel(table, options)
    refuse_unused(options, FOR_PANELS, "This table's moments are already computed")
    return read_moments(table, covariance=options.covariance, firms=options.firms)


def _fit(data: Moments, options: FitOptions, benchmark: Uncertain) -> Fit:
    plan = plan_fit(data, options)
    check_benchmark(plan.cost, benchmark)
    found = estimate(plan, options)
    own = Uncertain("", found.parameters, found.cov, plan.cost)
    cases = compare_costs(own, benchmark, plan.model.resolution)
    found = found._replace(diagnostics=diagnose(plan, found, cases))
    source = source_of(plan, found, benchmark, options.precision)
    return label_fit(data, plan, found, label_losses(cases, options.precision), options, source)


@contextmanager
def _in_group(by: str, name: str) -> Iterator[None]:
    """Keep a group's remarks with its own result, and name it in errors."""
    try:
        with recording(private=True):
            yield
    except InfrajaxError as error:
        raise type(error)(f"Where '{by}' is {name}: {error}") from error


def _for_group(options: FitOptions, group: str, groups: list[str]) -> FitOptions:
    """NAME[GROUP] is imposed on that group alone, even where the others' is free."""
    shared, own = {}, {}
    for key, value in (options.parameters or {}).items():
        name, bracket, whose = key.removesuffix("]").partition("[")
        if not bracket:
            shared[name] = value
            continue
        check_name("group", whose, groups)
        if whose == group:
            own[name] = value
    free = [options.free] if isinstance(options.free, str) else options.free
    return replace(options, parameters=shared | own, free=[x for x in free if x not in own])


def _fit_groups(by: str, options: FitOptions) -> Subsamples:
    if options.published or options.data is None or isinstance(options.data, Moments):
        raise InputError("'by' splits a panel of firms, and not moments. Give only the panel.")
    panel, groups = read_groups(
        Panel.read(options.data, options.id, options.year, name="firms"), by
    )
    names, unassigned = sorted(set(groups)), panel.dropped
    panel = replace(panel, dropped=unassigned[:0])
    given = (
        options.plants
        if isinstance(options.plants, Mapping)
        else dict.fromkeys(names, options.plants)
    )
    plants = {str(name): count for name, count in given.items()}
    for name in plants:
        check_name("group", name, names)
    chosen = str(options.benchmark) if isinstance(options.benchmark, str | int) else None
    outside = benchmark_costs("us" if chosen in names else options.benchmark)
    data, fits = {}, {}
    for name in names:  # every group's data are checked before any search starts
        with _in_group(by, name):
            data[name] = _of_panel(panel.select(groups == name), _for_group(options, name, names))
    for name in names:
        with _in_group(by, name):
            own = replace(_for_group(options, name, names), plants=plants.get(name, 1))
            fits[name] = _fit(_take_up_remarks(data[name]), own, outside)
    for name, group in fits.items():
        if chosen in fits:
            costs = benchmark_costs(fits[chosen])._replace(label=f"{by} {chosen}")
            cases = compare_costs(benchmark_costs(group), costs, group.resolution)
            assert group._source is not None and isinstance(group._source.problem, partial)
            group._source.problem = partial(group._source.problem, benchmark=costs)
            fits[name] = with_fields(group, losses=label_losses(cases, options.precision))
    for name, group in fits.items():
        for kind, _, message in (text.partition(": ") for text in group.warnings):
            warn(getattr(errors, kind), f"Where '{by}' is {name}: {message}")
    return label_groups(fits, unassigned, options)


@takes(FitOptions, rest="reading")
def fit(options: FitOptions) -> Any:
    """Estimate adjustment costs by simulated moments, and the output that they cost.

    `data` is a panel of firms, read as by `panel_moments`; a table of moments, read as by
    `read_moments`; or the result of either. Returns a `Fit`; or with `by`, `Subsamples` with a fit
    for each group. `plants` may then be given by group, `benchmark` may name one, and
    `parameters` may hold names such as "discount_rate[large]".

    `extra` adds moments that are functions of `Histories`. The weights are optimal by default
    where the moments' covariance is known, and otherwise diagonal.

    `adjustment_cost(parameters, rate)` replaces the quadratic with a smooth convex cost for each
    unit of capital, at the investment rate I/K. Declare its own parameters in `parameters`, with
    their starting values. They are estimated, unless their `bounds` are equal.
    """
    with computation(options.precision):
        if options.by is not None:
            return _fit_groups(options.by, options)
        benchmark = benchmark_costs(options.benchmark)
        return _fit(data_moments(options), options, benchmark)


@takes(Matching)
def load_model(options: Matching) -> tuple[Model, Parameters]:
    """The arrays that `fit` would match, for `loss_and_distance`, and the parameters at its start.

    They are in NumPy, and JAX keeps them in float64 only inside `jax.enable_x64()`.
    """
    with computation(options.precision):
        plan = plan_fit(data_moments(options), options)
        return jax.device_get(plan.model), parameters_with(plan.cost, plan.region.values)
