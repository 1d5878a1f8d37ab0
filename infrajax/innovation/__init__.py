"""What R&D, patents and subsidies are worth, after Chen, Zhang and Zi (2020)."""

from infrajax.innovation.benefit_result import Benefits
from infrajax.innovation.costs import Costs
from infrajax.innovation.firm import FirmSolution, solve_firm
from infrajax.innovation.fit_result import InnovationFit
from infrajax.innovation.fitting import fit
from infrajax.innovation.gains import Gains, investment_gains, mean_gains
from infrajax.innovation.industry import Firms, Grid, Industry, solve_industry
from infrajax.innovation.likelihood import CostEstimate, estimate_costs, log_likelihoods
from infrajax.innovation.policies import one_year_subsidies, permanent_subsidies
from infrajax.innovation.process import Process, Transitions, discretise
from infrajax.innovation.published import preset
from infrajax.innovation.simulation import simulate
from infrajax.innovation.subsidy_result import Subsidies
from infrajax.innovation.valuation import benefits, subsidies

__all__ = [
    "Benefits",
    "CostEstimate",
    "Costs",
    "FirmSolution",
    "Firms",
    "Gains",
    "Grid",
    "Industry",
    "InnovationFit",
    "Process",
    "Subsidies",
    "Transitions",
    "benefits",
    "discretise",
    "estimate_costs",
    "fit",
    "investment_gains",
    "log_likelihoods",
    "mean_gains",
    "one_year_subsidies",
    "permanent_subsidies",
    "preset",
    "simulate",
    "solve_firm",
    "solve_industry",
    "subsidies",
]
