"""Production functions from firm panels, and the return to infrastructure (Wu, Feng and Wang)."""

from infrajax.productivity.compression import compress
from infrajax.productivity.economy import Economy, simulate_economy
from infrajax.productivity.first_stages import regress, revenue_share
from infrajax.productivity.fit_result import ProductionFunction
from infrajax.productivity.fitting import fit
from infrajax.productivity.rates import returns
from infrajax.productivity.reallocation import Mechanisms, mechanisms
from infrajax.productivity.returns_result import Returns
from infrajax.productivity.second_stage import SecondStage, moments, solve
from infrajax.productivity.simulation import simulate
from infrajax.productivity.variants import Robustness, robustness

__all__ = [
    "Economy",
    "Mechanisms",
    "ProductionFunction",
    "Returns",
    "Robustness",
    "SecondStage",
    "compress",
    "fit",
    "mechanisms",
    "moments",
    "regress",
    "returns",
    "revenue_share",
    "robustness",
    "simulate",
    "simulate_economy",
    "solve",
]
