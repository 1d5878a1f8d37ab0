"""How much output do investment frictions cost? After Wu (2015)."""

from infrajax.investment.describe import (
    panel_moments,
    published_moments,
    published_parameters,
    read_moments,
)
from infrajax.investment.fit import fit, load_model
from infrajax.investment.losses import losses
from infrajax.investment.model.bellman import solve_firm
from infrajax.investment.model.distribution import Economy, solve
from infrajax.investment.model.estimator import Model
from infrajax.investment.model.grids import Resolution
from infrajax.investment.model.headline import MEASURES, loss_and_distance, output_losses
from infrajax.investment.model.histories import MOMENTS, Histories, residual_variance, table_moments
from infrajax.investment.model.parameters import Firm, Parameters, firm_types, tied_shock_sd
from infrajax.investment.model.policy import Policy
from infrajax.investment.model.simulator import Shocks, draw_shocks, simulate_histories
from infrajax.investment.problem import problem
from infrajax.investment.results.fit import Fit, Subsamples
from infrajax.investment.results.losses import Losses
from infrajax.investment.results.moments import ModelMoments, Moments
from infrajax.investment.simulate import moments, simulate

__all__ = [
    "MEASURES",
    "MOMENTS",
    "Economy",
    "Firm",
    "Fit",
    "Histories",
    "Losses",
    "Model",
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
    "load_model",
    "loss_and_distance",
    "losses",
    "moments",
    "output_losses",
    "panel_moments",
    "problem",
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
