"""How much output do investment frictions cost? After Wu (2015)."""

from infrajax.investment.bellman import solve_firm
from infrajax.investment.counterfactuals import losses
from infrajax.investment.distribution import Economy, solve
from infrajax.investment.fit_results import Fit, Subsamples
from infrajax.investment.fitting import fit
from infrajax.investment.grids import Resolution
from infrajax.investment.histories import MOMENTS, Histories, residual_variance, table_moments
from infrajax.investment.panels import panel_moments
from infrajax.investment.parameters import Firm, Parameters, firm_types, tied_shock_sd
from infrajax.investment.policy import Policy
from infrajax.investment.results import Losses, ModelMoments, Moments
from infrajax.investment.shortfall import MEASURES, output_losses
from infrajax.investment.simulator import Shocks, draw_shocks, simulate_histories
from infrajax.investment.synthetic import moments, simulate
from infrajax.investment.targets import published_moments, published_parameters, read_moments

__all__ = [
    "MEASURES",
    "MOMENTS",
    "Economy",
    "Firm",
    "Fit",
    "Histories",
    "Losses",
    "ModelMoments",
    "Moments",
    "Parameters",
    "Policy",
    "Resolution",
    "Shocks",
    "Subsamples",
    "draw_shocks",
    "firm_types",
    "fit",
    "losses",
    "moments",
    "output_losses",
    "panel_moments",
    "published_moments",
    "published_parameters",
    "read_moments",
    "residual_variance",
    "simulate",
    "simulate_histories",
    "solve",
    "solve_firm",
    "table_moments",
    "tied_shock_sd",
]
