"""Simulated moments on panels of the paper's size, drawn at its estimates."""

import pandas as pd

from benchmarks.coverage import Study
from infrajax import investment

FIRMS = 3618
FINE = investment.Resolution(112, 53)


def _estimate(seed: int) -> pd.DataFrame:
    # The data come from finer grids and exact choices, so the study includes those errors too.
    panel = investment.simulate(FIRMS, resolution=FINE, seed=seed)
    fit = investment.fit(panel, starts=1, simulation_ratio=10, seed=10_000 + seed)
    return pd.concat([fit.tidy(), fit.losses.tidy()])


def studies() -> list[Study]:
    truth = investment.published_parameters()[:10].to_dict()
    truth |= investment.losses(resolution=FINE).params[["output", "gain"]].to_dict()
    return [Study("Investment", _estimate, truth, panels=50)]
