"""The cash flows as tables: rates of return, timing, alternatives and switching values."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from infrajax.errors import listing
from infrajax.messages import note, recording
from infrajax.transport.model.cash_flow import (
    RUNNING,
    Terms,
    net_present_value,
    present_value,
    rate_grid,
)
from infrajax.transport.model.parameters import Values

Streams = dict[str, np.ndarray]  # each has a row for each project and a column for each year
LATEST_START = 30  # of the years that are tried
GROWTH_RANGE = -0.99, 0.99


def rates_of_return(stream: np.ndarray) -> np.ndarray:
    """Every rate above −100% at which the present value is zero, lowest first."""
    amounts = np.trim_zeros(stream)
    if not np.isfinite(amounts).all() or len(amounts) < 2:
        return np.zeros(0)
    roots = np.roots(amounts)  # in 1 + rate
    real = roots.real[(np.abs(roots.imag) <= 1e-7 * np.abs(roots)) & (roots.real > 0)]
    return np.unique(real.round(13)) - 1


def nearest_rates(streams: Streams, near: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Each row's IRR, for very many rows. With none, −∞ if it always loses and ∞ if it never does.

    `near` and `late` are columns, as in `net_present_value`.
    """
    running = np.sum([streams[name] for name in RUNNING], axis=0)
    on_time = np.sum([x for name, x in streams.items() if name not in RUNNING], axis=0)
    years, grid = np.arange(np.shape(running)[1]), rate_grid(192)
    grid = grid[grid * (len(years) + late.max()) > -600]  # where every power is finite
    discounts = np.exp(-np.outer(years, grid))
    worth = on_time @ discounts + running @ discounts * (np.exp(-late * grid) if late.any() else 1)
    positive = worth > 0
    row, bracket = np.nonzero((positive[:, 1:] != positive[:, :-1]) & (worth[:, 1:] != 0))
    lower, upper, first = grid[bracket], grid[bracket + 1], positive[row, bracket]
    by_year = [np.ascontiguousarray(np.transpose(x[row])[::-1]) for x in (on_time, running)]
    for _ in range(36):
        middle = (lower + upper) / 2
        paid, earned = (np.polyval(x, np.exp(-middle)) for x in by_year)
        below = (paid + earned * np.exp(-middle * late[row, 0]) > 0) == first
        lower, upper = np.where(below, middle, lower), np.where(below, upper, middle)
    roots, rates = np.expm1(lower), np.where(positive[:, 0], np.inf, -np.inf)
    order = np.lexsort((np.abs(roots - near[row, 0]), row))
    nearest = order[np.diff(row[order], prepend=-1) > 0]
    rates[row[nearest]] = roots[nearest]
    return rates


def _chosen_rates(net: np.ndarray, rate: float, names: pd.Index, what: str) -> np.ndarray:
    chosen, several = np.full(len(net), np.nan), []
    for row, stream in enumerate(net):
        if len(rates := rates_of_return(stream)):
            chosen[row] = rates[np.abs(rates - rate).argmin()]
        if len(rates) > 1:
            several.append(f"{names[row]} ({listing(f'{each:.1%}' for each in rates)})")
    if several:
        note(
            f"The {what} has several rates of return for {listing(several, 5)}. The one nearest "
            "the discount rate is given: decide by the net present value."
        )
    return chosen


def measures(
    streams: Streams, rate: float, names: pd.Index, what: str = "cash flow"
) -> pd.DataFrame:
    """`npv`, `irr` and `benefit_cost_ratio` of each row. The last two are blank without a cost."""
    net, outlay = sum(streams.values(), np.zeros(1)), -present_value(streams["construction"], rate)
    npv = present_value(net, rate)
    chosen = _chosen_rates(net * (outlay > 0)[:, None], rate, names, what)
    ratio = 1 + npv / np.where(outlay > 0, outlay, np.nan)
    return pd.DataFrame({"npv": npv, "irr": chosen, "benefit_cost_ratio": ratio}, names)


def stream_table(streams: Streams, rate: float, names: pd.Index) -> pd.DataFrame:
    """A row for each project and year, to the project's last."""
    years = np.arange(streams["gains"].shape[1])
    table = pd.DataFrame({name: stream.ravel() for name, stream in streams.items()})
    if not table["spending"].any():
        del table["spending"]
    table["net"] = table.sum(axis="columns", skipna=False)
    table.insert(0, "year", np.tile(years, len(names)))
    table.insert(0, "project", names.repeat(len(years)))
    table["discounted"] = table["net"] / (1.0 + rate) ** table["year"]
    running = np.any([stream != 0 for stream in streams.values()], axis=0)
    last = (running * years).max(axis=1).repeat(len(years))
    return table[table["year"] <= last].reset_index(drop=True)


def _zeros(
    function: Callable[[np.ndarray], np.ndarray], low: float, high: float, count: int
) -> np.ndarray:
    """Each project's root, by bisection; NaN where the two ends have the same sign."""
    lower, upper = np.full(count, low), np.full(count, high)
    first = function(lower)
    found = first * function(upper) < 0
    for _ in range(60):
        middle = (lower + upper) / 2
        above = function(middle) * first > 0
        lower, upper = np.where(above, middle, lower), np.where(above, upper, middle)
    return np.where(found, lower, np.nan)


def switching_values(
    terms: Terms, settings: Values, gain: np.ndarray, names: pd.Index
) -> pd.DataFrame:
    """What would bring each project's `npv` to zero, with all else as it is.

    `cost` and `gain` are changes as fractions, `growth` is a rate, and `delay` the years by which
    the road may open late when its cost is paid on time. Blank means that nothing would.
    """
    rate, streams = settings["discount_rate"], terms.streams(settings, gain)
    worth = {name: np.asarray(present_value(stream, rate)) for name, stream in streams.items()}
    npv = np.where(terms.has_cost, sum(worth.values()), np.nan)
    gains = worth["gains"]
    costs = -worth["construction"] - worth["maintenance"] - worth["residual"]

    def at_growth(growth: np.ndarray) -> np.ndarray:
        return net_present_value(terms.with_own(growth=growth).streams(settings, gain), rate)

    def when_late(years: np.ndarray) -> np.ndarray:
        late = years[:, None]
        return net_present_value(terms.streams(settings, gain, late), rate, late)

    with np.errstate(divide="ignore", invalid="ignore"):
        cost = np.where((costs > 0) & (costs + npv > 0), npv / costs, np.nan)
        less = np.where((gains > 0) & (gains > npv), -npv / gains, np.nan)
    table = pd.DataFrame({"cost": cost, "gain": less}, names)
    late = np.where(npv > 0, _zeros(when_late, 0.0, 100.0, len(names)), np.nan)
    growth = np.where(terms.has_cost, _zeros(at_growth, -0.99, 1.0, len(names)), np.nan)
    return table.assign(growth=growth, delay=late)


def timing_table(terms: Terms, settings: Values, gain: np.ndarray, names: pd.Index) -> pd.DataFrame:
    """The first operating year's gain over the cost, and the start with the highest NPV."""
    rate, longer = settings["discount_rate"], terms.until(len(terms.years) + LATEST_START)
    opens, cost = terms.opens(settings).astype(int), terms.economic_cost(settings)[:, 0]
    first = np.take_along_axis(terms.streams(settings, gain)["gains"], opens, 1)[:, 0]
    by_start = [
        net_present_value(longer.with_own(start_year=year).streams(settings, gain), rate)
        for year in range(LATEST_START + 1)
    ]
    # Of years that differ only by rounding, the first.
    best = np.isclose(by_start, np.max(by_start, 0), rtol=1e-12, atol=0).argmax(0)
    columns = {
        "first_year_return": first / np.where(cost > 0, cost, np.nan),
        "best_start_year": np.where(terms.has_cost, best, np.nan),
        "best_start_npv": np.where(terms.has_cost, np.max(by_start, 0), np.nan),
    }
    return pd.DataFrame(columns, names)


def financial_table(
    terms: Terms, settings: Values, tolls: np.ndarray, names: pd.Index
) -> pd.DataFrame:
    """For the projects that have a cost and collect tolls."""
    rows = np.flatnonzero(terms.has_cost & (tolls > 0))
    streams = terms.take(rows).financial_streams(settings, tolls[rows])
    found = measures(streams, float(settings["discount_rate"]), names[rows], "operator's cash flow")
    return found[["npv", "irr"]].add_prefix("financial_").reindex(names)


def alternative_table(
    terms: Terms, settings: Values, gain: np.ndarray, groups: pd.Series
) -> pd.DataFrame:
    """Projects that exclude each other, each ranked by NPV and set against the next cheaper one."""
    rate, names = float(settings["discount_rate"]), groups.index
    net = sum(terms.streams(settings, gain).values(), np.zeros(1))
    own = {"cost": terms.economic_cost(settings)[:, 0], "npv": present_value(net, rate)}
    table = pd.DataFrame(own | {"group": groups, "row": np.arange(len(names))}, names)
    table = table[(groups != "") & terms.has_cost].sort_values(["cost", "npv"], kind="stable")
    by_group = table.groupby("group")
    cheaper = by_group["row"].shift().dropna().astype(int)
    extra = net[table["row"][cheaper.index]] - net[cheaper]
    steps = {
        "compared_with": names[cheaper],
        "incremental_npv": present_value(extra, rate),
        "incremental_irr": _chosen_rates(extra, rate, cheaper.index, "incremental cash flow"),
    }
    ranks = by_group["npv"].rank(method="first", ascending=False)
    found = pd.DataFrame({"alternative": groups, "alternative_rank": ranks}, names)
    return found.join(pd.DataFrame(steps, cheaper.index))


def stress_table(terms: Terms, settings: Values, gain: np.ndarray, names: pd.Index) -> pd.DataFrame:
    """The NPV and IRR with costs a fifth higher, gains a fifth lower, and both."""
    rate, tables = float(settings["discount_rate"]), {}
    cases = {"as appraised": (1, 1), "costs +20%": (1.2, 1), "gains -20%": (1, 0.8)}
    for name, (cost, traffic) in (cases | {"both": (1.2, 0.8)}).items():
        streams = terms._replace(cost=cost * terms.cost).streams(settings, gain)
        streams["gains"] = traffic * streams["gains"]
        with recording(private=True):  # several rates were remarked on once
            tables[name] = measures(streams, rate, names)[["npv", "irr"]][terms.has_cost]
    return pd.concat(tables, names=["case"]).swaplevel().reset_index()
