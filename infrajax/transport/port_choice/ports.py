"""`ports`: from customs records and road maps to road costs."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    ModelWarning,
    PrecisionWarning,
    check_name,
    listing,
)
from infrajax.estimation import Draws
from infrajax.estimation.multistart import check_count
from infrajax.estimation.resampling import check_draws
from infrajax.messages import note, warn
from infrajax.options import takes
from infrajax.options.transport import PortsOptions
from infrajax.runtime.precision import computation, fingerprint
from infrajax.transport.inputs.settings import Settings, read_settings
from infrajax.transport.port_choice.inputs.dated_roads import routes_for
from infrajax.transport.port_choice.inputs.maps import RoadMaps
from infrajax.transport.port_choice.inputs.reading import Inputs, gather, read_inputs
from infrajax.transport.port_choice.results.ports import PortEstimate
from infrajax.transport.port_choice.solving import price_stage
from infrajax.transport.port_choice.solving.identification import (
    join_slopes,
    judge,
    mixed_combinations,
)
from infrajax.transport.port_choice.solving.quantities import definitions, summarise
from infrajax.transport.port_choice.solving.reduced_form import (
    reduced_form_table,
    route_table,
    sector_routes,
)
from infrajax.transport.port_choice.solving.routing_stage import (
    Problem,
    RoutingStage,
    bootstrap_routing,
    estimate_routing,
    pose,
)


@takes(PortsOptions)
def ports(options: PortsOptions) -> PortEstimate:
    """Estimate road costs from exporters' choice of port (Fan, Lu and Luo, sections 2 and 4).

    `case` is a folder, or what `simulate_exports` returns; a table given by name replaces its own.

    - `exports`: `year`, `from`, `port`, `value`. Rows of the same flow are summed.
    - `links`: `year`, `from`, `to`, `km`, and optionally `type`: the whole network at each date.
    - `cities`, optional: `id`, and optionally `port`, and `major` or `population`.
    - `prices`, optional: like `exports`, with `product` and a `quantity`, `price` or `weight`. By
      default these columns are looked for in `exports`. False ignores prices.
    - `columns`: other names, as in {"exports": {"value": "fob_usd"}}; also read from `case.toml`.
    - `map_years`: as in {2001: 1999}.
    - `parameters`: `route_elasticity` (θ) or `port_ratio` (θ_F/θ) to hold; `major_population`;
      and `equivalent_km.TYPE`, the weight of a km in the reduced form (0.5 for expressways). On
      cheapest routes, which an infinite θ or a detailed map calls for, `port_elasticity` (θ_F).
    """
    case, prices, cluster, seed = options.case, options.prices, options.cluster, options.seed
    bootstrap, starts, precision = options.bootstrap, options.starts, options.precision
    check_draws(bootstrap)
    check_count("starts", starts, 1)
    chosen, map_years = _numbers(options.parameters or {}), _whole_years(options.map_years or {})
    with computation(precision):
        given = {name: getattr(options, name) for name in ("cities", "links", "exports")}
        tables = gather(case, given | {"prices": None if prices is True else prices})
        folder = Path(case).expanduser() if isinstance(case, str | os.PathLike) else None
        defaults = read_settings(folder, columns=options.columns)
        inputs = read_inputs(
            tables,
            defaults,
            map_years,
            use_prices=prices is not False,
            drop_unknown=options.drop_unknown,
            major_population=chosen.get("major_population"),
            cluster=cluster,
            sector=options.sector,
            firm=options.firm,
        )
        del tables  # millions of records, perhaps
        maps, customs = inputs.maps, inputs.customs
        weights, panel = _equivalent_km(chosen, maps), _choose_design(maps, options.cross_section)
        kind = routes_for(maps, chosen.get("route_elasticity", defaults.chosen("route_elasticity")))
        problem = pose(maps, customs, panel, chosen.get("port_ratio", math.nan), kind)
        scale = _scale_to_give(problem, chosen)
        stage = estimate_routing(problem, weights, starts, seed)
        facts = _diagnose(problem, stage, maps, starts)
        draws = None
        if bootstrap:
            priced = customs.origins.searchsorted(customs.priced_origins)
            draws = bootstrap_routing(problem, stage, priced, bootstrap, seed)
            facts |= draws.to_dict()

        routes = route_table(maps, customs, weights)
        elasticity = chosen.get(scale)
        by_route, by_weight = _price_slopes(inputs, routes, problem, stage, draws, elasticity)
        assumed = {scale: _given(scale, elasticity, defaults)} if by_route is None else {}
        elasticities = assumed.get("route_elasticity"), assumed.get("port_elasticity")
        names = [*maps.types, "port_ratio"]
        for name, slope in (("route_elasticity", by_route), ("weight_elasticity", by_weight)):
            if slope is not None:
                names.append(name)
                facts |= slope.facts
        slopes = join_slopes(problem, stage, (by_route, by_weight), draws)
        table, cov = summarise(definitions(maps.types, *elasticities), slopes)
        regressions = (
            reduced_form_table(
                routes, maps, panel, sector_routes(routes, customs, inputs.by_sector)
            )
            if options.reduced_form
            else None
        )
        if precision == 32:
            _check_rounding(table.loc[names])

        settings: dict[str, Any] = {
            "parameters": chosen,
            "map_years": map_years,
            "sector": options.sector,
            "firm": options.firm,
            "columns": dict(options.columns or {}),
        }
        settings = {name: value for name, value in settings.items() if value}
        settings |= {"cluster": cluster or "city", "bootstrap": bootstrap, "starts": starts}
        account = (
            {"dropped": pd.concat(inputs.dropped, ignore_index=True)} if inputs.dropped else {}
        )
        return PortEstimate(
            params=table.loc[names, "estimate"],
            cov=cov.loc[names, names],
            converged=bool(stage.fit.converged),
            n_obs=len(stage.within_values),
            degrees_of_freedom=float(stage.influence.freedom.min()),
            diagnostics=facts,
            settings=settings | {"output": "log exports", "precision": precision},
            seed=seed,
            input_hash=fingerprint(
                maps.cities.ids,
                maps.ends,
                maps.links.way,
                maps.km,
                maps.major,
                maps.clusters,
                customs.values,
                inputs.ratios,
            ),
            road_types=maps.types,
            given_route_elasticity=elasticities[0],
            given_port_elasticity=elasticities[1],
            routes=kind,
            slopes=asdict(slopes),
            combinations=mixed_combinations(stage, maps.types),
            reduced_form=regressions,
            flows=_flow_table(inputs, routes, problem, stage),
            **account,
        )


def _numbers(parameters: Mapping[str, float]) -> dict[str, float]:
    for name, value in parameters.items():
        floor = 1 if name.endswith("_elasticity") else 0
        if name == "route_elasticity" and str(value).casefold() == "inf":
            continue
        if not isinstance(value, int | float | np.number) or not floor < value < math.inf:
            raise InputError(f"'{name}' is {value!r}. Give a number above {floor}.")
    return {name: float(value) for name, value in parameters.items()}


def _scale_to_give(problem: Problem, chosen: Mapping[str, float]) -> str:
    """Which elasticity turns the slopes into costs, where prices do not."""
    if "port_elasticity" in chosen and (problem.holds_ratio or not problem.cheapest):
        raise InputError(
            "port_elasticity can be given only on cheapest routes, and with no port_ratio: "
            "otherwise it follows from port_ratio. Drop it, or set route_elasticity to inf."
        )
    return "port_elasticity" if problem.cheapest else "route_elasticity"


def _given(name: str, value: float | None, defaults: Settings) -> float:
    origin = "as set" if value else f"from {defaults.sources[name]}"
    value, symbol = value or defaults.values[name], "θ" if name == "route_elasticity" else "θ_F"
    note(f"The {name.replace('_', ' ')} {symbol} is given, not estimated: {value:g}, {origin}.")
    return value


def _whole_years(map_years: Mapping[Any, Any]) -> dict[int, int]:
    try:
        return {int(year): int(date) for year, date in map_years.items()}
    except (TypeError, ValueError):
        raise InputError(
            "Give each year of exports and the year of its map as whole numbers, as in "
            "--map-year 2001=1999."
        ) from None


def _equivalent_km(chosen: Mapping[str, float], maps: RoadMaps) -> np.ndarray:
    """The reduced form's weight for each type. Also checks the names of all parameters."""
    weights = {f"equivalent_km.{name}": 0.5 if name == "expressway" else 1.0 for name in maps.types}
    for name in chosen:
        scales = "route_elasticity", "port_elasticity", "port_ratio"
        check_name("parameter", name, [*scales, "major_population", *weights])
    return np.array([chosen.get(name, default) for name, default in weights.items()])


def _choose_design(maps: RoadMaps, cross_section: bool) -> bool:
    """Whether city-port fixed effects can be, and are to be, allowed for."""
    still = (maps.km[1:] == maps.km[:-1]).all(axis=(1, 2))
    if len(maps.dates) > 1 and still.all():
        warn(
            DataWarning,
            f"The network did not change between {listing(maps.dates)}, so only a cross-section "
            "can be estimated. If roads were built, list the links of each date with its year.",
        )
    elif still.any():
        pairs = (f"{maps.dates[n]} and {maps.dates[n + 1]}" for n in np.flatnonzero(still))
        note(f"The network did not change between {', nor between '.join(pairs)}.")
    if cross_section or still.all():
        warn(
            ModelWarning,
            "This is a cross-section, so the effect of distance is likely biased upward: lasting "
            "ties between a city and its nearby ports count as road costs. Fan, Lu and Luo find "
            "twice the effect that changes in the network show. Use two dates between which roads "
            "were built, if you can.",
        )
        return False
    return True


def _diagnose(problem: Problem, stage: RoutingStage, maps: RoadMaps, starts: int) -> dict[str, Any]:
    if not stage.fit.converged:
        warn(
            ConvergenceWarning,
            f"The search stopped short of a minimum after {stage.fit.steps} steps. Try more "
            "starts, fewer road types, or hold port_ratio.",
        )
    flows, unexplained = problem.flows, np.sum((stage.within_values - stage.within_access) ** 2)
    total = np.var(flows.log_values[flows.observed], dtype=float) * flows.observed.sum()
    return {
        "design": "panel" if flows.panel else "cross-section",
        "identified": judge(problem, stage, maps.types),
        "dates": list(maps.dates),
        "cities": int(flows.observed.any(axis=(0, 2)).sum()),
        "ports": int(flows.observed.any(axis=(0, 1)).sum()),
        "effective_clusters": float(stage.influence.freedom.min() + 1),
        "r_squared": float(1 - unexplained / total),
        "within_r_squared": float(1 - unexplained / np.sum(stage.within_values**2)),
        "dispersion": float(stage.fit.point[-1]),
        "steps": int(stage.fit.steps),
        "starts_at_best": f"{stage.starts_agreeing} of {starts}",
    }


def _price_slopes(
    inputs: Inputs,
    routes: pd.DataFrame,
    problem: Problem,
    stage: RoutingStage,
    draws: Draws | None,
    given_elasticity: float | None,
) -> tuple[price_stage.PriceSlope | None, price_stage.PriceSlope | None]:
    if inputs.ratios is None:
        return None, None
    rows = price_stage.locate(inputs.ratios, routes, inputs.customs, problem)
    by_route = None
    if given_elasticity is None and stage.fit.port_ratio > 0:
        by_route = price_stage.route_slope(rows[~rows["by_firm"]], stage, problem.n_clusters, draws)
    rows = rows[rows["by_firm"] == rows["by_firm"].any()]
    return by_route, price_stage.weight_slope(rows, problem.n_clusters, draws)


def _check_rounding(table: pd.DataFrame) -> None:
    """Single precision finds the minimum to 0.002 standard errors, or a millionth of its size."""
    spread = table["se"] / table["estimate"].abs()
    if len(doubtful := table.index[(spread > 0.1) | ((spread > 0) & (spread < 1e-3))]):
        warn(
            PrecisionWarning,
            f"In single precision the last digit of {listing(doubtful)}, or of the standard error, "
            "may be wrong. Use --precision 64 if it matters.",
        )


def _flow_table(
    inputs: Inputs, routes: pd.DataFrame, problem: Problem, stage: RoutingStage
) -> pd.DataFrame:
    maps, customs = inputs.maps, inputs.customs
    lengths = {"effective_km": "distance"} | {f"{name}_km": f"on {name}" for name in maps.types}
    table = pd.DataFrame(
        {
            "year": np.array(maps.dates)[routes["date"]],
            "from": maps.ids[customs.origins[routes["city"]]],
            "port": maps.ids[customs.ports[routes["port"]]],
            "value": routes["value"],
            **{name: 100 * routes[column] for name, column in lengths.items()},
            "used": problem.flows.observed[:, : len(customs.origins)].ravel(),
        }
    )
    table.loc[table["used"], "within_log_value"] = stage.within_values
    table.loc[table["used"], "within_fitted"] = stage.within_access
    return table[table["value"] > 0].reset_index(drop=True)
