"""Numerical building blocks. Arrays only: everything here works under jit, vmap and grad."""

from infrajax.numerics.fixed_points import SolverStatus, fixed_point
from infrajax.numerics.markov import (
    MarkovChain,
    farmer_toda,
    normal_bins,
    rouwenhorst,
    stationary_distribution,
    tauchen,
)
from infrajax.numerics.precision import default_tolerance, full_precision

__all__ = [
    "MarkovChain",
    "SolverStatus",
    "default_tolerance",
    "farmer_toda",
    "fixed_point",
    "full_precision",
    "normal_bins",
    "rouwenhorst",
    "stationary_distribution",
    "tauchen",
]
