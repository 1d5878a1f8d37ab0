"""What R&D, patents and subsidies are worth, after Chen, Zhang and Zi (2020)."""

from infrajax.innovation.benefits import benefits
from infrajax.innovation.continuous import continuous
from infrajax.innovation.fit import fit
from infrajax.innovation.load import load_model, preset
from infrajax.innovation.model.costs import Costs
from infrajax.innovation.model.firm import FirmSolution, solve_firm
from infrajax.innovation.model.gains import Gains, investment_gains
from infrajax.innovation.model.headline import investment_benefits, mean_gains
from infrajax.innovation.model.industry import Firms, Grid, solve_industry
from infrajax.innovation.model.likelihood import CostEstimate, estimate_costs, log_likelihoods
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.model.policies import one_year_subsidies, permanent_subsidies
from infrajax.innovation.model.process import Process, Transitions, discretise
from infrajax.innovation.problem import problem
from infrajax.innovation.results.benefits import Benefits
from infrajax.innovation.results.continuous import Continuous
from infrajax.innovation.results.fit import InnovationFit
from infrajax.innovation.results.subsidies import Subsidies
from infrajax.innovation.simulate import simulate
from infrajax.innovation.subsidies import subsidies

__all__ = [
    "Benefits",
    "Continuous",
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
    "continuous",
    "discretise",
    "estimate_costs",
    "fit",
    "investment_benefits",
    "investment_gains",
    "load_model",
    "log_likelihoods",
    "mean_gains",
    "one_year_subsidies",
    "permanent_subsidies",
    "preset",
    "problem",
    "simulate",
    "solve_firm",
    "solve_industry",
    "subsidies",
]
