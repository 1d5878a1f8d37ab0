"""Estimation and inference for any JAX model, and the result type that all models share."""

from infrajax.estimation.covariance import (
    Stage,
    delta_method,
    join_influence,
    sensitivity,
    simulated_moments_covariance,
    stacked_influence,
)
from infrajax.estimation.diagnostics import Identification, identification
from infrajax.estimation.estimate import Estimate, derive
from infrajax.estimation.estimators import gmm, maximum_likelihood, nonlinear_least_squares
from infrajax.estimation.multistart import distinct_solutions, draw_starts
from infrajax.estimation.problem import Problem
from infrajax.estimation.questions.sobol import sobol
from infrajax.estimation.resampling import Draws, cluster_bootstrap
from infrajax.estimation.simulated import simulated_moments
from infrajax.estimation.solvers import (
    Solution,
    find_root,
    least_squares,
    maximise_likelihood,
    minimise,
)
from infrajax.report.latex import latex_table
from infrajax.report.result import Result
from infrajax.runtime.batch import run_batch
from infrajax.runtime.cache import keep_programs
from infrajax.runtime.checkpoints import resumable
from infrajax.runtime.processes import join_processes

__all__ = [
    "Draws",
    "Estimate",
    "Identification",
    "Problem",
    "Result",
    "Solution",
    "Stage",
    "cluster_bootstrap",
    "delta_method",
    "derive",
    "distinct_solutions",
    "draw_starts",
    "find_root",
    "gmm",
    "identification",
    "join_influence",
    "join_processes",
    "keep_programs",
    "latex_table",
    "least_squares",
    "maximise_likelihood",
    "maximum_likelihood",
    "minimise",
    "nonlinear_least_squares",
    "resumable",
    "run_batch",
    "sensitivity",
    "simulated_moments",
    "simulated_moments_covariance",
    "sobol",
    "stacked_influence",
]
