"""Production functions from firm panels, and the return to infrastructure (Wu, Feng and Wang)."""

from infrajax.productivity.aggregates.decompose import decompose
from infrajax.productivity.aggregates.misallocation import misallocation
from infrajax.productivity.aggregates.results.decompose import Decomposition
from infrajax.productivity.aggregates.results.misallocation import Misallocation
from infrajax.productivity.fit import fit
from infrajax.productivity.infrastructure.mechanisms import mechanisms
from infrajax.productivity.infrastructure.model.headline import rate_of_return
from infrajax.productivity.infrastructure.results.mechanisms import Mechanisms
from infrajax.productivity.infrastructure.results.returns import Returns
from infrajax.productivity.infrastructure.results.robustness import Robustness
from infrajax.productivity.infrastructure.returns import load_model, returns
from infrajax.productivity.infrastructure.robustness import robustness
from infrajax.productivity.infrastructure.simulate import Economy, simulate_economy
from infrajax.productivity.model.compression import compress
from infrajax.productivity.model.first_stages import regress, revenue_share
from infrajax.productivity.model.second_stage import SecondStage, moments, solve
from infrajax.productivity.problem import problem
from infrajax.productivity.results.fit import ProductionFunction
from infrajax.productivity.simulate import simulate

__all__ = [
    "Decomposition",
    "Economy",
    "Mechanisms",
    "Misallocation",
    "ProductionFunction",
    "Returns",
    "Robustness",
    "SecondStage",
    "compress",
    "decompose",
    "fit",
    "load_model",
    "mechanisms",
    "misallocation",
    "moments",
    "problem",
    "rate_of_return",
    "regress",
    "returns",
    "revenue_share",
    "robustness",
    "simulate",
    "simulate_economy",
    "solve",
]
