"""Has a region too much infrastructure, relative to private capital? (Shi and Huang, 2014.)"""

from infrajax.allocation.compare import compare
from infrajax.allocation.fit import fit
from infrajax.allocation.load import load_model
from infrajax.allocation.model.cobb_douglas import Production, cobb_douglas, cobb_douglas_acf
from infrajax.allocation.model.efficiency import best_split, investment_efficiency, potential_gain
from infrajax.allocation.model.growth import Growth, Levels, growth_rates
from infrajax.allocation.model.headline import allocation_gain
from infrajax.allocation.model.parameters import Parameters
from infrajax.allocation.model.smoothing import (
    choose_bandwidth,
    cross_validation_score,
    local_coefficients,
)
from infrajax.allocation.model.spatial import lm_test, spillover_weights
from infrajax.allocation.model.stocks import perpetual_inventory
from infrajax.allocation.model.varying import varying_bandwidth, varying_coefficients
from infrajax.allocation.problem import problem
from infrajax.allocation.results.compare import Comparison
from infrajax.allocation.results.fit import Allocation
from infrajax.allocation.simulate import simulate

__all__ = [
    "Allocation",
    "Comparison",
    "Growth",
    "Levels",
    "Parameters",
    "Production",
    "allocation_gain",
    "best_split",
    "choose_bandwidth",
    "cobb_douglas",
    "cobb_douglas_acf",
    "compare",
    "cross_validation_score",
    "fit",
    "growth_rates",
    "investment_efficiency",
    "lm_test",
    "load_model",
    "local_coefficients",
    "perpetual_inventory",
    "potential_gain",
    "problem",
    "simulate",
    "spillover_weights",
    "varying_bandwidth",
    "varying_coefficients",
]
