"""Risk: each project's NPV and IRR over draws of cost, traffic, delay and any setting."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from infrajax.errors import listing
from infrajax.messages import note
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.projects.risk import COST, DELAY, TRAFFIC, Triangle
from infrajax.transport.inputs.settings import FINANCIAL, TERMS
from infrajax.transport.model.cash_flow import net_present_value
from infrajax.transport.solving.cash_flows import nearest_rates
from infrajax.transport.solving.evidence import ENOUGH_COUNTED

_USUAL = {COST: Triangle(0.9, 1.0, 1.7), TRAFFIC: Triangle(0.7, 1.0, 1.3)}
_SHARES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
_UNCOUNTED = "uncounted traffic"
_DRAWS_AT_ONCE = 20_000


class Errors(NamedTuple):
    """The 10th and 90th percentiles of true traffic over the model's, where there is no count."""

    low: float = 0.4
    high: float = 2.0
    source: str = "assumed"


class Risks(NamedTuple):
    """What is drawn. Each input has a random stream of its own, which all projects share."""

    given: dict[str, Triangle]
    uncounted: Errors
    draws: int
    seed: int

    @property
    def ranges(self) -> dict[str, Triangle]:
        return _USUAL | self.given

    @property
    def solved(self) -> list[str]:
        """The settings that change a yearly gain."""
        return [name for name in self.given if name not in (COST, TRAFFIC, DELAY, *FINANCIAL)]

    def _shares(self, name: str) -> np.ndarray:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())]).random(self.draws)

    def draw(self, name: str) -> np.ndarray:
        (least, likeliest, most), share = self.ranges[name], self._shares(name)
        rising = least + np.sqrt(share * (most - least) * (likeliest - least))
        falling = most - np.sqrt((1 - share) * (most - least) * (most - likeliest))
        return np.where(share * (most - least) < likeliest - least, rising, falling)

    def uncounted_traffic(self) -> np.ndarray:
        """Normal in logs on each side of a median of 1."""
        score = ndtri(self._shares(TRAFFIC)) / ndtri(0.9)
        return np.where(score < 0, self.uncounted.low, self.uncounted.high) ** np.abs(score)


def held_out_errors(held_out: pd.DataFrame | None) -> Errors:
    """From a calibration's scores, if it held out any counts."""
    for kind in ("vehicles", "cars", "trucks") if held_out is not None else ():
        if held_out is not None and (kind, "model") in held_out.index:
            low, high = held_out.loc[(kind, "model"), ["ratio_p10", "ratio_p90"]]
            if np.isfinite([low, high]).all():
                return Errors(min(low, 1), max(high, 1), "the calibration's held-out errors")
    return Errors()


def settings_to_solve(risks: Risks, drawn: pd.DataFrame | None) -> pd.DataFrame | None:
    """A covariance's draws, joined by those of the risks that need the model."""
    if not risks.solved:
        return drawn
    own = pd.DataFrame({name: risks.draw(name) for name in risks.solved})
    if drawn is None:
        return own
    if both := [name for name in own if name in drawn]:
        note(f"{listing(both)}: drawn from [risk], and not from the covariance.")
    return drawn.assign(**own.head(len(drawn)))


def _outcomes(case: Case, project: int, inputs: pd.DataFrame) -> np.ndarray:
    """The NPV and the IRR of each draw."""
    own = {name: inputs[name].to_numpy() for name in inputs}
    settings = case.settings.arrays() | {name: own[name] for name in FINANCIAL if name in own}
    terms = case.terms.take(np.full(len(inputs), project))
    terms = terms._replace(cost=terms.cost * own[COST]).until(terms.closes(settings).max())
    rate, late = (settings["discount_rate"] + 0 * own[COST])[:, None], own[DELAY][:, None]
    streams = terms.streams(settings, own["gain"], late)
    streams["gains"] = streams["gains"] * own[TRAFFIC][:, None]
    irr = nearest_rates(streams, rate, late) if case.terms.cost[project] else np.nan * own[COST]
    return np.column_stack([net_present_value(streams, rate, late), irr])


def _uncounted(risks: Risks, projects: pd.DataFrame) -> np.ndarray:
    shares = projects.get("counted_share", pd.Series(1.0, projects.index)).to_numpy()
    return (shares < ENOUGH_COUNTED) & (TRAFFIC not in risks.given)


def draw_projects(
    case: Case,
    projects: pd.DataFrame,
    risks: Risks,
    drawn: pd.DataFrame | None,
    gains: pd.DataFrame | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Percentiles and the chance of a loss, and the NPV of each draw, for projects with a cost.

    `gains` are the yearly gains at each of the `drawn` settings, and NaN where one failed.
    """
    inputs = pd.DataFrame(index=range(risks.draws)).assign(**{DELAY: 0.0})
    again = np.arange(risks.draws) % (1 if drawn is None else len(drawn))  # a short bootstrap's
    if drawn is not None:
        inputs = inputs.assign(**{x: drawn[x].to_numpy()[again] for x in FINANCIAL if x in drawn})
    inputs = inputs.assign(**{x: risks.draw(x) for x in risks.ranges if x not in risks.solved})
    wider, rows, values = risks.uncounted_traffic(), {}, {}
    for project, (name, lacks) in enumerate(
        zip(projects.index, _uncounted(risks, projects), strict=True)
    ):
        if not case.terms.has_cost[project]:
            continue
        gain = projects.at[name, "total_gain"] if gains is None else gains[name].to_numpy()[again]
        own = inputs.assign(gain=gain, **{TRAFFIC: wider} if lacks else {}).dropna()
        starts = range(0, len(own), _DRAWS_AT_ONCE)
        npv, irr = np.vstack(
            [_outcomes(case, project, own[n : n + _DRAWS_AT_ONCE]) for n in starts]
        ).T
        rows[name] = {f"npv_{k}": np.quantile(npv, x) for k, x in _SHARES.items()}
        for label, share in _SHARES.items():
            rate = np.quantile(irr, share, method="inverted_cdf")
            rows[name][f"irr_{label}"] = rate if np.isfinite(rate) else np.nan
        rows[name] |= {"npv_mean": npv.mean(), "chance_of_loss": (npv < 0).mean()}
        values[name] = pd.Series(npv, own.index)
    table = pd.DataFrame.from_dict(rows, "index").reindex(projects.index)
    return table, pd.DataFrame(values).rename_axis("draw")


def input_table(
    case: Case, projects: pd.DataFrame, risks: Risks, drawn: pd.DataFrame | None, source: str | None
) -> pd.DataFrame:
    """What was drawn. `low` and `high` are a triangle's ends, or else 10th and 90th percentiles."""
    lacking = _uncounted(risks, projects)[case.terms.has_cost]
    rows: dict[str, tuple] = {
        name: ("triangular", *ends, "given" if name in risks.given else "assumed")
        for name, ends in risks.ranges.items()
        if name != TRAFFIC or not lacking.all()
    }
    if lacking.any():
        low, high, origin = risks.uncounted
        rows[_UNCOUNTED] = ("normal in logs on each side", low, 1.0, high, origin)
    for name in (x for x in (() if drawn is None else drawn) if x not in rows):
        assert drawn is not None
        rows[name] = ("joint", *drawn[name].quantile(list(_SHARES.values())), str(source))
    for name in (name for name in TERMS if name in risks.given):
        if (own := ~np.isnan(case.terms.own[name])).any():
            note(f"{listing(projects.index[own], 5)}: their own {name} holds in every draw.")
    if case.later is not None:
        note("In the draws, what congestion and wear add in later years is held as it was solved.")
    columns = ["distribution", "low", "central", "high", "source"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("input")
