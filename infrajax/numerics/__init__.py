"""Numerical building blocks. Arrays only: everything here works under jit, vmap and grad."""

from infrajax.numerics.fixed_points import SolverStatus, fixed_point
from infrajax.numerics.precision import default_tolerance, full_precision

__all__ = ["SolverStatus", "default_tolerance", "fixed_point", "full_precision"]
