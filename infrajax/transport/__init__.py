"""What is a road worth, and which should be built? After Fan, Lu and Luo (2021)."""

from infrajax.transport.appraise import appraise
from infrajax.transport.assign import assign, counts
from infrajax.transport.calibration.calibrate import calibrate
from infrajax.transport.calibration.results.calibrate import Calibration
from infrajax.transport.demo import example_folder
from infrajax.transport.disruption.closures import closures
from infrajax.transport.disruption.results.closures import Closures
from infrajax.transport.import_map import import_map, init_case
from infrajax.transport.model.costs import TradeCosts
from infrajax.transport.model.equilibrium import Equilibrium, solve_equilibrium, trade_flows
from infrajax.transport.model.link_use import link_use, link_use_derivative
from infrajax.transport.model.parameters import Parameters
from infrajax.transport.model.routing.elimination import NO_ROUTE
from infrajax.transport.model.routing.network import build_network
from infrajax.transport.model.routing.sums import log_route_sums
from infrajax.transport.plan import design, screen
from infrajax.transport.port_choice import PortEstimate, ports, simulate_exports
from infrajax.transport.problem import problem
from infrajax.transport.released import (
    Baseline,
    Change,
    Model,
    costs_on,
    counterfactual,
    expand,
    link_values,
    link_weights,
    load_model,
    project_welfare,
    saving_gradient,
    solve_baseline,
    welfare_gradient,
)
from infrajax.transport.results.appraise import Appraisal
from infrajax.transport.results.assign import Assignment
from infrajax.transport.results.counts import CountFit
from infrajax.transport.results.imported import ImportedCase
from infrajax.transport.results.plan import Design, Screening
from infrajax.transport.results.variants import Variants
from infrajax.transport.simulate import simulate
from infrajax.transport.variants import variants

__all__ = [
    "NO_ROUTE",
    "Appraisal",
    "Assignment",
    "Baseline",
    "Calibration",
    "Change",
    "Closures",
    "CountFit",
    "Design",
    "Equilibrium",
    "ImportedCase",
    "Model",
    "Parameters",
    "PortEstimate",
    "Screening",
    "TradeCosts",
    "Variants",
    "appraise",
    "assign",
    "build_network",
    "calibrate",
    "closures",
    "costs_on",
    "counterfactual",
    "counts",
    "design",
    "example_folder",
    "expand",
    "import_map",
    "init_case",
    "link_use",
    "link_use_derivative",
    "link_values",
    "link_weights",
    "load_model",
    "log_route_sums",
    "ports",
    "problem",
    "project_welfare",
    "saving_gradient",
    "screen",
    "simulate",
    "simulate_exports",
    "solve_baseline",
    "solve_equilibrium",
    "trade_flows",
    "variants",
    "welfare_gradient",
]
