"""Production functions from firm panels, and the return to infrastructure (Wu, Feng and Wang)."""

from infrajax.productivity.compression import compress
from infrajax.productivity.first_stages import regress, revenue_share
from infrajax.productivity.fit_result import ProductionFunction
from infrajax.productivity.fitting import fit
from infrajax.productivity.second_stage import SecondStage, moments, solve

__all__ = [
    "ProductionFunction",
    "SecondStage",
    "compress",
    "fit",
    "moments",
    "regress",
    "revenue_share",
    "solve",
]
