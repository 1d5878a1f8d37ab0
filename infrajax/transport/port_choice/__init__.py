"""Road costs from exporters' choice of port (Fan, Lu and Luo, sections 2 and 4)."""

from infrajax.transport.port_choice.estimator import ExportFlows, RoutingFit, fit_routing
from infrajax.transport.port_choice.front_door import ports
from infrajax.transport.port_choice.model import DatedRoads, log_port_shares, log_routes
from infrajax.transport.port_choice.result import PortEstimate
from infrajax.transport.port_choice.simulate import SimulatedExports, simulate_exports

__all__ = [
    "DatedRoads",
    "ExportFlows",
    "PortEstimate",
    "RoutingFit",
    "SimulatedExports",
    "fit_routing",
    "log_port_shares",
    "log_routes",
    "ports",
    "simulate_exports",
]
