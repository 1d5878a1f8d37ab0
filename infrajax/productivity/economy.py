"""Firms and regions with a known return to infrastructure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd

from infrajax.estimation.multistart import check_count
from infrajax.productivity.simulation import next_value, overridden
from infrajax.productivity.spillovers import great_circles

_DEFAULTS = {
    "labour": 0.3,
    "capital": 0.12,
    "materials": 0.5,
    "elasticity": 0.02,
    "interaction": 0.02,
    "demand_effect": 0.0,
    "markup": 1.15,
    "persistence": 0.6,
    "innovation_sd": 0.12,
    "noise_sd": 0.05,
    "shock_sd": 0.04,
    "shock_loading": 0.5,
    "hidden_shock_sd": 0.005,
    "spending_response": 4.0,
    "spending_sd": 0.2,
    "spending_spread_sd": 0.3,
    "wage_persistence": 0.85,
    "wage_sd": 0.3,
    "price_sd": 0.2,
    "price_change_sd": 0.0,
    "region_size_sd": 0.5,
    "exit_rate": 0.1,
}
_BURN_IN, _FIRST_YEAR = 15, 1998


@dataclass(frozen=True)
class Economy:
    """Tables for `returns`, and `truth`: the yearly elasticity and rate that it should find."""

    firms: pd.DataFrame
    regions: pd.DataFrame
    neighbours: pd.DataFrame
    travel_costs: pd.DataFrame
    truth: pd.DataFrame
    parameters: dict[str, float]


def _regions(
    p: SimpleNamespace, count: int, n_years: int, generator: np.random.Generator
) -> SimpleNamespace:
    """Grids of regions by years, from the first year of the burn-in."""
    time = np.arange(-_BURN_IN, n_years)

    def normal(spread: float, years: int = len(time)) -> np.ndarray:
        return spread * generator.standard_normal((count, years))

    # A shock is by definition a departure from the trend, which planners know.
    shock, trend = normal(p.shock_sd, len(time) + 1), np.vander(np.arange(n_years), 2)
    seen = slice(_BURN_IN, _BURN_IN + n_years)
    shock[:, seen] -= shock[:, seen] @ trend @ np.linalg.pinv(trend)
    size = normal(p.spending_spread_sd, 1)
    foreseen = p.spending_response * shock[:, 1:]
    spending = np.exp(5 + size + 0.03 * time + foreseen + normal(p.spending_sd))
    employment = np.exp(6 + size + 0.01 * time + normal(0.02))
    per_worker = 1.4 + normal(0.1, 1) + (0.02 + normal(0.003, 1)) * time
    return SimpleNamespace(
        shock=shock[:, :-1],
        size=np.exp(normal(p.region_size_sd, 1)[:, 0]),
        hidden=normal(p.hidden_shock_sd),
        spending=spending,
        employment=employment,
        gdp=employment * np.exp(per_worker + shock[:, :-1]),
        capital=employment * np.exp(per_worker + 1 + normal(0.02)),
        price=normal(p.price_sd, 1) + normal(p.price_change_sd).cumsum(axis=1),
        latitude=generator.uniform(22, 45, count),
        longitude=generator.uniform(100, 125, count),
    )


def _industry(
    p: SimpleNamespace, count: int, regions: SimpleNamespace, generator: np.random.Generator
) -> pd.DataFrame:
    """`count` places in the market. A firm that leaves gives its place to an entrant."""

    def normal(spread: float) -> np.ndarray:
        return spread * generator.standard_normal(count)

    ids, bounds = np.arange(count), np.cumsum(regions.size) / regions.size.sum()
    place = np.searchsorted(bounds, (ids + 0.5) / count)
    productivity, wage, capital = normal(p.innovation_sd), normal(p.wage_sd), 4 + normal(1)
    scale, born, owned = capital.copy(), -generator.integers(15, 30, count), normal(1) > 1
    kept, years = 1 - p.materials, []
    for column in range(1, regions.gdp.shape[1]):
        # Exit depends on last year's state alone, so it does not select on the innovation.
        risk = (
            2
            * p.exit_rate
            / (1 + np.exp(4 * (productivity - productivity.mean()) + (capital - 4) / 2))
        )
        new = generator.random(count) < risk
        ids = np.where(new, ids.max() + np.cumsum(new), ids)
        born, scale = np.where(new, column - _BURN_IN, born), np.where(new, 4 + normal(1), scale)
        productivity = np.where(new, normal(p.innovation_sd), productivity)
        capital = np.where(new, scale, capital)
        capital += 0.2 * (scale - capital) + 0.3 * productivity + normal(0.2)

        elasticity = p.elasticity + p.interaction * productivity
        productivity = p.persistence * productivity + elasticity * regions.reach[place, column - 1]
        productivity += (
            p.shock_loading * regions.shock[place, column] + regions.hidden[place, column]
        )
        productivity += normal(p.innovation_sd)
        wage = next_value(generator, wage, p.wage_persistence, p.wage_sd)
        if column < _BURN_IN:
            continue

        price, noise = regions.price[place, column], normal(p.noise_sd)
        known = productivity + p.capital * capital + p.demand_effect * regions.reach[place, column]
        labour = (known - p.materials * price - kept * wage) / (kept - p.labour)
        materials = (
            np.log(p.materials) + p.noise_sd**2 / 2 + known + p.labour * labour - price
        ) / kept
        output = known + p.labour * labour + p.materials * materials + noise
        columns = {"id": ids, "year": _FIRST_YEAR + column - _BURN_IN, "region": place}
        columns |= {
            "output": output,
            "capital": capital.copy(),
            "labour": labour,
            "materials": materials,
        }
        columns |= {
            "materials_share": price + materials - output,
            "value_added": output + np.log(kept),
        }
        columns |= {"markup": p.markup, "age": column - _BURN_IN - born, "state_owned": owned}
        seen_before = ~new & (column > _BURN_IN)
        columns["true_elasticity"] = np.where(seen_before, elasticity, np.nan)
        years.append(pd.DataFrame(columns))
    return pd.concat(years, ignore_index=True)


def simulate_economy(
    n_firms: int | Sequence[int] = (1500, 1000),
    n_regions: int = 30,
    n_years: int = 10,
    *,
    spillovers: bool = False,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Economy:
    """Simulate industries of `n_firms` firms a year, whose productivity infrastructure raises.

    Planners foresee next year's regional shock and spend more when it is good. Firms enter and
    leave. Regions differ lastingly in the price of materials, which the paper's moments need. With
    `spillovers`, other regions' spending counts by inverse distance. `elasticity`, `interaction`
    and `demand_effect` are in units of revenue; with a demand effect, `truth` and the firms'
    `true_elasticity` are those of quantity productivity, `markup` times as large.
    """
    sizes = np.atleast_1d(n_firms).tolist()
    for name, count in (
        *(("n_firms", size) for size in sizes),
        ("n_regions", n_regions),
        ("n_years", n_years),
    ):
        check_count(name, count, 3)
    check_count("seed", seed, 0)
    p, generator = overridden(_DEFAULTS, parameters), np.random.default_rng(seed)
    grids = _regions(p, n_regions, n_years, generator)
    distances = great_circles(grids.latitude, grids.longitude)
    closeness = 1 / np.where(np.eye(n_regions), np.inf, distances)
    reach = np.log(
        grids.spending + spillovers * closeness @ grids.spending / closeness.sum(1)[:, None]
    )
    grids.reach = reach - reach[:, _BURN_IN:].mean()

    parts = [
        _industry(p, size, grids, generator).assign(industry=n + 1) for n, size in enumerate(sizes)
    ]
    firms = pd.concat(parts, ignore_index=True).sort_values(
        ["industry", "id", "year"], ignore_index=True
    )
    firms["id"] = firms.groupby(["industry", "id"]).ngroup() + 1
    names = np.array([f"R{n + 1:02d}" for n in range(n_regions)])
    firms["region"] = pd.Categorical.from_codes(firms["region"], names)
    firms["true_elasticity"] *= p.markup if p.demand_effect else 1

    years = _FIRST_YEAR + np.arange(n_years)
    columns = {"infrastructure": grids.spending, "gdp": grids.gdp, "employment": grids.employment}
    columns |= {"capital": grids.capital}
    regions = pd.DataFrame(
        {"region": names.repeat(n_years), "year": np.tile(years, n_regions)}
        | {name: grid[:, _BURN_IN:].ravel() for name, grid in columns.items()}
        | {name: getattr(grids, name).repeat(n_years) for name in ("latitude", "longitude")}
    )
    nearby = np.argsort(np.argsort(-closeness), axis=1) < min(3, n_regions - 1)
    pairs = pd.DataFrame(names[np.argwhere(nearby | nearby.T)], columns=["region", "neighbour"])
    costs = pd.DataFrame(distances**0.9, pd.Index(names, name="region"), names)
    return Economy(firms, regions, pairs, costs, _truth(firms, regions), vars(p))


def _truth(firms: pd.DataFrame, regions: pd.DataFrame) -> pd.DataFrame:
    staying = firms[["year", "output", "true_elasticity"]].dropna()
    revenue, totals = (
        np.exp(staying["output"]),
        regions.groupby("year")[["gdp", "infrastructure"]].sum(),
    )
    weighted = (revenue * staying["true_elasticity"]).groupby(staying["year"]).sum()
    elasticity = weighted / revenue.groupby(staying["year"]).sum()
    rate = elasticity * totals["gdp"] / totals["infrastructure"].shift()
    return pd.DataFrame({"elasticity": elasticity, "rate": rate}).dropna()
