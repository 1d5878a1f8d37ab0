"""Estimation and inference for any JAX model, and the result type that all models share."""

from infrajax.estimation.batch import run_batch
from infrajax.estimation.result import Result

__all__ = ["Result", "run_batch"]
