"""Blundell and Bond's estimate on one sample, with its tests."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from infrajax.errors import IdentificationWarning, ModelWarning, SolverError, listing
from infrajax.estimation.diagnostics import overidentification
from infrajax.messages import warn
from infrajax.productivity.inputs.dynamic_panel import build_system
from infrajax.productivity.inputs.reading import Sample
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.model.dynamic_panel import ORDERS, SystemFit, system_gmm
from infrajax.productivity.solving.estimate import SCALE, GroupFit

_REJECTS = 0.01
_MATTERS = 0.05  # in returns to scale


def _tests(found: SystemFit, terms: int, spec: Specification) -> dict[str, Any]:
    facts: dict[str, Any] = {"instruments": int(found.instruments)}
    facts |= overidentification(float(found.hansen), int(found.instruments), terms)
    for order, statistic in zip(ORDERS, found.serial.tolist(), strict=True):
        facts |= {
            f"ar{order}_statistic": statistic,
            f"ar{order}_p_value": 2 * ndtr(-abs(statistic)),
        }
    facts["common_factor_statistic"] = float(found.common_factor)
    facts["common_factor_p_value"] = chdtrc(len(spec.inputs), float(found.common_factor))
    order, older = spec.instrument_lags[0] + spec.noisy_output, "Try older --instrument-lags."
    doubts = {
        "j": f"Hansen's test rejects the instruments. {older}",
        f"ar{order}": f"The differenced errors are correlated at order {order}. {older}",
        "common_factor": "The common-factor test rejects a first-order process for productivity.",
    }
    for name, text in doubts.items():
        if (p_value := facts.get(f"{name}_p_value", 1)) < _REJECTS:
            warn(ModelWarning, f"{text} (p = {p_value:.1g})")
    p_values = chdtrc(int(found.instruments) - terms + 1, found.identification)
    facts["underidentification_p_value"] = float(p_values.max())
    if p_values.max() > _REJECTS:
        warn(
            IdentificationWarning,
            f"The lags may not identify the elasticity of '{spec.inputs[p_values.argmax()]}' "
            f"(p = {p_values.max():.1g}), which then leans toward least squares, with too narrow "
            "an interval. Add years or firms, or use a method with a proxy.",
        )
    return facts


def variant(settings: Mapping[str, Any]) -> str:
    """'two-step system GMM, h(3)'. Results saved without these settings had their defaults."""
    steps = "one-step" if settings.get("one_step") else "two-step"
    equations = "difference" if settings.get("difference") else "system"
    collapsed = ", collapsed" * bool(settings.get("collapse"))
    return f"{steps} {equations} GMM, h({settings.get('first_weight', 3)}){collapsed}"


def _compare_weights(fits: Mapping[int, SystemFit], chosen: int) -> dict[str, float]:
    """Returns to scale under each first weight. All are consistent, so they should agree."""
    scales = {kind: float(fit.restricted[1:].sum()) for kind, fit in fits.items() if fit.converged}
    own = fits[chosen]
    error = float(np.linalg.norm(own.influence[:, 1 - len(own.restricted) :].sum(axis=1)))
    if max(abs(scale - scales[chosen]) for scale in scales.values()) > max(error, _MATTERS):
        each = listing(f"{scale:.2f} with h({kind})" for kind, scale in scales.items())
        warn(
            IdentificationWarning,
            f"The first step's weight moves returns to scale by more than a standard error: "
            f"{each}. That is a sign of weak or too many instruments. Report 'first_weight', and "
            "compare with --collapse and --one-step.",
        )
    return {f"returns_to_scale_h{kind}": scale for kind, scale in scales.items()}


def estimate_dynamic(sample: Sample, spec: Specification) -> GroupFit:
    (system, clusters, _), inputs = build_system(sample, spec), list(spec.inputs)
    one_step = np.array(spec.one_step)
    fits = {h: jax.device_get(system_gmm(system, np.array(h), one_step)) for h in (3, 2, 1)}
    found = fits[spec.first_weight]
    if not found.converged:
        raise SolverError(
            "System GMM found no estimate: the regressors are collinear, or their lags do not "
            "predict them. Check the inputs, or use a method with a proxy."
        )
    free = [f"{spec.output}(t-1)", *inputs, *(f"{name}(t-1)" for name in inputs)]
    parts = {"coefficient": inputs, "elasticity": [*inputs, SCALE]}
    parts |= {"process": ["productivity(t-1)"], "unrestricted": free}
    labels = [(part, name) for part, names in parts.items() for name in names]
    own, persistence, slopes = np.split(
        np.eye(len(free) + 1 + len(inputs)), [len(free), len(free) + 1]
    )
    matrix = np.vstack([slopes, slopes, slopes.sum(0), persistence, own])
    estimates = pd.Series(
        matrix @ np.append(found.unrestricted, found.restricted),
        pd.MultiIndex.from_tuples(labels, names=["part", "parameter"]),
    )
    influence, elasticities = found.influence[: len(clusters)] @ matrix.T, found.restricted[1:]
    if (errors := np.linalg.norm(influence[:, : len(inputs)], axis=0)).max() > 0.25:
        warn(
            IdentificationWarning,
            f"The elasticity of '{inputs[errors.argmax()]}' has a standard error of "
            f"{errors.max():.2g}: its lags are weak instruments. Add years or firms.",
        )
    facts = {"n_firms": sample.panel.n_units} | _tests(found, system.regressors.shape[2], spec)
    facts |= _compare_weights(fits, spec.first_weight)
    productivity = sample.values[spec.output] - sample.matrix(inputs) @ elasticities
    by_row = productivity, np.zeros(len(sample)), np.tile(elasticities, (len(sample), 1))
    solution = elasticities, np.append(found.restricted[0], found.year_effects)
    return GroupFit(
        sample, estimates, clusters, influence, None, *by_row, facts, None, None, *solution
    )
