"""The cash flows as tables: every rate of return, and the switching values."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from infrajax.errors import listing
from infrajax.messages import note
from infrajax.transport.model.cash_flow import Terms, present_value
from infrajax.transport.model.parameters import Values

Streams = dict[str, np.ndarray]  # each has a row for each project and a column for each year


def rates_of_return(stream: np.ndarray) -> np.ndarray:
    """Every rate above −100% at which the present value is zero, lowest first."""
    amounts = np.trim_zeros(stream)
    if not np.isfinite(amounts).all() or len(amounts) < 2:
        return np.zeros(0)
    roots = np.roots(amounts)  # in 1 + rate
    real = roots.real[(np.abs(roots.imag) <= 1e-7 * np.abs(roots)) & (roots.real > 0)]
    return np.unique(real.round(13)) - 1


def measures(streams: Streams, rate: float, names: pd.Index) -> pd.DataFrame:
    """`npv`, `irr` and `benefit_cost_ratio` of each row. The last two are blank without a cost."""
    net, outlay = sum(streams.values(), np.zeros(1)), -present_value(streams["construction"], rate)
    npv, chosen, several = present_value(net, rate), np.full(len(net), np.nan), []
    for row in np.flatnonzero(outlay > 0):
        if len(rates := rates_of_return(net[row])):
            chosen[row] = rates[np.abs(rates - rate).argmin()]
        if len(rates) > 1:
            several.append(f"{names[row]} ({listing(f'{each:.1%}' for each in rates)})")
    if several:
        note(
            f"The cash flow has several rates of return for {listing(several, 5)}. The one nearest "
            "the discount rate is given: decide by the net present value."
        )
    ratio = 1 + npv / np.where(outlay > 0, outlay, np.nan)
    return pd.DataFrame({"npv": npv, "irr": chosen, "benefit_cost_ratio": ratio}, names)


def stream_table(streams: Streams, rate: float, names: pd.Index) -> pd.DataFrame:
    """A row for each project and year, to the project's last."""
    years = np.arange(streams["gains"].shape[1])
    table = pd.DataFrame({name: stream.ravel() for name, stream in streams.items()})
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
    gains, growth = worth["gains"], terms.term("growth", settings)[:, 0]
    upkeep = worth["maintenance"] + worth["residual"]

    def at_growth(growth: np.ndarray) -> np.ndarray:
        grown = terms._replace(own=terms.own | {"growth": growth}).streams(settings, gain)
        return present_value(grown["gains"], rate) + npv - gains

    def when_late(years: np.ndarray) -> np.ndarray:
        running = gains * (1 + growth) ** years + upkeep
        return running / (1 + rate) ** years + worth["construction"]

    with np.errstate(divide="ignore", invalid="ignore"):
        changes = {"cost": npv / (gains - npv), "gain": -npv / gains}
    table = pd.DataFrame(changes, names).where(np.tile((gains > 0) & (gains > npv), (2, 1)).T)
    late = np.where(npv > 0, _zeros(when_late, 0.0, 100.0, len(names)), np.nan)
    return table.assign(growth=_zeros(at_growth, -0.99, 1.0, len(names)), delay=late)
