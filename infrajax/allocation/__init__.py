"""Has a region too much infrastructure, relative to private capital? (Shi and Huang, 2014.)"""

from infrajax.allocation.cobb_douglas import Production, cobb_douglas, cobb_douglas_acf
from infrajax.allocation.comparison import Comparison, compare
from infrajax.allocation.efficiency import best_split, investment_efficiency, potential_gain
from infrajax.allocation.fitting import fit
from infrajax.allocation.growth import Growth, growth_rates
from infrajax.allocation.result import Allocation
from infrajax.allocation.simulation import simulate
from infrajax.allocation.smoothing import (
    choose_bandwidth,
    cross_validation_score,
    local_coefficients,
)
from infrajax.allocation.spatial import lm_test, spillover_weights
from infrajax.allocation.stocks import perpetual_inventory
from infrajax.allocation.varying import varying_bandwidth, varying_coefficients

__all__ = [
    "Allocation",
    "Comparison",
    "Growth",
    "Production",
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
    "local_coefficients",
    "perpetual_inventory",
    "potential_gain",
    "simulate",
    "spillover_weights",
    "varying_bandwidth",
    "varying_coefficients",
]
